"""Cones and perspectives are known for convex; their look-alikes are not."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import model_with, solve, status, violation

from pyomo_dc.algebra.functions import Functions
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.dc.cones import with_norms
from pyomo_dc.dc.structure import Structure


def problem_with(row):
    m = model_with(x=(-2, 2), w=(-1, 3), y=(0, 4), z=(0, 1), n=(-3, 0))
    m.row = pyo.Constraint(rule=row)
    return compile_model(m).problem


def hull(m):
    share = m.z + 1e-6
    return share * ((m.x / share) ** 2 - pyo.log(1 + m.y / share)) <= 0


CONES = [
    lambda m: m.x**2 <= m.y * m.z,
    lambda m: m.x**2 + (m.w - m.x + 1) ** 2 <= 4 * m.y**2,
    lambda m: m.x**2 + m.x * m.w + m.w**2 + 0.5 <= m.n**2,
    lambda m: m.x**2 + m.y * m.n <= 0,
    lambda m: -m.y * m.z <= -0.5,
    lambda m: m.x**2 + (m.y - m.z) ** 2 <= (m.y + m.z) ** 2,
    lambda m: m.x**2 + (m.y + m.n) ** 2 <= (m.y - m.n) ** 2,
]
PERSPECTIVES = [
    hull,
    lambda m: m.y * pyo.log(m.y / (m.z + 1)) <= m.x,
    lambda m: (m.z + 0.5) * pyo.exp((m.x - 1) / (m.z + 0.5)) <= m.y,
]
LOOK_ALIKES = [
    lambda m: m.x**2 <= m.y * m.w,
    lambda m: m.x**2 <= m.w**2,
    lambda m: m.x**2 <= m.y * m.z + 1,
    lambda m: m.x**2 <= m.y * m.z + m.w,
    lambda m: m.x**2 == m.y * m.z,
    lambda m: m.x**2 + m.y * m.z <= 1,
    lambda m: m.y * m.z + m.y * m.w >= 1,
    lambda m: (m.z + 1) * pyo.log(1 + m.y / (m.z + 1)) <= 1,
    lambda m: (m.z + 1) * pyo.exp(m.x / (m.z + 2)) <= m.y,
    lambda m: (m.z + 1) * pyo.exp(m.x / (m.z + 1) + m.w) <= m.y,
    lambda m: (m.w + 0.5) * pyo.exp(m.x / (m.w + 0.5)) <= m.y,
]


@pytest.mark.parametrize("row", CONES)
def test_a_cone_is_convex_and_its_norm_has_the_same_points(row):
    problem = problem_with(row)
    normed = with_norms(problem)
    assert Structure(problem).is_convex
    assert Structure(normed).curvature.is_convex(normed.rows.body(0))
    before, after = Functions.of_rows(problem), Functions.of_rows(normed)
    points = np.random.default_rng(0).uniform(*problem.box, (300, problem.size))
    inside = [bool(before(x) <= problem.rows.upper) for x in points]
    assert inside == [bool(after(x) <= normed.rows.upper) for x in points]
    assert 0 < sum(inside) < len(inside)


@pytest.mark.parametrize("row", PERSPECTIVES)
def test_a_perspective_is_convex(row):
    problem = problem_with(row)
    assert Structure(problem).is_convex
    body = Functions.of_rows(problem)
    for a, b in np.random.default_rng(0).uniform(*problem.box, (300, 2, problem.size)):
        assert body((a + b) / 2) <= (body(a) + body(b)) / 2 + 1e-9


@pytest.mark.parametrize("row", LOOK_ALIKES)
def test_a_look_alike_is_not(row):
    assert not Structure(problem_with(row)).is_convex


@pytest.mark.parametrize("backend", ["auto", "scip", "oa"])
@pytest.mark.parametrize("strategy", ["search", "descent"])
def test_perspective_cones_are_proved_without_spatial_branching(backend, strategy):
    """k equal shares of 1 cost 1/k, and 0.1 each to open."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(5), bounds=(0, 1)), pyo.Var(range(5), bounds=(0, None))
    m.z = pyo.Var(range(5), domain=pyo.Binary)
    m.cone = pyo.Constraint(range(5), rule=lambda m, i: m.x[i] ** 2 <= m.y[i] * m.z[i])
    m.link = pyo.Constraint(range(5), rule=lambda m, i: m.x[i] <= m.z[i])
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.cost = pyo.Objective(expr=sum(m.y.values()) + 0.1 * sum(m.z.values()))
    results = solve(m, convex_only=True, backend=backend, strategy=strategy, time_limit=20)
    assert status(results) == "optimal"
    assert pyo.value(m.cost) == pytest.approx(1 / 3 + 0.3, rel=1e-4)
    assert violation(m) < 1e-6


def test_the_least_perimeter_of_an_area_is_proved():
    m = model_with(a=(0.1, 100), b=(0.1, 100))
    m.area, m.cost = pyo.Constraint(expr=m.a * m.b >= 6), pyo.Objective(expr=2 * m.a + m.b)
    assert status(solve(m, convex_only=True)) == "optimal"
    assert pyo.value(m.cost) == pytest.approx(4 * math.sqrt(3))
