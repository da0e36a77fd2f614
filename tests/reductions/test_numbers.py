"""The reductions of bounds, domains and units, with no solver."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from random_models import random_model
from support import model_with
from twins import twin_of

from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.reductions.bounds import FarBounds, TightBounds
from pyomo_dc.reductions.domains import MARGIN, Domains, Margins
from pyomo_dc.reductions.reduction import Exactness, Solution
from pyomo_dc.reductions.scales import estimate_scales
from pyomo_dc.reductions.scaling import Scaling


def problem_and_scales(model):
    compiled = compile_model(model)
    return compiled.problem, estimate_scales(compiled.problem, compiled.start)


def circuit():
    """A capacitance of nanofarads, a resistance of megohms and a power of gigawatts."""
    m = model_with(c=(0, 1e9), r=(-1e15, 1e15), p=(0, None))
    m.cost = pyo.Objective(expr=1e9 * m.c + 1e-6 * m.r + 1e-9 * m.p)
    m.rows = pyo.ConstraintList()
    for row in (m.c >= 2e-9, m.r * m.c >= 5e-3, m.p >= 3e9):
        m.rows.add(row)
    return m


def test_magnitudes_come_from_coefficients_and_not_from_bounds_that_mean_none():
    _, scales = problem_and_scales(circuit())
    assert np.log10(scales.magnitude) == pytest.approx(np.log10([2e-9, 2.5e6, 3e9]), abs=1)


def test_far_bounds_are_dropped_and_noticed_when_crossed():
    problem, scales = problem_and_scales(circuit())
    dropped = FarBounds(problem, scales, kept=np.array([False, False, False]))
    assert dropped.exactness is Exactness.RELAXATION
    assert (dropped.problem.lower.tolist(), dropped.problem.upper.tolist()) == (
        [0, -math.inf, 0],
        [math.inf] * 3,
    )
    assert dropped.crossed_by(np.array([1, -2e15, 1e30])).tolist() == [False, True, False]
    assert FarBounds(problem, scales, kept=np.array([True, True, False])).exactness is Exactness.EXACT


def test_scaling_brings_coefficients_near_one_by_powers_of_two():
    scaling = Scaling(*problem_and_scales(circuit()))
    problem = scaling.problem
    numbers = [*problem.objective.coefficients(), *problem.rows.matrix.data, *problem.rows.lower]
    assert all(1e-2 < abs(number) < 1e3 for number in numbers)
    assert all(math.frexp(factor)[0] == 0.5 for factor in (*scaling.units, *scaling.row_factors))


def test_a_tidy_problem_keeps_its_units():
    m = model_with(x=(0, 40), y=(-3, 3), n=(0, 9, pyo.Integers))
    m.cost = pyo.Objective(expr=m.x + m.y**2 + pyo.exp(m.y) - m.n)
    m.row = pyo.Constraint(expr=2 * m.x + m.y * m.n >= 7)
    scaling = Scaling(*problem_and_scales(m))
    assert {*scaling.units, *scaling.row_factors, scaling.objective_factor} == {1}


@pytest.mark.parametrize(
    ("tidy", "size", "is_kept"), [(30, 1e-3, True), (30, 1e-5, False), (2, 1e-3, False), (0, 0.02, True)]
)
def test_a_small_variable_keeps_its_unit_only_if_it_is_a_mild_exception(tidy, size, is_kept):
    m = model_with(small=(0, size))
    m.x = pyo.Var(range(tidy), bounds=(0, 1))
    m.row = pyo.Constraint(expr=m.small / size + sum(m.x.values()) <= 1)
    assert ({*Scaling(*problem_and_scales(m)).units} == {1}) is is_kept


def test_a_far_product_is_multiplied_out_only_after_the_shift():
    m = model_with(x=(1e8 - 1, 1e8 + 1, pyo.Integers), y=(1e8 - 1, 1e8 + 1))
    m.cost = pyo.Objective(expr=(m.x - 1e8) * (m.y - 1e8))
    problem, scales = problem_and_scales(m)
    scaling = Scaling(problem, scales)
    assert not problem.objective.quadratic and not scaling.problem.objective.nodes
    assert Evaluator(scaling.problem).objective(scaling.forward(np.array([1e8 - 1, 1e8 + 0.5]))) == -0.5


def test_a_big_m_does_not_set_the_unit_of_its_row():
    m = model_with(x=(0, 5), on=(0, 1, pyo.Binary))
    m.row = pyo.Constraint(expr=1e-9 * m.x + m.on <= 1)
    assert Scaling(*problem_and_scales(m)).problem.rows.matrix.data.min() > 1e-3


@pytest.mark.parametrize("seed", range(60))
def test_scaling_keeps_every_value(seed):
    twin = twin_of(tidy := random_model(seed, integer_only=False), random.Random(seed))
    problem, scales = problem_and_scales(twin.model)
    scaling, order = Scaling(problem, scales), [v.index() for v in compile_model(twin.model).variables]
    before, after = Evaluator(problem), Evaluator(scaling.problem)
    for draw in np.random.default_rng(seed).uniform(
        0.1, 0.9, (5, len(list(tidy.component_data_objects(pyo.Var))))
    ):
        x = (np.array(twin.origins) + np.array(twin.units) * draw)[order]
        z = scaling.forward(x)
        assert scaling.backward(Solution(z)).x == pytest.approx(x, rel=1e-15)
        expected = pytest.approx(before.objective(x), rel=1e-5, abs=1e-5 * twin.cost_unit, nan_ok=True)
        assert after.objective(z) / scaling.objective_factor == expected
        excess = [e.feasibility.excess(e.feasibility.values(p)) for e, p in ((before, x), (after, z))]
        assert excess[1] == pytest.approx(excess[0] * scaling.row_factors, rel=1e-5, abs=1e-4)


def test_tight_bounds_pass_through_functions():
    m = model_with(h=(0, None), n=(2, 3, pyo.Integers))
    m.row = pyo.Constraint(expr=-pyo.log10(m.h) == 4 + 2 * m.n)
    tight = TightBounds(*problem_and_scales(m)).problem
    assert tight.lower[0] <= 1e-10 and tight.upper[0] >= 1e-8
    assert (tight.lower[0], tight.upper[0]) == pytest.approx((1e-10, 1e-8), rel=1e-9, abs=0)


def test_closed_domains_are_exact_and_margins_are_a_restriction():
    m = model_with(x=(-5, 5), y=(-5, 5), n=(-5, 5, pyo.Integers))
    m.cost = pyo.Objective(expr=pyo.log(m.x) + pyo.sqrt(m.x + m.y) + pyo.log(m.n))
    closed = Domains(compile_model(m).problem)
    assert (closed.exactness, closed.problem.lower.tolist(), len(closed.problem.rows)) == (
        Exactness.EXACT,
        [0, -5, 0],
        1,
    )
    inside = Margins(closed.problem)
    assert (inside.exactness, inside.problem.lower.tolist()) == (Exactness.RESTRICTION, [MARGIN, -5, 1])
    assert Margins(inside.problem).exactness is Exactness.EXACT


@pytest.mark.parametrize(("least", "exactness"), [(-1, Exactness.RESTRICTION), (0, Exactness.EXACT)])
def test_a_variable_power_loses_negative_bases(least, exactness):
    m = model_with(x=(least, 2), y=(1, 3))
    m.cost = pyo.Objective(expr=m.x**m.y)
    compiled = compile_model(m)
    assert Domains(compiled.problem, compiled.bases_of_variable_powers).exactness is exactness
