"""Each reduction on its own, with no solver."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from support import model_with

import pyomo_dc as dc
from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.reductions.epigraph import Epigraph
from pyomo_dc.reductions.objective_variables import ObjectiveVariables
from pyomo_dc.reductions.ordered_sets import OrderedSets
from pyomo_dc.reductions.reduction import Chain, Exactness, Reduction, Solution
from pyomo_dc.reductions.unused import EmptyRows, UnusedVariables


def problem_of(model):
    return compile_model(model).problem


def back(reduction, x):
    return reduction.backward(Solution(np.array(x, dtype=float))).x


def nothing(problem):
    return np.zeros(problem.size, dtype=bool)


class Affine(Reduction):
    def __init__(self, problem, factor, offset, exactness):
        super().__init__(problem)
        self.objective_factor, self.offset, self.exactness = factor, offset, exactness

    def forward(self, x):
        return self.objective_factor * x + self.offset

    def backward(self, solution):
        return Solution((solution.x - self.offset) / self.objective_factor)


def test_a_chain_unwinds_in_reverse_and_is_only_as_exact_as_its_steps():
    chain = Chain(problem_of(model_with(x=(0, 1))))
    chain.append(Affine(chain.problem, 2, 1, Exactness.EXACT))
    assert chain.exactness is Exactness.EXACT
    chain.append(Affine(chain.problem, 3, 5, Exactness.RELAXATION))
    assert (chain.forward(np.ones(1)), back(chain, [14]), chain.objective_factor) == (14, 1, 6)
    assert chain.exactness is Exactness.RELAXATION
    chain.append(Affine(chain.problem, 1, 0, Exactness.RESTRICTION))
    assert chain.exactness == Exactness.RELAXATION | Exactness.RESTRICTION


def test_nested_objective_variables_get_their_values_back():
    m = model_with(z=(None, None), w=(None, None), x=(-3, 3))
    m.cost = pyo.Objective(expr=2 * m.z)
    m.outer, m.inner = pyo.Constraint(expr=m.z == 3 * m.w + m.x), pyo.Constraint(expr=m.w >= m.x**2)
    problem = problem_of(m)
    reduction = ObjectiveVariables(problem, nothing(problem))
    assert (len(reduction.problem.rows), len(problem.rows)) == (0, 2)
    assert back(reduction, [0, 0, 2]).tolist() == [14, 4, 2]
    assert Evaluator(reduction.problem)(np.array([0, 0, 2.0])).objective == 28


@pytest.mark.parametrize(("is_equality", "replaced"), [(True, 1), (False, 0)])
def test_a_bound_on_an_objective_variable_still_holds(is_equality, replaced):
    m = model_with(z=(1, None), x=(-3, 3))
    m.cost = pyo.Objective(expr=m.z)
    m.row = pyo.Constraint(expr=m.z == m.x**2 if is_equality else m.z >= m.x**2)
    reduction = ObjectiveVariables(problem := problem_of(m), nothing(problem))
    assert len(reduction.definitions) == replaced
    assert Evaluator(reduction.problem)(np.array([1, 0.5])).is_feasible != is_equality


def test_unused_variables_are_fixed_near_their_start():
    m = model_with(x=(0, 9), unused=(2, 5, pyo.Integers), kept=(0, 9))
    m.cost = pyo.Objective(expr=pyo.sin(m.x))
    reduced = UnusedVariables(problem_of(m), np.array([1, 3.4, 1]), np.array([False, False, True])).problem
    assert (reduced.lower.tolist(), reduced.upper.tolist()) == ([0, 3, 0], [9, 3, 9])


def test_rows_keep_their_origin_when_empty_ones_go():
    m = model_with(x=(0, 9), fixed=(0, 9))
    m.fixed.fix(1)
    m.rows = pyo.ConstraintList()
    for row in (m.fixed <= 2, m.x <= 4, m.x**2 <= np.inf, m.x**2 >= 1):
        m.rows.add(row)
    assert EmptyRows(problem_of(m)).problem.rows.origin.tolist() == [1, 3]


@pytest.mark.parametrize("bounds", [(-1, 1), (None, None)], ids=str)
@pytest.mark.parametrize("level", [1, 2])
def test_ordered_sets_admit_exactly_the_points_with_neighbouring_nonzeros(level, bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=bounds)
    m.sos = pyo.SOSConstraint(var=m.x, sos=level)
    compiled = compile_model(m)
    reduction = OrderedSets(compiled.problem, compiled.ordered_sets)
    evaluate, windows = Evaluator(reduction.problem), np.eye(reduction.problem.size - 3)
    for x in itertools.product([-1, 0, 1], repeat=3):
        is_allowed = not any(x) or np.ptp(np.flatnonzero(x)) < level
        assert any(evaluate(np.append(x, window)).is_feasible for window in windows) == is_allowed
        assert back(reduction, np.append(x, windows[0])).tolist() == list(x)


def test_an_epigraph_is_smooth_and_has_the_same_value_at_its_best():
    m = model_with(x=(-3, 3), y=(-3, 3))
    m.cost = pyo.Objective(expr=abs(m.x) + dc.maximum(m.x, m.y) + dc.sum_largest([m.x, m.y, 1], 2))
    epigraph = Epigraph(problem_of(m))
    assert epigraph.problem.is_linear
    evaluate = Evaluator(epigraph.problem)
    for m.x.value, m.y.value in np.random.default_rng(0).uniform(-3, 3, (20, 2)).tolist():
        lifted = evaluate(epigraph.forward(x := np.array([m.x.value, m.y.value])))
        assert lifted.is_feasible and lifted.objective == pytest.approx(m.cost())
        assert not evaluate(lifted.x - 0.1 * (np.arange(len(lifted.x)) == 2)).beats(lifted)
        assert back(epigraph, lifted.x).tolist() == x.tolist()
