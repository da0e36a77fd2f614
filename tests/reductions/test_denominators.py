"""Denominators that rows keep away from zero, though the bounds do not."""

import itertools
import math

import pyomo.environ as pyo
import pytest
from support import enumerate_optimum, model_with, solve, status


@pytest.mark.parametrize("sign", [1, -1])
def test_a_temperature_difference(sign):
    """q/d + c·d is least at d = √(q/c), and then 2·√(q·c)."""
    m = model_with(hot=(300, 600), cold=(280, 500))
    m.approach = pyo.Constraint(expr=3 * m.cold + 30 <= 3 * m.hot)
    m.cost = pyo.Objective(expr=sign * 9e4 / (sign * (m.hot - m.cold)) + 100 * (m.hot - m.cold))
    assert status(solve(m, time_limit=60)) == "optimal"
    assert (m.cost(), m.hot.value - m.cold.value) == pytest.approx((6000, 30), rel=1e-4)


def test_servers_whose_spare_capacity_holds_a_product():
    loads, rates = [3e5, 8e4, 950], [12.5, 3, 0.7]
    m = pyo.ConcreteModel()
    m.count, m.is_fast = (
        pyo.Var(range(3), domain=pyo.NonNegativeIntegers),
        pyo.Var(range(3), domain=pyo.Binary),
    )
    m.rows, best = pyo.ConstraintList(), 0
    for i, (load, rate) in enumerate(zip(loads, rates, strict=True)):
        capacity = rate * m.count[i] * (1 + 0.3 * m.is_fast[i])
        m.rows.add(capacity >= load + 1)
        m.rows.add(1 / (capacity - load) <= 1e-3)
        best += min(2 * math.ceil((load + 1000) / (rate * (1 + 0.3 * y))) + 12000 * y for y in (0, 1))
    m.cost = pyo.Objective(expr=2 * sum(m.count.values()) + 12000 * sum(m.is_fast.values()))
    assert status(solve(m, time_limit=60)) == "optimal"
    assert m.cost() == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(("slope", "side", "sign"), list(itertools.product([0.5, 1, 2], [-2, 0, 1], [1, -1])))
def test_no_point_is_lost_on_either_side_of_the_pole(slope, side, sign):
    m = model_with(a=(0, 6, pyo.Integers), b=(1, 5, pyo.Integers))
    m.row = pyo.Constraint(expr=sign * (m.a - slope * m.b) >= side)
    m.cost = pyo.Objective(expr=sign * 3 / (m.a - m.b + 0.25) + 0.1 * m.a + 0.03 * m.b)
    best = enumerate_optimum(m)
    solve(m)
    assert m.cost() == pytest.approx(best)


def test_the_square_of_a_small_gap_between_large_values():
    m = model_with(x=(3000, 3050), y=(3000, 3050))
    m.apart = pyo.Constraint(expr=m.x - m.y >= 0.01)
    m.cost = pyo.Objective(expr=-1 / (m.x - m.y) ** 2 + m.x - 3000)
    assert status(solve(m, time_limit=60)) == "optimal"
    assert m.cost() == pytest.approx(-1e4 + 0.01, rel=1e-4)


def test_a_point_on_a_pole_moves_to_the_side_that_its_row_allows():
    m = model_with(x=(0, 5), y=(0, 5))
    m.order = pyo.Constraint(expr=m.x >= m.y)
    m.cost = pyo.Objective(expr=1 / (m.x - m.y), sense=pyo.maximize)
    solve(m, max_iter=30)
    assert m.cost() > 0
