"""What all readers promise, checked on one model written in each format."""

import codecs
import gzip
import random
import re
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from file_checks import SAMPLES, described, objective, optimum, read, refusal, sample

from pyomo_dc.errors import FormatError
from pyomo_dc.formats import limits, read_model

each_format = pytest.mark.parametrize("extension", [path.suffix for path in SAMPLES])

AS_SAVED = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "trailing blanks": lambda text: text.replace("\n", "  \n\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "dos end mark": lambda text: text.encode() + b"\x1a",
    "gzip under a plain name": lambda text: gzip.compress(text.encode("utf-16")),
}


@each_format
def test_the_sample_has_its_optimum(extension, tmp_path):
    # With b = 0 the best is n = 2 alone, worth 5. With b = 1 all bounds can be met: 3 + 1.5 + 4 − 2 + 1.
    file = read(tmp_path, f"lots{extension}", sample(extension))
    assert optimum(file.model, tmp_path) == pytest.approx(7.5)
    if extension != ".nl":
        assert {"x", "n", "b"} <= {var.name for var in file.model.component_data_objects(pyo.Var)}
        assert file.model.room.ub == 3.5
        assert file.model.b.is_binary() and file.model.n.is_integer() and file.model.x.is_continuous()


@each_format
def test_files_as_people_save_them_read_the_same(extension, tmp_path):
    text = sample(extension)
    clean = described(read(tmp_path, f"lots{extension}", text))
    for how, save in AS_SAVED.items():
        assert described(read(tmp_path, f"my model{extension.upper()}", save(text))) == clean, how
    assert described(read(tmp_path, f"lots{extension}.GZ", gzip.compress(text.encode()))) == clean


@each_format
def test_a_file_cut_anywhere_is_refused_with_a_line(extension, tmp_path):
    text = sample(extension).rstrip().rstrip(";")
    # Only inside the very last word can a cut leave a well-formed file.
    for length in range(0, len(text) - len(text.split()[-1]), 3):
        assert re.search(r", line \d+: ", refusal(tmp_path, f"cut{extension}", text[:length]))


@each_format
def test_damaged_files_are_read_or_refused_but_never_crash(extension, tmp_path):
    rng = random.Random(6)
    pieces = re.findall(r"\s+|[\w.]+|.", sample(extension))
    strays = [*pieces, "-1", "1e999", "nan", "inf", "9" * 30, "\0", "é", "(", "[", "'", '"', "$", "%", "0"]
    refused = 0
    for _ in range(400):
        damaged = list(pieces)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(damaged))
            damaged[at : at + rng.randint(0, 2)] = rng.choices(strays, k=rng.randint(0, 2))
        try:
            read(tmp_path, f"fuzz{extension}", "".join(damaged))
        except FormatError as error:
            refused += 1
            assert re.fullmatch(r".*, line \d+: .{1,200}", str(error))
    assert 100 < refused < 400


def long_row(extension, n):
    """A model whose objective adds n terms, each 2·x."""
    if extension == ".gms":
        return f"Variable x,z; Equation e; e.. z =e= 0{' + 2*x' * n}; Model m/all/; Solve m us lp min z"
    if extension == ".lp":
        return f"min\n{' + 2 x' * n}\nend"
    if extension == ".mps":
        return "ROWS\n N z\nCOLUMNS\n" + " x z 2\n" * n + "ENDATA"
    if extension == ".nl":  # as nested additions
        header = "g\n1 0 1\n0 1\n0 0\n0 1 0\n0 0\n0 0\n0 0\n0 0\n0 0 0\nb\n3\nO0 0\n"
        return header + "o0\no2\nn2\nv0\n" * n + "n0\n"
    if extension == ".qplib":
        return f"q\nQBN\nminimize\n1\n{n}\n" + "1 1 4\n" * n + "0\n0\n0\n1e20\n" + "0\n" * 6
    terms = '<variable idx="0" coef="2"/>' * n
    return (
        "<osil><instanceData><variables><var/></variables><objectives><obj/></objectives>"
        f'<nonlinearExpressions><nl idx="-1"><sum>{terms}</sum></nl></nonlinearExpressions>'
        "</instanceData></osil>"
    )


@each_format
def test_a_row_of_100000_terms(extension, tmp_path):
    file = read(tmp_path, f"long{extension}", long_row(extension, 100_000))
    file.start_from(dict.fromkeys(file.variables, 1))
    total = 1 - file.rows["e"].body if extension == ".gms" else objective(file.model)
    assert pyo.value(total) == 200_000


@pytest.mark.parametrize(
    ("extension", "old", "new"),
    [
        (".nl", " 3 2 1 0 0", " 3000000000 2 1 0 0"),
        (".nl", "J0 3", "J0 3000000000"),
        (".qplib", "3 # variables", "3000000000"),
        (".qplib", "3 # linear", "3000000000 #"),
        (".osil", 'numberOfVariables="3"', 'numberOfVariables="3000000000"'),
        (".osil", 'mult="3"', 'mult="3000000000"'),
    ],
)
def test_huge_declared_counts_are_refused(extension, old, new, tmp_path):
    assert "the limit is" in refusal(tmp_path, f"huge{extension}", sample(extension).replace(old, new))


@pytest.mark.parametrize(
    ("extension", "leaf", "opener", "closer"),
    [
        (".gms", "4*b", "abs(", ")"),
        (".nl", "v1\n", "o15\n", ""),
        (".osil", '<variable idx="1"/>', "<abs>", "</abs>"),
    ],
)
def test_nesting_is_read_far_beyond_recursion_and_refused_at_the_limit(
    extension, leaf, opener, closer, tmp_path
):
    def nested(depth):
        return sample(extension).replace(leaf, opener * depth + leaf + closer * depth)

    file = read(tmp_path, f"deep{extension}", nested(limits.MAX_NESTING - 10))
    file.start_from(dict.fromkeys(file.variables, 1))
    assert -3 in [pyo.value(row.body) for row in file.rows.values()]
    assert "nesting" in refusal(tmp_path, f"deep{extension}", nested(limits.MAX_NESTING + 1))


def test_size_is_limited_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    content = b" " * 10_001
    assert "larger than the limit" in refusal(tmp_path, "plain.lp", content)
    assert "larger than the limit" in refusal(tmp_path, "packed.lp.gz", gzip.compress(content))


def test_files_that_cannot_be_opened(tmp_path):
    assert "gzip" in refusal(tmp_path, "cut.lp.gz", gzip.compress(sample(".lp").encode())[:-20])
    assert ".gms" in refusal(tmp_path, "model.xlsx", "")
    with pytest.raises(FormatError, match=r"absent\.gms: No such file"):
        read_model(tmp_path / "absent.gms")
    with pytest.raises(FormatError, match="only with a Pyomo"):
        read_model(SAMPLES[0], tmp_path / "data.dat")


def test_importing_and_reading_load_no_solver():
    code = (
        "import sys, pyomo_dc.solve.plot, pyomo_dc.cli.main; from pyomo_dc.formats import read_model\n"
        "for path in sys.argv[1:]: read_model(path)\n"
        "print({'pyscipopt', 'casadi', 'highspy', 'cyipopt', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, *SAMPLES], text=True).strip() == "set()"
