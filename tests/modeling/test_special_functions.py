"""erf and lgamma, against Python's own functions and against mathematics."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from support import enumerate_optimum, model_with, solve, status

from pyomo_dc import ModelError, decompose, erf, lgamma, read_model
from pyomo_dc.algebra.operators.functions import UNIVARIATES

BACK_ENDS = ["auto", "scip", "oa", "bonmin", "pyomo:scip_direct"]


@pytest.mark.parametrize(
    ("name", "places"), [("erf", np.linspace(-30, 30, 2401)), ("lgamma", np.geomspace(1e-9, 1e9, 500))]
)
def test_the_formula_for_other_solvers_has_eleven_digits(name, places):
    function = UNIVARIATES[name]
    expected = list(map(function.of_a_number, places))
    assert function.formula(np, places) == pytest.approx(expected, rel=1e-11, abs=1e-11)


def test_numbers_params_copies_and_pickles_have_their_values():
    m = model_with(x=(0, 9))
    m.p, m.x.value = pyo.Param(initialize=5, mutable=True), 0.5
    m.cost = pyo.Objective(expr=erf(m.x) + lgamma(m.p) + lgamma(4))
    for copy in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert pyo.value(copy.cost) == pytest.approx(math.erf(0.5) + math.log(24 * 6))
    assert solve(m).problem.upper_bound == pytest.approx(math.log(24 * 6))


def test_lgamma_of_a_negative_number_is_refused():
    with pytest.raises(ModelError, match=r"lgamma\(-0.5\) is undefined"):
        lgamma(-0.5)


def newsvendor():
    """Stock to meet a normal demand with probability 0.975, where erf is concave, in crates of 0.25."""
    m = model_with(z=(0, 6), crates=(0, 30, pyo.Integers))
    m.service = pyo.Constraint(expr=(1 + erf(m.z / math.sqrt(2))) / 2 >= 0.975)
    m.supply = pyo.Constraint(expr=m.z <= 0.25 * m.crates)
    m.cost = pyo.Objective(expr=m.crates + m.z)
    return m, 8 + 1.959963985


def likeliest_count():
    """The mode of a Poisson distribution with mean 6.5, beside the least of the gamma function."""
    m = model_with(n=(0, 30, pyo.Integers), x=(0.1, 9))
    m.cost = pyo.Objective(expr=lgamma(m.n + 1) - m.n * math.log(6.5) + lgamma(m.x))
    return m, math.log(720) - 6 * math.log(6.5) + math.log(0.8856031944)


@pytest.mark.parametrize("backend", BACK_ENDS)
@pytest.mark.parametrize("build", [newsvendor, likeliest_count])
def test_convex_models_reach_their_optimum_on_every_back_end(build, backend):
    model, best = build()
    results = solve(model, backend=backend, strategy="descent")
    assert (status(results), results.problem.upper_bound) == ("optimal", pytest.approx(best, rel=1e-4))


def test_a_nonconvex_model_is_proved():
    m = model_with(a=(-6, 6, pyo.Integers), b=(1, 9, pyo.Integers))
    m.cost = pyo.Objective(expr=3 * erf(m.a / 3 - m.b / 4) * m.b - lgamma(m.b) + 0.4 * (m.a - 2) ** 2)
    results = solve(m, strategy="global")
    assert (status(results), pyo.value(m.cost)) == ("optimal", pytest.approx(enumerate_optimum(m)))


@pytest.mark.parametrize("build", [newsvendor, likeliest_count])
def test_another_solver_reads_them_from_an_nl_file(build, tmp_path):
    model, best = build()
    model.write(path := str(tmp_path / "model.nl"))
    assert solve(read_model(path), max_iter=60).problem.upper_bound == pytest.approx(best, rel=1e-4)


def test_a_split_keeps_them_by_name():
    m = model_with(x=(1, 4))
    g, h = decompose(lgamma(m.x) + erf(m.x))
    assert (str(g), str(h)) == ("lgamma(x)", "- erf(x)")
