"""The way onto the rows."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import model_with

from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.backends.ipopt.solver import Ipopt
from pyomo_dc.backends.protocol import Request, Settings, Verdict
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.nlp.projection import Projection


def projected(m, start, kind=Projection, **hints):
    problem = compile_model(m).problem
    request = Request(np.zeros(problem.size), *problem.box, start=np.array(start, dtype=float), **hints)
    outcome = kind(problem, Settings()).solve(request)
    return outcome, None if outcome.x is None else Evaluator(problem)(outcome.x)


def circle():
    m = model_with(x=(-9, 9), y=(-9, 9))
    m.rows = pyo.ConstraintList()
    m.rows.add(m.x**2 + m.y**2 == 2)
    return m


def test_it_goes_straight_to_the_rows():
    outcome, _ = projected(circle(), [3, 3])
    assert outcome.verdict is Verdict.OPTIMAL
    assert outcome.x == pytest.approx([1, 1])


def test_a_point_on_the_rows_stays():
    assert projected(circle(), [1, -1])[0].x.tolist() == [1, -1]


def test_linear_rows_and_bounds_hold_even_where_the_others_cannot():
    m = circle()
    m.rows.add(m.x + m.y >= 4)
    outcome, _ = projected(m, [0.1, 0.3])
    assert outcome.verdict is Verdict.STALLED
    assert outcome.x == pytest.approx([2, 2], abs=0.05)
    assert outcome.x.sum() >= 4 - 1e-6


def test_linear_rows_with_no_point_are_told_apart():
    m = circle()
    m.rows.add(m.x - m.y >= 0.01)
    m.rows.add(m.y - 1.0001 * m.x >= 0.01)
    assert projected(m, [0, 0])[0].verdict is Verdict.INFEASIBLE


def test_a_step_out_of_a_domain_is_shortened():
    m = model_with(x=(None, None))
    m.row = pyo.Constraint(expr=pyo.log(m.x) == -3)
    assert projected(m, [2])[0].x == pytest.approx([np.exp(-3)])


def test_a_long_chain_of_equalities_closes():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300), bounds=(0.1, 50))
    m.rows = pyo.Constraint(range(299), rule=lambda m, i: m.x[i] * m.x[i + 1] == 4 + i % 2 / 100)
    assert projected(m, np.full(300, 20.0))[1].is_feasible


def test_ipopt_keeps_its_best_feasible_point_when_it_is_cut_short():
    m = circle()
    m.cost = pyo.Objective(expr=m.x + 2 * m.y)
    outcome, point = projected(m, [1, -1], Ipopt, iterations=1)
    assert outcome.verdict is Verdict.LIMIT
    assert point.is_feasible
