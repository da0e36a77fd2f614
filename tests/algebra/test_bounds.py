"""Implied bounds never cut off a point."""

import random
from dataclasses import replace
from fractions import Fraction

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from random_models import tree
from scipy.sparse import csr_array
from support import model_with, value

from pyomo_dc.algebra.contraction import Contractor, contract
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.interval import Interval
from pyomo_dc.algebra.intervals import Intervals
from pyomo_dc.algebra.operators.functions import UNIVARIATES
from pyomo_dc.algebra.operators.powers import power
from pyomo_dc.algebra.propagation import Propagator
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.compile.compiler import compile_model

FUNCTIONS = UNIVARIATES | {f"power {p}": power(p) for p in (-3, -2, -1, -0.5, 0.5, 1.5, 2, 3)}


def tightened(weights, side, lower, upper):
    propagator = Propagator(
        csr_array([weights]), np.array([side]), np.array([side]), np.zeros(len(weights), bool)
    )
    return propagator.tighten(np.array(lower, float), np.array(upper, float))


@pytest.mark.parametrize("seed", range(20))
def test_linear_bounds_enclose_the_exact_ones_and_a_wide_term_costs_no_digits(seed):
    rng = np.random.default_rng(seed)
    weights, others, side = rng.normal(size=4), rng.normal(size=3), rng.normal()
    lower, upper = tightened(weights, side, [-1e9, *others], [1e9, *others])
    rest = sum(Fraction(w) * Fraction(x) for w, x in zip(weights[1:], others, strict=True))
    assert Fraction(lower[0]) <= (Fraction(side) - rest) / Fraction(weights[0]) <= Fraction(upper[0])
    assert upper[0] - lower[0] < 1e-11


def test_round_numbers_give_exact_bounds():
    lower, upper = tightened([1.0, 10.0], 10.0, [-np.inf, 1], [np.inf, 1])
    assert lower[0] == upper[0] == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_preimage_holds_every_point_with_that_value(name):
    function, rng = FUNCTIONS[name], np.random.default_rng(0)
    low, t, high = np.sort(rng.uniform(-3, 3, (300, 3))).T
    inside = Intervals(t, t).within(function.domain)
    low, t, high = low[inside], t[inside], high[inside]
    with np.errstate(all="ignore"):
        values = function.image(Intervals(t, t)) + Intervals(-rng.random(len(t)), rng.random(len(t)))
        assert function.preimage(values, Intervals(low, high).clipped(function.domain)).holds(t).all()


@pytest.mark.parametrize("seed", range(100))
def test_contraction_keeps_a_point_that_meets_the_rows(seed):
    rng = random.Random(seed)
    m = model_with(x=(-3, 3), y=(None, None), p=(0.5, 4))
    m.x.value, m.y.value, m.p.value = rng.uniform(-3, 3), rng.uniform(-3, 3), rng.uniform(0.5, 4)
    m.rows = pyo.ConstraintList()
    for body in (tree(rng, [m.x, m.y], 3, positive=m.p) for _ in range(3)):
        if abs(level := value(body)) < 1e6:
            m.rows.add((level - 1e-7, body, level + 1e-7))
    compiled = compile_model(m)
    lower, upper = contract(compiled.problem).box
    assert ((lower <= compiled.start) & (compiled.start <= upper)).all()


def test_contraction_finds_a_contradiction_through_functions():
    m = model_with(x=(None, None), y=(None, None))
    m.disc, m.far = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1), pyo.Constraint(expr=pyo.exp(m.x * m.y) >= 3)
    problem = compile_model(m).problem
    assert contract(problem) is None
    assert contract(replace(problem, rows=problem.rows.select(np.array([1])))) is not None


def test_a_sine_keeps_a_tiny_value_and_its_sign_at_pi():
    sine = UNIVARIATES["sin"].image
    assert sine(Intervals.of(Interval(1e-20, 2e-20))).item() == Interval(1e-20, 2e-20)
    assert sine(Intervals.of(Interval(np.pi, 2 * np.pi))).item().sign == -1


@pytest.mark.parametrize("seed", range(5))
def test_many_products_have_the_range_of_their_sum(seed):
    rng = np.random.default_rng(seed)
    ends = np.sort(rng.choice([-3.0, -1.0, 0.0, 0.5, 2.0], (2, 20)), axis=0)
    ends[1, 0] = np.inf if seed % 2 else ends[1, 0]
    ranges = Ranges(Graph(), *ends)
    terms = {(i, j): rng.normal() for j in range(20) for i in range(j + 1)}
    whole, parts = (
        ranges.of_each(Forms.of([Form(quadratic=terms)])).item(),
        [ranges.pair(p) * weight for p, weight in terms.items()],
    )
    assert (whole.lower, whole.upper) == pytest.approx(
        (sum(p.lower for p in parts), sum(p.upper for p in parts))
    )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_enclosures_hold_the_value_and_both_derivatives(name):
    function, rng = FUNCTIONS[name], np.random.default_rng(0)
    low, t, high = np.sort(rng.uniform(-3, 3, (3000, 3))).T
    low, high = np.where(rng.random(3000) < 0.1, -np.inf, low), np.where(rng.random(3000) < 0.1, np.inf, high)
    inside, symbol = Intervals(t, t).within(function.domain), casadi.SX.sym("t")
    reach, formula = (
        Intervals(low, high).clipped(function.domain)[inside],
        function.in_casadi(casadi, [symbol]),
    )
    for enclosure in (function.image, function.slope, function.second_derivative):
        values = casadi.Function("f", [symbol], [formula])(t[inside][None]).full().ravel()
        with np.errstate(all="ignore"):
            assert (enclosure(reach).widened(1e-9) + Interval(-1e-8, 1e-8)).holds(values).all()
        formula = casadi.jacobian(formula, symbol)


@pytest.mark.parametrize("seed", range(40))
def test_many_boxes_at_once_are_narrowed_as_each_is_alone(seed):
    rng = random.Random(seed)
    m = model_with(x=(-3, 3), y=(-3, 3, pyo.Integers), p=(0.5, 4))
    m.rows = pyo.Constraint([0, 1], rule=lambda m, i: (-1, tree(rng, [m.x, m.y], 3, positive=m.p) + m.x, 2))
    problem = compile_model(m).problem
    boxes = np.sort(np.random.default_rng(seed).uniform(*problem.box, (2, 8, 3)), axis=0)
    boxes = np.where(problem.integer, boxes.round(), boxes)
    contractor, together = Contractor(problem, np.arange(2), []), Ranges(problem.graph, *boxes)
    are_empty, _ = contractor.narrow(together)
    for i, is_empty in enumerate(are_empty):
        alone = Ranges(problem.graph, *boxes[:, i])
        assert contractor.narrow(alone)[0] == is_empty
        assert is_empty or np.array(alone.box) == pytest.approx(np.array(together.box)[:, i])
