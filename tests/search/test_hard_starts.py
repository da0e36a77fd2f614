"""Small models of kinds that trip DC and MINLP solvers, with default options."""

import math

import pyomo.environ as pyo
import pytest
from support import HAS_A_POINT, model_with, solve, status, violation

import pyomo_dc as dc


def stops_early():
    m = model_with(x=(0, 2))
    m.cost = pyo.Objective(expr=m.x**4 - 3 * m.x**2 - m.x)
    return m, -3.51391


def zero_gradient():
    m = model_with(x=(0, 20, pyo.Integers), y=(0, 1, pyo.Binary))
    m.x.value = m.y.value = 0
    m.row = pyo.Constraint(expr=m.x * m.y <= 10)
    m.cost = pyo.Objective(expr=m.x * m.y - m.y, sense=pyo.maximize)
    return m, 9


def zero_gradient_maximised():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-1, 2), initialize=0)
    m.cost = pyo.Objective(expr=sum(v**2 for v in m.x.values()), sense=pyo.maximize)
    return m, 12


def start_outside_the_domain():
    m = model_with(x=(0, 10))
    m.row = pyo.Constraint(expr=m.x**2 >= 5)
    m.cost = pyo.Objective(expr=pyo.log(m.x))
    return m, math.log(5) / 2


def abs_of_a_curve():
    m = model_with(x=(-3, 3, pyo.Integers))
    m.cost = pyo.Objective(expr=abs(m.x**2 - 2))
    return m, 1


def kink_of_a_norm():
    m = pyo.ConcreteModel()
    m.p, m.q = (pyo.Var(range(2), bounds=(0, 1), initialize=0) for _ in "pq")
    m.cost = pyo.Objective(expr=dc.norm2(m.p[i] - m.q[i] for i in range(2)), sense=pyo.maximize)
    return m, math.sqrt(2)


def infinite_slope():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 6), initialize=0)
    m.row = pyo.Constraint(expr=sum(m.x.values()) == 9)
    m.cost = pyo.Objective(expr=sum(c * pyo.sqrt(m.x[i]) for i, c in enumerate((3, 2, 4))))
    return m, 3 * math.sqrt(3) + 2 * math.sqrt(6)


def free_variable():
    m = model_with(x=(None, None), y=(-2, 1, pyo.Integers))
    m.cost = pyo.Objective(expr=m.x**2 + 4 * m.x - m.y**2)
    return m, -8


def no_free_integer():
    m = model_with(x=(0, 5), b=(0, 1, pyo.Binary))
    m.b.fix(1)
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 - m.b * m.x)
    return m, -1.25


CASES = [
    stops_early, zero_gradient, zero_gradient_maximised, start_outside_the_domain, abs_of_a_curve,
    kink_of_a_norm, infinite_slope, free_variable, no_free_integer,
]  # fmt: skip


@pytest.mark.parametrize("options", [{}, {"convex_only": True}], ids=["default", "convex_only"])
@pytest.mark.parametrize("case", CASES)
def test_the_optimum_is_found(case, options):
    m, best = case()
    results = solve(m, **options)
    assert status(results) in HAS_A_POINT
    assert pyo.value(m.cost) == pytest.approx(best, abs=1e-5)
    assert violation(m) <= 1e-6


@pytest.mark.parametrize("case", [case for case in CASES if case not in (free_variable, zero_gradient)])
def test_a_single_descent_avoids_the_trap_too(case):
    m, best = case()
    solve(m, strategy="descent")
    assert pyo.value(m.cost) == pytest.approx(best, abs=1e-5)


def test_a_single_descent_leaves_a_zero_gradient():
    m, _ = zero_gradient()
    solve(m, strategy="descent")
    assert pyo.value(m.cost) > 0


EVERY_STRATEGY = pytest.mark.parametrize(
    "options", [{}, {"convex_only": True}, {"strategy": "descent"}, {"strategy": "global"}], ids=str
)


@EVERY_STRATEGY
def test_infeasible(options):
    m = model_with(x=(0, 2, pyo.Integers), y=(0, 2, pyo.Integers))
    m.x.value = 1
    m.row = pyo.Constraint(expr=m.x + m.y >= 5)
    m.cost = pyo.Objective(expr=m.x - m.y**2)
    assert status(solve(m, **options)) == "infeasible"
    assert (m.x.value, m.y.value) == (1, None)


@EVERY_STRATEGY
@pytest.mark.parametrize(
    "cost",
    [
        lambda m: -(m.x**2) + m.y,
        lambda m: m.y - m.x,
        lambda m: m.x * m.z,
        lambda m: m.z**3,
        lambda m: -pyo.exp(m.x),
    ],
    ids=["concave", "linear", "bilinear", "cubic", "exponential"],
)
def test_unbounded(options, cost):
    m = model_with(x=(0, None), y=(0, 1, pyo.Binary), z=(None, None))
    m.cost = pyo.Objective(expr=cost(m))
    assert status(solve(m, **options)) == "unbounded"
    assert m.x.value is None


@EVERY_STRATEGY
@pytest.mark.parametrize("cost", [lambda x: pyo.log(x), lambda x: -1 / x, lambda x: -pyo.log(1 + x)])
def test_no_optimum_is_claimed_where_none_exists(options, cost):
    m = model_with(x=(0, None))
    m.cost = pyo.Objective(expr=cost(m.x))
    results = solve(m, time_limit=1, **options)
    assert status(results) != "optimal"
    assert results.problem.lower_bound == -math.inf


def test_a_distant_optimum_is_not_unbounded():
    m = model_with(x=(0, None))
    m.cost = pyo.Objective(expr=1e-8 * m.x**4 - m.x**2)
    solve(m)
    assert pyo.value(m.cost) == pytest.approx(-2.5e7, rel=1e-6)
