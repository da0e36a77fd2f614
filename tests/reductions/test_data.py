"""The reductions for models with data, with no solver."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import model_with

import pyomo_dc as dc
from pyomo_dc.algebra.functions import Function
from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.reductions.defined_variables import DefinedVariables
from pyomo_dc.reductions.presolve.aliases import Aliases
from pyomo_dc.reductions.reduction import Solution
from pyomo_dc.reductions.scales import estimate_scales
from pyomo_dc.reductions.tall_squares import TallSquares

RNG = np.random.default_rng(0)
INPUTS, OUTPUTS = RNG.normal(size=(40, 3)), RNG.normal(size=40)


def regression(bounds=(None, None)):
    """Each residual is defined through a fitted value."""
    m = pyo.ConcreteModel()
    m.w, m.fitted, m.r = pyo.Var(range(3)), pyo.Var(range(40)), pyo.Var(range(40), bounds=bounds)
    m.fit = pyo.Constraint(range(40), rule=lambda m, i: m.fitted[i] == INPUTS[i] @ list(m.w.values()))
    m.error = pyo.Constraint(range(40), rule=lambda m, i: 2 * m.r[i] == OUTPUTS[i] - m.fitted[i])
    return m, [r**2 for r in m.r.values()]


def substituted(model):
    problem = compile_model(model).problem
    return DefinedVariables(problem, kept=np.zeros(problem.size, dtype=bool))


def assert_same_function(reduction):
    for z in RNG.normal(size=(3, reduction.problem.size)):
        reduced = Evaluator(reduction.problem)(z)
        original = Evaluator(reduction.original)(reduction.backward(Solution(reduced.x)).x)
        assert original.is_feasible == reduced.is_feasible
        assert original.objective == pytest.approx(reduced.objective)


def test_residuals_go_and_the_declared_split_follows():
    m, squares = regression()
    m.cost = dc.DCObjective(sum(squares) + dc.norm1(m.r), dc.sum_largest(squares, 5))
    reduction = substituted(m)
    problem = reduction.problem
    assert (problem.free.sum(), len(problem.rows)) == (3, 0)
    assert_same_function(reduction)
    at_zero = Function(problem.graph, problem.declared, problem.size)(np.zeros(problem.size))
    assert at_zero == pytest.approx(np.sort(OUTPUTS**2 / 4)[-5:].sum())


def test_the_bounds_of_a_residual_become_a_row():
    m, squares = regression(bounds=(-50, 50))
    m.cost = pyo.Objective(expr=sum(squares))
    reduction = substituted(m)
    assert not reduction.problem.free[list(reduction.definitions)].any() and len(reduction.definitions) >= 40
    assert_same_function(reduction)
    assert not Evaluator(reduction.problem)(np.full(reduction.problem.size, 1e3)).is_feasible


def test_a_named_distance_goes_into_its_minimum():
    m = pyo.ConcreteModel()
    m.c, m.d = pyo.Var(range(2)), pyo.Var(range(2), domain=pyo.NonNegativeReals)
    m.distance = pyo.Constraint(range(2), rule=lambda m, j: m.d[j] == (m.c[j] - j - 1) ** 2)
    m.cost = pyo.Objective(expr=dc.minimum(m.d))
    reduction = substituted(m)
    assert len(reduction.problem.rows) == 0
    assert_same_function(reduction)


@pytest.mark.parametrize("use", [lambda m: m.v * m.x, lambda m: m.v, lambda m: m.n**2])
def test_factors_costs_and_integers_stay(use):
    m = pyo.ConcreteModel()
    m.v, m.x, m.n = pyo.Var(), pyo.Var(bounds=(1, 2)), pyo.Var(domain=pyo.Integers)
    m.row = pyo.Constraint(expr=m.v + m.x + m.n == 1)
    m.cost = pyo.Objective(expr=use(m))
    assert substituted(m).definitions == {}


@pytest.mark.parametrize("is_deficient", [False, True])
def test_tall_squares_keep_their_value_in_a_few_terms(is_deficient):
    m, inputs = pyo.ConcreteModel(), INPUTS[:, [0, 1, 1 if is_deficient else 2]] * [1e-6, 1, 1e6]
    m.w, m.level = pyo.Var(range(3)), pyo.Var()
    errors = [row @ list(m.w.values()) - y for row, y in zip(inputs, OUTPUTS, strict=True)]
    m.cost = pyo.Objective(expr=sum((1 + i) * e**2 + (m.level - i - 1) ** 2 for i, e in enumerate(errors)))
    m.close = pyo.Constraint(expr=sum(e**2 for e in errors) <= 5)
    reduction = TallSquares(compile_model(m).problem)
    assert reduction.problem.objective.size <= 4 and reduction.problem.rows.terms[0].size <= 3
    before, after = Evaluator(reduction.original), Evaluator(reduction.problem)
    for x in RNG.normal(size=(3, 4)) * [1e6, 1, 1e-6, 1]:
        assert after(x).objective == pytest.approx(before(x).objective, rel=1e-12)
        excess = [side.feasibility.values(x) - side.problem.rows.upper for side in (before, after)]
        assert excess[1] == pytest.approx(excess[0], rel=1e-12)


def test_squares_inside_a_maximum_stay():
    m, squares = regression()
    m.cost = pyo.Objective(expr=sum(squares) - dc.sum_largest(squares, 5))
    problem = substituted(m).problem
    assert TallSquares(problem).problem is problem


def test_a_power_series_sets_no_scale():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(60))
    series = [sum(t**i * (x - 1) for i, x in m.x.items()) for t in np.linspace(0.05, 1, 20).tolist()]
    m.cost = pyo.Objective(expr=dc.norm1(series))
    magnitude = estimate_scales(compile_model(m).problem, np.zeros(60)).magnitude
    assert magnitude == pytest.approx(np.ones(60))


@pytest.mark.parametrize(
    "definition", [lambda m: pyo.exp(m.a) + m.b, lambda m: m.a + m.b + 1, lambda m: m.a + 1]
)
def test_substitution_keeps_a_product_that_stands_only_in_h(definition):
    m = model_with(r=(None, None), y=(-2, 2), a=(-2, 2), b=(-2, 2))
    m.named = pyo.Constraint(expr=m.r == definition(m))
    h = m.r**2 + m.r * m.y + 2 * m.y**2
    m.cost = dc.DCObjective(2 * m.r**2 + m.r * m.y + m.y**2 + m.y, h)
    m.y.value, m.a.value, m.b.value = 0.5, 1.5, -1
    m.r.value = pyo.value(definition(m))
    compiled = compile_model(m)
    reduced = DefinedVariables(compiled.problem, np.zeros(4, dtype=bool)).problem
    for problem in (reduced, Aliases(compiled.problem, np.ones(4)).problem):
        assert Function(problem.graph, problem.declared, 4)(compiled.start) == pytest.approx(pyo.value(h))
