"""Models as users write them: integers that run into thousands, and rows whose slopes differ by millions."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import model_with, solve, solve_with_only, status

from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.dc.builders import linear_program
from pyomo_dc.dc.penalty import natural_tau
from pyomo_dc.dc.structure import Structure

ORDER_COSTS = [4e5, 9e6, 2.5e7, 3e8, 7e8]


def lot_cost(order_cost, size):
    return order_cost / size + 2 * size + 30 * size**0.6


def lots():
    """The store is ample, so each size has an optimum of its own. The start is feasible, and far off."""
    m, items = pyo.ConcreteModel(), range(len(ORDER_COSTS))
    m.lot = pyo.Var(items, domain=pyo.PositiveIntegers, initialize=1)
    m.store = pyo.Constraint(expr=sum(m.lot.values()) <= 10**5)
    m.cost = pyo.Objective(expr=sum(lot_cost(ORDER_COSTS[i], m.lot[i]) for i in items))
    return m


def cheapest_lots():
    return sum(lot_cost(cost, np.arange(1, 10**5)).min() for cost in ORDER_COSTS)


def test_wide_integers_leap_to_their_optimum():
    results = solve_with_only(["quantities"], m := lots(), max_iter=2)
    assert pyo.value(m.cost) == pytest.approx(cheapest_lots(), rel=1e-5)
    assert results.history[1].kind == "quantities"


def test_a_dive_rounds_large_counts_in_one_step(monkeypatch):
    monkeypatch.setattr("pyomo_dc.search.construction.rounding.Rounding._enter", None)
    solve_with_only(["interior"], m := lots(), max_iter=2)
    assert pyo.value(m.cost) == pytest.approx(cheapest_lots(), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_first_run_of_ipopt_follows_the_objective_itself(seed):
    solve_with_only(["interior"], m := lots(), max_iter=2, seed=seed)
    assert pyo.value(m.cost) == pytest.approx(cheapest_lots(), rel=1e-5)


def test_quantities_leaves_the_other_integers_alone():
    m = lots()
    m.shift = pyo.Var(domain=pyo.Integers, bounds=(0, 3), initialize=2)
    m.cost.expr += 1e3 * (m.shift - 1) ** 2
    history = solve_with_only(["quantities"], m, max_iter=2).history
    assert history[1].objective == pytest.approx(cheapest_lots() + 1e3, rel=1e-5)


@pytest.mark.parametrize(
    ("free", "row_slope"), [([True, True], 5e4), ([False, True], 1e-1), ([False, False], 5e4)]
)
def test_a_row_is_priced_by_its_slope_in_the_variables_that_can_move(free, row_slope):
    m = model_with(width=(0, 1), loss=(0, None))
    m.cost = pyo.Objective(expr=m.width + 20 * m.loss)
    m.friction = pyo.Constraint(expr=1e4 * m.width**5 * m.loss == 1)
    program, x = linear_program(Structure(compile_model(m).problem)), np.array([0.1, 1e4])
    tau = natural_tau(program, x, program.tangent(x, np.random.default_rng(0)), np.array(free))
    assert tau == pytest.approx([20 / row_slope])


@pytest.mark.parametrize("seed", range(4))
def test_the_price_of_a_row_keeps_up_as_the_row_flattens(monkeypatch, seed):
    """From a price of one, LP steps alone find the highest at which 9 or 11 units sell."""
    monkeypatch.setattr(
        "pyomo_dc.search.steps.local_solver.LocalSolver.onto_the_rows", lambda _, point: point
    )
    m = model_with(price=(1, None), sold=(0, 50, pyo.Integers))
    m.price.value, m.sold.value = 1, 10
    m.demand = pyo.Constraint(expr=m.sold <= 1e4 / m.price**2)
    m.revenue = pyo.Objective(expr=m.sold * m.price, sense=pyo.maximize)
    trial = solve_with_only(["toggle"], m, max_iter=2, seed=seed).history[1]
    assert trial.feasible
    assert 0.95 * math.sqrt(9e4) < trial.objective < math.sqrt(11e4) + 1e-3


def test_a_wide_integer_does_not_distort_the_unit_of_its_cofactor():
    m = model_with(hours=(0, None), parts=(0, None, pyo.Integers))
    m.work = pyo.Constraint(expr=m.hours * m.parts >= 4.5e8)
    m.cost = pyo.Objective(expr=1e3 * m.hours + m.parts)
    assert status(solve(m, time_limit=30)) == "optimal"
    assert m.cost() == pytest.approx(2 * math.sqrt(4.5e11), rel=1e-4)
