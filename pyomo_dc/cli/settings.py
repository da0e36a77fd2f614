"""Solver options from the model file, an option file and the command line, with GAMS's names for them."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from pyomo_dc.cli.output import warn
from pyomo_dc.errors import OptionError
from pyomo_dc.formats import fields
from pyomo_dc.formats.source import Lines, Unreadable, located, read_text, shown
from pyomo_dc.solve.options import Options

_SYNONYMS = {"reslim": "time_limit", "iterlim": "max_iter", "optcr": "rel_gap", "threads": "workers"}
_OPTION_LINE = re.compile(r"(\w+)(?:\s*=\s*|\s+)(\S.*)")


def translate(pairs: Mapping[str, str]) -> dict[str, str]:
    """The pairs under the solver's names, each checked."""
    translated = {}
    for key, value in pairs.items():
        name = key.lower()
        if name in ("threads", "optfile"):
            number = _whole_number(key, value)
            # For GAMS, 0 threads are all cores, and −n all but n.
            value = str(max(1, _cores() + number) if name == "threads" and number <= 0 else number)
        translated[_SYNONYMS.get(name, name)] = value
    _options(translated)
    return translated


def combine(
    model: Path, from_model: Mapping[str, str], option_file: Path | None, given: Mapping[str, str]
) -> Options:
    """`given`, already translated, over the option file over the model's own options."""
    try:
        weakest = translate(from_model)
    except OptionError as error:
        raise OptionError(f"{model}: {error}") from None
    if option_file is None and "optfile" in given:
        option_file = _numbered_option_file(model, int(given["optfile"]))
    elif option_file is None:
        option_file = _numbered_option_file(model, int(weakest.get("optfile", 0)))
        if option_file and not option_file.exists():  # the model may have been written for another solver
            warn(f"{model} sets optfile, but there is no {option_file.name}")
            option_file = None
    return _options(weakest, _read_option_file(option_file) if option_file else {}, given)


def _options(*layers: Mapping[str, str]) -> Options:
    return Options.from_mapping(*({k: v for k, v in layer.items() if k != "optfile"} for layer in layers))


def _whole_number(key: str, text: str) -> int:
    try:
        if (value := fields.number(text)).is_integer():
            return int(value)
    except Unreadable:
        pass
    raise OptionError(f"{key} must be a whole number, not {text!r}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _numbered_option_file(model: Path, number: int) -> Path | None:
    """scmip.opt, .op2, …, .o10, …, .100: in the working directory as for GAMS, or else beside the model."""
    if number <= 0:
        return None
    digits = "" if number == 1 else str(number)
    name = Path(f"scmip.{'opt'[: max(0, 3 - len(digits))]}{digits}")
    return name if name.exists() else model.parent / name


def _read_option_file(path: Path) -> dict[str, str]:
    lines = Lines(read_text(path))
    pairs: dict[str, str] = {}
    with located(path, lines.place):
        for line in map(str.strip, lines):
            if line.startswith(("*", "#")):
                continue
            if (match := _OPTION_LINE.fullmatch(line.removesuffix(";").rstrip())) is None:
                raise Unreadable(f"expected an option and its value, found {shown(line)}")
            key, value = match.groups()
            is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
            try:
                pairs |= translate({key: value[1:-1] if is_quoted else value})
            except OptionError as error:
                raise Unreadable(str(error)) from None
    return pairs
