"""Models in physical units, with optima that are known in closed form."""

import math

import pyomo.environ as pyo
import pytest
from support import model_with, solve, status, violation

import pyomo_dc as dc
from pyomo_dc.solve import answer


def tank(pascal=1e5):
    """The thinnest wall for a pressure that has to be reached."""
    m = model_with(pressure=(0, 1e9 * pascal), wall=(-1e9, 1e9))
    m.hoop = pyo.Constraint(expr=m.pressure * 0.8 <= 1600 * pascal * m.wall)
    m.duty = pyo.Constraint(expr=m.pressure >= 32 * pascal)
    m.cost = pyo.Objective(expr=m.wall)
    return m, 0.016


def filter_in_nanofarads():
    m = model_with(c=(1e-12, 1e-6), r=(1, 1e9))
    m.delay = pyo.Constraint(expr=m.r * m.c == 4e-3)
    m.cost = pyo.Objective(expr=1e9 * m.c + 1e-6 * m.r)
    return m, 4


def plants_in_watts():
    m = model_with(a=(0, None), b=(0, None), on=(0, 1, pyo.Binary))
    m.demand, m.switch = pyo.Constraint(expr=m.a + m.b >= 3e9), pyo.Constraint(expr=m.b <= 1e12 * m.on)
    m.cost = pyo.Objective(expr=1e-18 * m.a**2 + 2e-18 * m.b**2 + m.on)
    return m, 7


def jobs_on_the_unix_clock():
    m = model_with(a=(1.7e9, 1.7e9 + 3600), b=(1.7e9, 1.7e9 + 3600), first=(0, 1, pyo.Binary))
    m.ab = pyo.Constraint(expr=m.a + 60 <= m.b + 1e7 * (1 - m.first))
    m.ba = pyo.Constraint(expr=m.b + 45 <= m.a + 1e7 * m.first)
    m.cost = pyo.Objective(expr=(m.a - 1.7e9) + (m.b - 1.7e9))
    return m, 45


def far_from_the_origin_with_no_bounds():
    m = model_with(x=(None, None), n=(0, 3, pyo.Integers))
    m.cost = pyo.Objective(expr=(m.x - 1e8 - m.n) ** 2 + (m.x - 1e8 - 2.3) ** 2)
    return m, 0.045


def a_far_bowl_with_a_cross_term():
    m = model_with(x=(None, None), y=(None, None))
    u, v = m.x - 1e8, m.y - 1e8
    m.cost = pyo.Objective(expr=u**2 + v**2 + u * v - u)
    return m, -1 / 3


def a_bound_of_1e9_that_binds():
    m = model_with(x=(0, 1e9), y=(0, 1e9))
    m.row = pyo.Constraint(expr=m.x - m.y <= 2)
    m.cost = pyo.Objective(expr=-m.x + 0.5 * m.y)
    return m, -0.5e9 - 1


def an_objective_variable_with_wide_bounds():
    m = model_with(z=(-1e9, 1e9), x=(-1e9, 1e9))
    m.row = pyo.Constraint(expr=m.z == pyo.exp(m.x) - 2 * m.x)
    m.cost = pyo.Objective(expr=m.z)
    return m, 2 - 2 * math.log(2)


def a_rate_constant():
    m = model_with(kelvin=(250, 900))
    m.rate = pyo.Constraint(expr=3e17 * pyo.exp(-21000 / m.kelvin) >= 0.5)
    m.cost = pyo.Objective(expr=m.kelvin)
    return m, 21000 / math.log(6e17)


def huge_exponentials():
    m = model_with(x=(0, 90), y=(0, 90))
    m.row = pyo.Constraint(expr=m.x + m.y >= 100)
    m.cost = pyo.Objective(expr=pyo.exp(m.x) + 4 * pyo.exp(m.y))
    return m, 4 * math.exp(50)


def logistic_regression_with_raw_features():
    """Two of three equal samples are positive."""
    m = model_with(w=(None, None))
    m.cost = pyo.Objective(expr=sum(pyo.log(1 + pyo.exp(-label * 5e4 * m.w)) for label in (1, 1, -1)))
    return m, math.log(6.75)


def micrometres_under_a_norm():
    m = model_with(x=(None, None), y=(None, None))
    m.row = pyo.Constraint(expr=m.x + m.y == 3e-7)
    m.cost = pyo.Objective(expr=dc.norm_inf([m.x, 2 * m.y]))
    return m, 2e-7


def a_logarithm_of_weight_zero():
    m = model_with(x=(-2, 2))
    m.off = pyo.Param(initialize=0, mutable=True)
    m.cost = pyo.Objective(expr=m.x + pyo.log(m.x) * m.off + m.off * pyo.sqrt(m.x))
    return m, -2


def a_root_that_cancels():
    m = model_with(x=(-2, 2))
    m.cost = pyo.Objective(expr=m.x + 1 + pyo.sqrt(m.x) - pyo.sqrt(m.x))
    return m, 1


CONVEX = [
    tank,
    plants_in_watts,
    jobs_on_the_unix_clock,
    far_from_the_origin_with_no_bounds,
    a_far_bowl_with_a_cross_term,
    a_bound_of_1e9_that_binds,
    an_objective_variable_with_wide_bounds,
    huge_exponentials,
    logistic_regression_with_raw_features,
    micrometres_under_a_norm,
    a_logarithm_of_weight_zero,
    a_root_that_cancels,
]


@pytest.mark.parametrize("strategy", ["search", "descent", "global"])
@pytest.mark.parametrize("case", [*CONVEX, filter_in_nanofarads, a_rate_constant])
def test_the_optimum_is_found_and_proved(case, strategy):
    m, best = case()
    results = solve(m, strategy=strategy)
    assert results.problem.upper_bound == pytest.approx(best, rel=1e-4, abs=0)
    assert results.problem.lower_bound <= best + 1e-5 * abs(best)
    assert violation(m) <= 1e-6
    assert status(results) == "optimal" or (strategy == "descent" and case not in CONVEX)


def test_a_point_beyond_the_margin_of_a_domain_is_reached_by_scaling_again():
    m = model_with(h=(0, 1), n=(0, 3, pyo.Integers))
    m.row = pyo.Constraint(expr=pyo.log(m.h) <= -8 * m.n)
    m.cost = pyo.Objective(expr=m.h - m.n)
    solve(m)
    assert m.n.value == 3 and 0 < m.h.value <= math.exp(-24) * (1 + 1e-6)


def test_steps_and_rho_are_in_the_models_units():
    """For g = 0 and h = x, a step with ρ moves x by 1/ρ."""
    m = model_with(x=(0, 1e-6))
    m.x.value, m.cost = 0, dc.DCObjective(0, m.x)
    first = solve(m, strategy="descent", rho=1e7, max_iter=1).history[0]
    assert (first.step_length, first.objective) == pytest.approx((1e-7, -1e-7), rel=1e-4, abs=0)


def test_an_overflow_with_a_finite_limit_does_not_lose_the_point():
    m = model_with(x=(0, 10))
    m.row = pyo.Constraint(expr=1 / (1 + pyo.exp(1000 - m.x)) <= 0.5)
    m.cost = pyo.Objective(expr=pyo.log(1 + pyo.exp(900 + m.x)))
    assert solve(m).problem.upper_bound == pytest.approx(900)


@pytest.mark.parametrize(("excess", "expected"), [(0, "optimal"), (1e-9, "infeasible")])
def test_a_row_of_fixed_variables_is_judged_in_its_own_units(excess, expected):
    m = model_with(c=(0, 1e-8), p=(0, None), q=(0, None))
    for variable, level in ((m.c, 2e-9 + excess), (m.p, 1e12 / 3), (m.q, 1e12 / 7)):
        variable.fix(level)
    m.small, m.large = pyo.Constraint(expr=m.c <= 2e-9), pyo.Constraint(expr=0.3 * m.p - 0.7 * m.q == 0)
    assert status(solve(m)) == expected


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_row_whose_far_variable_cancels_is_still_checked(unit):
    m = model_with(n=(1e7, 1e7 + 2, pyo.Integers))
    m.row = pyo.Constraint(expr=unit * pyo.tanh((m.n - 1e7) + 0.5 - (m.n - 1e7)) == -2 * unit)
    assert status(solve(m)) == "infeasible"


def test_a_far_variable_that_rows_pin_down_hides_no_violation():
    m = model_with(x=(None, None), y=(0, 4))
    m.pin = pyo.Constraint(expr=0.3 * m.x + 0.1 == 3e15)
    m.row = pyo.Constraint(expr=1e-9 * abs(1e-9 * m.x - 1e7 + m.y) <= 1e-9)
    m.cost = pyo.Objective(expr=-m.y)
    solve(m, max_iter=1)
    assert m.y.value <= 1 + 1e-6


def parabola():
    m = model_with(n=(0, 5, pyo.Integers), x=(0, 9))
    m.n.value, m.x.value = 1, 1
    m.row = pyo.Constraint(expr=m.x**2 == m.n)
    m.cost = pyo.Objective(expr=-m.x)
    return m


def test_a_best_point_that_fails_the_check_is_repaired(monkeypatch):
    back = answer.Found.x.func
    monkeypatch.setattr(answer.Found, "x", property(lambda found: back(found) * 1.001))
    results = solve(m := parabola())
    assert (m.x.value, "was repaired" in results.solver.message) == (
        pytest.approx(math.sqrt(5), abs=1e-12),
        True,
    )


def test_the_next_best_point_is_returned_if_the_best_cannot_be_repaired(monkeypatch):
    check = answer.verified_objective
    monkeypatch.setattr(answer, "verified_objective", lambda *args: None if 5 in args[-1] else check(*args))
    results = solve(m := parabola())
    assert (status(results), "the best that passes" in results.solver.message) == ("feasible", True)
    assert m.n.value < 5 and violation(m) <= 1e-6
