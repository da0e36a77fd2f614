"""Blocks and chains are found from the incidence graph alone, and only where they are."""

import numpy as np
import pyomo.environ as pyo
import pytest
from structured import blocks_model, integrator
from support import hard_model

from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.solve.analysis import analyze
from pyomo_dc.structure.blocks import BORDER, find_blocks
from pyomo_dc.structure.chains import find_chain


def owners(model):
    """For each of the model's blocks, the blocks that its variables were put in."""
    compiled = compile_model(model)
    found = find_blocks(compiled.problem)
    label = {
        id(variable): owner for variable, owner in zip(compiled.variables, found.of_variable, strict=True)
    }
    variables = (b.component_data_objects(pyo.Var) for b in model.blocks)
    return found, [{label[id(variable)] for variable in own} - {BORDER} for own in variables]


@pytest.mark.parametrize(
    ("kind", "links", "rows"), [("parts", 0, 0), ("star", 1, 0), ("chain", 19, 0), ("budget", 0, 1)]
)
def test_each_block_is_found_whole_and_alone(kind, links, rows):
    found, labels = owners(blocks_model(kind))
    assert sorted(label for own in labels for label in own) == list(range(20))
    assert (found.is_link.sum(), found.is_coupling.sum()) == (links, rows)
    assert found.is_first_stage.sum() == (kind == "star")


def test_the_blocks_of_a_chain_are_numbered_along_it():
    assert owners(blocks_model("chain"))[1] == [{k} for k in range(20)]


def test_a_row_of_a_block_holds_only_its_variables_and_links():
    found = find_blocks(compile_model(integrator(300)).problem)
    entries = found.pattern.tocoo()
    of_row, of_variable = found.of_row[entries.row], found.of_variable[entries.col]
    assert ((of_row == of_variable) | (of_variable == BORDER)).all()


def random_sparse(size=300):
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    m.x, m.rows = pyo.Var(range(size), bounds=(0, 1)), pyo.ConstraintList()
    for i, j, k, n in rng.integers(size, size=(size, 4)).tolist():
        m.rows.add(m.x[i] * m.x[j] + m.x[k] - 2 * m.x[n] <= 1)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return m


@pytest.mark.parametrize("build", [hard_model, random_sparse])
def test_a_tangle_has_neither_blocks_nor_a_chain(build):
    problem = compile_model(build()).problem
    assert find_blocks(problem) is None and find_chain(problem) is None


def test_a_chain_runs_forwards_in_time_past_a_row_on_all_periods():
    m = integrator()
    m.budget = pyo.Constraint(expr=sum(m.mode[:, 1.0]) <= 100)
    compiled = compile_model(m)
    chain = find_chain(compiled.problem)
    times = [compiled.variables[j].index() for j in chain.order if not compiled.problem.integer[j]]
    assert times == list(range(120))
    assert chain.width < 10 and len(chain.rows) == 240


def test_the_analysis_names_what_it_finds():
    line = "structure: 20 blocks of about 9 variables that share a first stage: 1 linking variables"
    assert line in analyze(blocks_model("star"))
    assert "structure: a chain of 3" in analyze(integrator())
    assert "structure" not in analyze(random_sparse())
