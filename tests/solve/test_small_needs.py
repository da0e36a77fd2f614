"""Demands that are tiny beside a big M, and errors that are tiny beside their terms."""

import pyomo.environ as pyo
import pytest
from support import model_with, solve, status

RENTS, PRICES = (50, 70, 20), (900, 100, 2500)


def plants(big_m, demand, *, shape=lambda x: x, is_piped=False, is_exact=False, is_shut_at_one=False):
    """One plant is best, as costs are concave. Also its cost."""
    m = pyo.ConcreteModel()
    m.made, m.sent = pyo.Var(range(3), bounds=(0, None)), pyo.Var(range(3), bounds=(0, None))
    m.switch = pyo.Var(range(3), domain=pyo.Binary)
    m.on = pyo.Expression(range(3), rule=lambda m, i: 1 - m.switch[i] if is_shut_at_one else m.switch[i])
    m.link = pyo.Constraint(range(3), rule=lambda m, i: m.made[i] <= big_m * m.on[i])
    m.pipe = pyo.Constraint(range(3 * is_piped), rule=lambda m, i: m.sent[i] <= m.made[i])
    total = sum((m.sent if is_piped else m.made).values())
    m.demand = pyo.Constraint(expr=total == demand if is_exact else total >= demand)
    m.cost = pyo.Objective(expr=sum(RENTS[i] * m.on[i] + PRICES[i] * shape(m.made[i]) for i in range(3)))
    return m, min(rent + price * shape(demand) for rent, price in zip(RENTS, PRICES, strict=True))


sizes = pytest.mark.parametrize(("big_m", "demand"), [(1e9, 2e-3), (1e12, 1), (1e6, 1e-6)])


@sizes
@pytest.mark.parametrize(
    "variant",
    [{}, {"shape": lambda x: x**0.5}, {"is_piped": True}, {"is_exact": True}, {"is_shut_at_one": True}],
)
def test_the_demand_is_met_by_the_best_plant(big_m, demand, variant):
    m, best = plants(big_m, demand, **variant)
    results = solve(m)
    assert sum(v.value for v in m.made.values()) == pytest.approx(demand, rel=1e-3)
    assert results.problem.upper_bound == pytest.approx(best, rel=1e-3)
    assert results.problem.lower_bound <= best * (1 + 1e-6)


@sizes
def test_with_every_plant_shut_there_is_no_point(big_m, demand):
    m, _ = plants(big_m, demand)
    m.shut = pyo.Constraint(expr=sum(m.on.values()) <= 0)
    assert status(solve(m)) == "infeasible"


def test_a_point_that_misses_the_demand_is_not_returned_at_a_limit():
    m, best = plants(1e9, 2e-3)
    assert solve(m, max_iter=1).problem.upper_bound >= best


def test_highs_cannot_take_the_process_down():
    m, best = plants(1e9, 3.5e-6)
    assert solve(m, backend="oa", max_iter=30).problem.upper_bound >= best * (1 - 1e-6)


def test_a_margin_under_a_switch_opens_no_plant():
    m, _ = plants(100, 1e-12)
    assert solve(m).problem.upper_bound == pytest.approx(0, abs=1e-6)


def test_an_error_of_one_hertz_in_gigahertz_is_reported():
    m = model_with(n=(1, 1e6, pyo.Integers), r=(1, 4095, pyo.Integers), e=(None, None))
    error = 19.2e6 * m.n / m.r - 2.412345678e9
    m.above, m.below = pyo.Constraint(expr=m.e >= error), pyo.Constraint(expr=m.e >= -error)
    m.cost = pyo.Objective(expr=m.e)
    solve(m)
    assert m.e.value == pytest.approx(abs(pyo.value(error)), rel=1e-4)
