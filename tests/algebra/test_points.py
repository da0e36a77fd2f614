import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.special import expit, log_expit
from support import model_with

import pyomo_dc as dc
from pyomo_dc.algebra.points import Evaluator, Point
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.nlp.repair import repaired


def point(objective, violation=0.0):
    return Point(np.zeros(1), objective, violation)


def test_feasibility_comes_before_the_objective_and_noise_is_no_gain():
    assert point(9).beats(point(1, violation=0.1))
    assert point(9, violation=0.1).beats(point(1, violation=0.2))
    assert point(1).beats(point(1.001))
    assert not point(1).beats(point(1 + 1e-12))


def evaluator(m):
    compiled = compile_model(m)
    return Evaluator(compiled.problem), compiled.start


@pytest.mark.parametrize(
    ("row", "x", "y", "holds"),
    [
        (lambda m: m.x + 1e9 * m.on <= 1e9, 1e-3, 0, False),
        (lambda m: m.x + 1e9 * m.on <= 1e9, 1e-9, 0, True),
        (lambda m: 1e-12 * m.x <= 1e-12, 1.001, 0, False),
        (lambda m: 1e-12 * m.x <= 1e-12, 1 + 1e-7, 0, True),
        (lambda m: 1e13 * pyo.exp(-15000 / m.x) >= 2, 500, 0, False),
        (lambda m: m.x - m.y == 0, 1e11, 1e11 + 1e-4, True),
        (lambda m: m.x - m.y == 0, 1e11, 1e11 + 1, False),
        (lambda m: pyo.sqrt(m.x) >= 1, 0, 0, False),
        (lambda m: pyo.sin(m.x) == 0, math.pi, 0, True),
        (lambda m: m.x * m.y >= 1e-14, 0, 0, False),
        (lambda m: pyo.log(m.x) <= 1, 0, 0, False),
    ],
)
def test_a_row_is_judged_by_its_worth_and_its_rounding(row, x, y, holds):
    m = model_with(x=(None, None), y=(None, None), on=(0, 1, pyo.Binary))
    m.x.value, m.y.value, m.on.value = x, y, 1
    m.row = pyo.Constraint(expr=row(m))
    evaluate, start = evaluator(m)
    assert evaluate(start).is_feasible == holds


def test_rounding_error_in_g_less_h_is_no_gain():
    m = model_with(x=(None, None))
    m.cost = pyo.Objective(expr=(m.x + 1) ** 2 + (m.x + 2) ** 2 - (m.x + 3) ** 2 - m.x**2 + 5)
    evaluate, _ = evaluator(m)
    assert all(evaluate(np.array([x])).objective >= 1 - 1e-8 for x in np.geomspace(1, 1e15, 200))


def test_repair_puts_a_point_on_its_rows_and_keeps_bounds_and_integers():
    m = model_with(x=(0, 1), y=(0, 9), z=(0, 9), n=(0, 5, pyo.Integers))
    m.x.value, m.y.value, m.z.value, m.n.value = 1, 2.001, 2.999, 3
    m.rows = pyo.ConstraintList()
    for row in (m.x * m.y * m.z == 2 * m.n, 2 * m.y * m.z * m.x == 4 * m.n, m.y**2 <= 4):
        m.rows.add(row)
    evaluate, start = evaluator(m)
    assert repaired(evaluate.feasibility, start).tolist() == pytest.approx([3, 1, 2, 3], abs=1e-7)
    assert evaluate.violation(repaired(evaluate.feasibility, start)) == 0


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (lambda u: 1 / (1 + pyo.exp(-u)), expit),
        (lambda u: pyo.exp(u) / (2 + 2 * pyo.exp(u)), lambda u: expit(u) / 2),
        (lambda u: (1 + pyo.exp(u)) ** -2, lambda u: expit(-u) ** 2),
        (lambda u: pyo.log(1 + pyo.exp(u)), lambda u: np.logaddexp(0, u)),
        (lambda u: pyo.log(1 / (1 + pyo.exp(-u))), log_expit),
        (lambda u: pyo.log(1 - 1 / (1 + pyo.exp(-u))), lambda u: log_expit(-u)),
        (pyo.tanh, np.tanh),
    ],
)
def test_sigmoids_and_their_slopes_are_right_at_any_argument(formula, expected):
    m = model_with(u=(None, None))
    m.cost = pyo.Objective(expr=formula(m.u))
    objective = evaluator(m)[0].objective
    for u in (-1e5, -800, -30, -1, 0, 1, 30, 800, 1e5):
        assert objective(np.array([u], float)) == pytest.approx(expected(u), rel=1e-12, abs=0)
        slope = (expected(u + 1e-4) - expected(u - 1e-4)) / 2e-4
        assert objective.gradient(np.array([u], float))[0] == pytest.approx(slope, abs=1e-6)


def test_the_rounding_error_of_a_long_sum_is_no_gain():
    """n·max|x| − Σ|x| is zero where all are equal, but each addition errs the same way."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(750))
    m.cost = pyo.Objective(expr=750 * dc.norm_inf(m.x) - dc.norm1(m.x))
    evaluate = Evaluator(compile_model(m).problem)
    levels = np.random.default_rng(0).uniform(1e18, 1e19, 100)
    assert min(evaluate(np.full(750, level)).objective for level in levels) >= 0
