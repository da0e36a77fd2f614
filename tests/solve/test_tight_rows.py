"""Rows that only just hold, at one corner of the box, in any units and from any origin."""

import random

import pyomo.environ as pyo
import pytest
from support import model_with, solve, status
from twins import twin_of

RISING = [lambda t: t] * 3 + [lambda t: t * t, pyo.exp, lambda t: pyo.sqrt(t + 1)]


def tight_model(rng):
    """The row is at its least in one corner, which is the only point. Also the objective there."""
    m, size = pyo.ConcreteModel(), rng.randint(2, 4)
    m.x = pyo.Var(range(size), bounds=lambda m, j: (rng.randint(0, 1), rng.randint(2, 4)))
    if rng.random() < 0.4:
        m.x[0].domain = pyo.Integers
    x = list(m.x.values())
    weights = [rng.choice([-1, 1]) * rng.choice([0.1, 0.25, 0.3, 0.5, 0.7, 1, 3]) for _ in x]
    corner = [v.lb if weight > 0 else v.ub for v, weight in zip(x, weights, strict=True)]
    functions = [rng.choice(RISING) for _ in x]
    body, side = (sum(w * f(t) for w, f, t in zip(weights, functions, at, strict=True)) for at in (x, corner))
    m.row = pyo.Constraint(expr=body <= side if rng.random() < 0.7 else body == side)
    cost, there = (at[0] * at[1] - at[-1] ** 2 + at[0] for at in (x, corner))
    m.cost = pyo.Objective(expr=cost)
    return m, there


@pytest.mark.parametrize("seed", [4, 81, 91, 92, 188, 206, 208, 217, 237, 264, 283, 310, 324, 352, 859, 891])
def test_the_only_point_is_found(seed):
    rng = random.Random(seed)
    model, expected = tight_model(rng)
    twin = twin_of(model, rng)
    found = solve(twin.model, max_iter=20).problem.upper_bound / twin.cost_unit
    assert found == pytest.approx(expected, rel=2e-4, abs=2e-4)


@pytest.mark.parametrize(("shortage", "is_feasible"), [(0, True), (1e-2, False)])
def test_a_schedule_with_no_slack_on_the_unix_clock(shortage, is_feasible):
    now = 1.7e9
    m = model_with(start=(now, now + 3600), end=(now, now + 3600), rate=(0.3, 1))
    m.work = pyo.Constraint(expr=(m.end - m.start) / 3600 >= (3600 + shortage) / 3600 * m.rate / 0.3)
    m.cost = pyo.Objective(expr=-(m.rate**2))
    assert status(solve(m)) == ("optimal" if is_feasible else "infeasible")
