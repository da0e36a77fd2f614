import pickle

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from pyomo.core.expr import sizeof_expression
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from support import enumerate_optimum, solve, status

import pyomo_dc as dc
from pyomo_dc.modeling.long_sums import by_ranks

ATOMS = {
    "maximum": (lambda es: dc.maximum(*es), np.max),
    "minimum": (dc.minimum, np.min),
    "pos": (lambda es: dc.pos(sum(es)), lambda v: max(v.sum(), 0)),
    "norm1": (dc.norm1, lambda v: np.linalg.norm(v, 1)),
    "norm2": (dc.norm2, np.linalg.norm),
    "norm_inf": (dc.norm_inf, lambda v: np.linalg.norm(v, np.inf)),
    "sum_largest": (lambda es: dc.sum_largest(es, 2), lambda v: np.sort(v)[-2:].sum()),
}
BUILDERS = {name: pair[0] for name, pair in ATOMS.items()}
PYOMO_NODES = {"max": lambda es: MaxExpression(tuple(es)), "min": lambda es: MinExpression(tuple(es))}


def integer_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Integers, bounds=(-2, 2))
    return m, [m.x[0] - 0.5, 2 * m.x[1] + m.x[0], 1 - m.x[2]], m.x[0] - 0.6 * m.x[1] + 0.3 * m.x[2]


@pytest.mark.parametrize("size", [3, 15])
@pytest.mark.parametrize("name", ATOMS)
def test_values_with_ties(name, size, tmp_path):
    build, reference = ATOMS[name]
    levels = np.random.default_rng(size).integers(-3, 4, size) / 2
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=dict(enumerate(levels.tolist())))
    m.cost = pyo.Objective(expr=build(list(m.x.values())))
    m.write(str(tmp_path / "m.nl"))
    assert pyo.value(pickle.loads(pickle.dumps(m.clone())).cost) == pytest.approx(reference(levels))
    assert build(levels.tolist()) == pytest.approx(reference(levels))


@pytest.mark.parametrize("place", ["g", "h", "upper side", "lower side"])
@pytest.mark.parametrize("name", BUILDERS | PYOMO_NODES)
def test_atoms_work_in_every_place(name, place):
    m, items, tilt = integer_model()
    atom = (BUILDERS | PYOMO_NODES)[name](items)
    m.cost = pyo.Objective(expr=tilt + {"g": atom, "h": -atom}.get(place, 0))
    if place.endswith("side"):
        m.row = pyo.Constraint(expr=atom <= 1.5 if place == "upper side" else atom >= 1.5)
    best = enumerate_optimum(m)
    results = solve(m)
    assert (status(results), pyo.value(m.cost)) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("name", [name for name in ATOMS if name != "minimum"])
def test_convex_atoms_are_modelled_exactly_and_scip_reads_them(name, tmp_path):
    m, items, tilt = integer_model()
    m.cost = dc.DCObjective(BUILDERS[name](items) + tilt, 0)
    best = enumerate_optimum(m)
    assert status(solve(m, strategy="descent")) == "optimal"
    assert pyo.value(m.cost) == pytest.approx(best)
    m.write(str(tmp_path / "m.nl"))
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "m.nl"))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(best, abs=1e-5)


def test_an_indexed_variable_stands_for_its_members_and_long_lists_are_cheap():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3000), bounds=lambda m, i: (i / 1000, 5))
    m.cost = pyo.Objective(expr=dc.maximum(m.x))
    assert solve(m).problem.upper_bound == pytest.approx(2.999)


@pytest.mark.parametrize("call", [dc.maximum, lambda: dc.norm1([]), lambda: dc.sum_largest([1, 2], 3)])
def test_bad_arguments(call):
    with pytest.raises(dc.ModelError, match="needs"):
        call()


def test_a_long_sum_of_the_largest_is_one_node_that_other_solvers_can_still_read(tmp_path):
    levels = np.random.default_rng(0).integers(-9, 9, 110)
    texts = []
    for build in (by_ranks, dc.sum_largest):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(110), initialize=dict(enumerate(levels.tolist())))
        m.cost = pyo.Objective(expr=3 * build([2 * x for x in m.x.values()], 7))
        m.write(str(tmp_path / "m.nl"))
        texts.append((tmp_path / "m.nl").read_text())
    assert texts[0] == texts[1]
    assert sizeof_expression(m.cost.expr) < 4 * 110
    assert pyo.value(pickle.loads(pickle.dumps(m.clone())).cost) == 6 * np.sort(levels)[-7:].sum()


def test_scip_takes_a_long_sum_of_the_largest_on_its_concave_side():
    m, tilts = pyo.ConcreteModel(), np.random.default_rng(0).normal(size=(26, 2))
    m.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(-2, 2))
    largest = dc.sum_largest([a * m.n[0] + b * m.n[1] for a, b in tilts.tolist()], 20)
    m.cost = pyo.Objective(expr=2 * m.n[0] ** 2 + 3 * m.n[1] ** 2 - largest)
    best = enumerate_optimum(m)
    assert (status(solve(m, strategy="global")), pyo.value(m.cost)) == ("optimal", pytest.approx(best))
