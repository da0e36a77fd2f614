"""Tangents that keep the active pieces, with no solver."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.algebra.functions import Function
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.dc.builders import full_program, light_program
from pyomo_dc.dc.structure import Structure

POINTS = np.random.default_rng(0).normal(size=(7, 2)).tolist()
NO_PENALTY = np.zeros(0)


def table(x, distance=lambda a, b: a**2 + b**2):
    return [[distance(x[2 * j] - p, x[2 * j + 1] - q) for j in range(3)] for p, q in POINTS]


def usual_split(rows):
    return sum(map(sum, rows)), sum(dc.maximum(sum(row[:j] + row[j + 1 :]) for j in range(3)) for row in rows)


def squares(x):
    return [(p * x[0] + q * x[1] - 1) ** 2 for p, q in POINTS]


def trimmed(losses):
    return sum(losses), dc.sum_largest(losses, 3)


FUNCTIONS = {
    "nearest": lambda x: sum(map(dc.minimum, table(x))),
    "nearest by norms": lambda x: sum(map(dc.minimum, table(x, lambda *es: dc.norm2(es)))),
    "nearest by a tilted quadratic": lambda x: sum(
        map(dc.minimum, table(x, lambda a, b: a**2 + a * b + b**2))
    ),
    "the usual split": lambda x: usual_split(table(x)),
    "trimmed squares": lambda x: trimmed(squares(x)),
    "trimmed clustering": lambda x: trimmed(list(map(dc.minimum, table(x)))),
    "the smallest": lambda x: -dc.sum_largest([-e for e in squares(x)], 4),
    "capped": lambda x: sum(dc.minimum(abs(v), 0.5) for v in x),
    "capped, as declared": lambda x: (dc.norm1(x), sum(dc.pos(abs(v) - 0.5) for v in x)),
    "logarithmic": lambda x: sum(pyo.log(1 + 3 * abs(v)) for v in x),
    "Cauchy": lambda x: sum(pyo.log(1 + e) for e in squares(x)),
    "a sum of the largest alone": lambda x: (dc.norm1(x), dc.sum_largest([abs(v) for v in x], 2)),
}


def structure_of(name):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6))
    function = FUNCTIONS[name](list(m.x.values()))
    m.cost = dc.DCObjective(*function) if isinstance(function, tuple) else pyo.Objective(expr=function)
    return Structure(compile_model(m).problem)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_model_is_convex_lies_above_and_touches(name):
    structure, rng = structure_of(name), np.random.default_rng(1)
    program, problem = light_program(structure), structure.problem
    f = Function(problem.graph, problem.objective, problem.size)
    assert program.is_plain and program.terms.size
    for x, a, b in rng.normal(size=(20, 3, 6)):
        tangent = program.tangent(x, rng)
        here, at_a, at_b, between = (program.merit(z, NO_PENALTY, tangent) for z in (x, a, b, (a + b) / 2))
        assert here == pytest.approx(f(x)) == program.merit(x, NO_PENALTY)
        assert at_a >= f(a) - 1e-9 and between <= (at_a + at_b) / 2 + 1e-9


@pytest.mark.parametrize(
    "name",
    ["nearest", "nearest by a tilted quadratic", "the usual split", "trimmed squares", "capped, as declared"],
)
def test_the_model_is_the_function_itself_until_another_piece_takes_over(name):
    program, rng = light_program(structure_of(name)), np.random.default_rng(2)
    x = rng.normal(size=6)
    near = x + 1e-3 * rng.normal(size=6)
    model = program.merit(near, NO_PENALTY, program.tangent(x, rng))
    assert model == pytest.approx(program.merit(near, NO_PENALTY), abs=1e-12)


@pytest.mark.parametrize("name", ["nearest", "the usual split"])
def test_each_distance_occurs_once(name):
    program = light_program(structure_of(name))
    graph, h = program.problem.graph, program.objective.h
    assert program.objective.g.is_constant and program.terms.size == 7 * 3 * 2
    assert sum(arg.size for k in h.nodes for arg in graph[k].args) == 7 * 3 * 2


def test_the_papers_program_keeps_a_declared_split():
    assert not full_program(structure_of("the usual split")).terms.size
    assert full_program(structure_of("nearest")).terms.size


def test_a_row_keeps_its_active_piece():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    m.near_one = pyo.Constraint(expr=dc.minimum((m.x[0] - 3) ** 2, (m.x[1] + 3) ** 2) <= 1)
    program = light_program(Structure(compile_model(m).problem))
    tangent = program.tangent(np.array([1.0, 1.0]), np.random.default_rng(0))
    assert program.violations(np.array([0.0, -3.0]), tangent) == pytest.approx([8.0])
    assert program.violations(np.array([2.5, 50.0]), tangent) == [0.0]
