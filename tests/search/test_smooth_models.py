"""Smooth models with no integer, which Ipopt alone finds easy."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import least_squares
from support import solve, status, violation


def test_a_small_model_does_not_use_up_its_time_limit():
    """A double well in the valley, whose minima are at the outer roots of 4t³ − 4t + 0.3."""
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(initialize=1.5), pyo.Var(initialize=1.5)
    m.cost = pyo.Objective(expr=(m.a**2 - 1) ** 2 + 0.3 * m.a + 10 * (m.b - pyo.sin(m.a)) ** 2)
    results = solve(m, time_limit=1000, convex_only=True)
    assert status(results) == "locallyOptimal" and results.history[-1].seconds < 10
    assert m.a.value == pytest.approx(np.roots([4, 0, -4, 0.3]).min(), abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_curve_fit_needs_no_start(seed):
    t = np.arange(-3, 8.0)
    y = 90 - 40 * np.exp(-0.3 * t) + np.cos(5 * t)
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(3))
    errors = (m.b[0] + m.b[1] * pyo.exp(m.b[2] * s) - v for s, v in zip(t.tolist(), y.tolist(), strict=True))
    m.cost = pyo.Objective(expr=sum(e**2 for e in errors))
    best = least_squares(lambda b: b[0] + b[1] * np.exp(b[2] * t) - y, [90, -40, -0.3])
    assert solve(m, convex_only=True, seed=seed).problem.upper_bound == pytest.approx(2 * best.cost, rel=1e-5)


def arrhenius(b, kelvin, exp):
    return b[0] * exp(-b[1] / (8.314 * kelvin))


def peak(b, metres, exp):
    return b[0] * exp(-(((metres - b[1]) / b[2]) ** 2)) + b[3]


@pytest.mark.parametrize(
    ("curve", "truth", "t"),
    [
        (arrhenius, [2e9, 7.5e4], np.linspace(300, 400, 15)),
        (peak, [5e4, 656e-9, 4e-9, 800], np.linspace(630e-9, 680e-9, 50)),
    ],
)
def test_a_fit_in_physical_units_ends_by_itself_at_its_optimum(curve, truth, t):
    y = curve(truth, t, np.exp) * (1 + 0.01 * np.random.default_rng(2).normal(size=len(t)))
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(len(truth)))
    pairs = zip(t.tolist(), y.tolist(), strict=True)
    m.cost = pyo.Objective(expr=sum((curve(m.b, s, pyo.exp) - v) ** 2 for s, v in pairs))
    best = least_squares(lambda u: curve(u * truth, t, np.exp) - y, np.ones(len(truth)), gtol=1e-14)
    results = solve(m, time_limit=200)
    assert pyo.check_optimal_termination(results)
    assert results.problem.upper_bound == pytest.approx(2 * best.cost, rel=1e-4)


def test_charges_that_start_on_one_spot_form_an_octahedron():
    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(6), range(3))
    m.sphere = pyo.Constraint(range(6), rule=lambda m, i: sum(p**2 for p in m.p[i, :]) == 1)
    squares = (sum((m.p[i, k] - m.p[j, k]) ** 2 for k in range(3)) for i in range(6) for j in range(i))
    m.energy = pyo.Objective(expr=sum(1 / pyo.sqrt(square) for square in squares))
    first = next(
        step for step in solve(m, max_iter=3, disabled_moves="branch-and-bound").history if step.feasible
    )
    assert (first.kind, first.objective) == ("ipopt", pytest.approx(12 / 2**0.5 + 3 / 2))
    assert violation(m) <= 1e-6
