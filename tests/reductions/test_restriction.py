"""A restriction is the same problem in fewer variables."""

import random
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from random_models import tree
from support import model_with, solve, status

import pyomo_dc as dc
from pyomo_dc.algebra.functions import Function, Functions
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.reductions.presolve.compaction import Compaction
from pyomo_dc.reductions.reduction import Solution
from pyomo_dc.reductions.restriction import Restrictions
from pyomo_dc.solve import attempt


def objective_at(problem, x):
    return Function(problem.graph, problem.objective, problem.size)(x)


def slacks_at(problem, x):
    return problem.rows.upper - Functions.of_rows(problem)(x)


@pytest.mark.parametrize("seed", range(60))
def test_a_restriction_has_the_values_of_the_whole(seed):
    rng, draw = random.Random(seed), np.random.default_rng(seed)
    m = model_with(p=(0.5, 4))
    m.x = pyo.Var(range(8), bounds=(-2, 2))

    def term():
        variables = rng.sample(list(m.x.values()), 2)
        return tree(rng, variables, 3, positive=m.p) + variables[0] * variables[1]

    m.rows = pyo.Constraint(range(6), rule=lambda m, i: term() <= i)
    m.cost = pyo.Objective(expr=sum(term() for _ in range(4)))
    whole = compile_model(m).problem
    x, columns = draw.uniform(*whole.box), np.sort(draw.choice(whole.size, 3, replace=False))
    restriction = Restrictions(whole).to(columns, x)
    part, z = restriction.problem, draw.uniform(*restriction.problem.box)
    moved, kept = restriction.backward(Solution(z)).x, part.rows.origin[part.rows.origin >= 0]
    assert part.size == 3 and restriction.forward(moved) == pytest.approx(z)
    assert slacks_at(part, z)[: len(kept)] == pytest.approx(slacks_at(whole, moved)[kept], rel=1e-9, abs=1e-9)
    assert np.delete(slacks_at(whole, moved), kept) == pytest.approx(np.delete(slacks_at(whole, x), kept))
    offsets = [objective_at(whole, at) - objective_at(part, at[columns]) for at in (x, moved)]
    assert offsets[0] == pytest.approx(offsets[1], abs=1e-9 * (1 + abs(objective_at(whole, x))))


def chain(length):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(length), bounds=(1, 2))
    m.cost = dc.DCObjective(sum(pyo.exp(x) for x in m.x.values()), sum(x**2 for x in m.x.values()))
    m.rows = pyo.Constraint(range(length - 1), rule=lambda m, i: pyo.log(m.x[i] * m.x[i + 1] + 1) <= 1)
    return compile_model(m).problem


def test_a_restriction_holds_only_what_its_variables_touch():
    part = Restrictions(chain(500)).to(np.array([100, 101]), np.full(500, 1.5)).problem
    assert (part.rows.origin.tolist(), len(part.graph)) == ([99, 100, 101], 5)
    assert (part.objective.size, part.declared.quadratic) == (4, {(0, 0): 1, (1, 1): 1})


def test_a_function_that_a_fixed_zero_cancels_keeps_its_domain():
    m = model_with(x=(-1, 1), y=(0, 1))
    m.cost = pyo.Objective(expr=m.x + m.y * pyo.log(m.x))
    part = Restrictions(compile_model(m).problem).to(np.array([0]), np.zeros(2)).problem
    assert part.objective.is_affine and part.graph.has_a_domain(part.rows.terms)


def test_a_row_with_no_value_is_not_compacted_away():
    m = model_with(x=(0, 1), y=(0, 0), unused=(2, 2))
    m.row, m.cost = pyo.Constraint(expr=pyo.log(m.y) <= 1), pyo.Objective(expr=m.x)
    problem = compile_model(m).problem
    compact = Compaction(replace(problem, objective=problem.objective * 2)).problem
    assert (compact.size, len(compact.rows)) == (2, 1)
    assert status(solve(m)) == "infeasible"


def test_the_search_sees_no_settled_variable(monkeypatch):
    m = model_with(fixed=(3, 3), x=(-2, 2), twice=(-9, 9), n=(-3, 3, pyo.Integers), slack=(0, 50))
    m.alias = pyo.Constraint(expr=m.twice == 2 * m.x)
    m.room = pyo.Constraint(expr=m.x**2 + m.n + m.slack == 2)
    m.cost = pyo.Objective(expr=m.fixed * m.twice * m.n)
    sizes, parts = [], attempt.Parts
    monkeypatch.setattr(
        attempt, "Parts", lambda task, *more: sizes.append(task.problem.size) or parts(task, *more)
    )
    assert solve(m, strategy="global").problem.upper_bound == pytest.approx(-36)
    assert sizes == [2]
    assert [v.value for v in (m.fixed, m.x, m.twice, m.n, m.slack)] == pytest.approx([3, 2, 4, -3, 1])
