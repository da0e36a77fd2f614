"""The linear relaxation, against enumeration."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from random_models import NONSMOOTH, tree
from support import enumerate_optimum, model_with, value

from pyomo_dc.backends.highs import Highs
from pyomo_dc.backends.protocol import Request, Settings, Verdict
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.dc.envelopes import Envelopes
from pyomo_dc.runtime.clock import Clock, OutOfTime


def relaxed_optimum(m, fixed=None):
    problem = Envelopes(compile_model(m).problem).problem
    box = problem.box if fixed is None else problem.padded_box(fixed, fixed)
    outcome = Highs(problem, Settings()).solve(Request(np.zeros(problem.size), *box))
    return (
        -np.inf if outcome.verdict is Verdict.UNBOUNDED else outcome.bound if outcome.x is not None else None
    )


@pytest.mark.parametrize("seed", range(30))
def test_no_point_is_cut_off(seed):
    rng, m = random.Random(seed), model_with(x=(-2, 2), y=(-1, 3), p=(0.5, 4))
    m.cost = pyo.Objective(expr=tree(rng, [m.x, m.y, m.p], 3, binary=NONSMOOTH, positive=m.p))
    compiled = compile_model(m)
    for x in np.random.default_rng(seed).uniform(*compiled.problem.box, (4, 3)):
        for variable, level in zip(compiled.variables, x.tolist(), strict=True):
            variable.set_value(level)
        assert relaxed_optimum(m, x) <= value(m.cost) + 1e-6 * (1 + abs(value(m.cost)))


def test_products_with_binaries_are_exact():
    m = model_with(
        x=(-2, 3, pyo.Integers), y=(1, 4, pyo.Integers), a=(0, 1, pyo.Binary), b=(0, 1, pyo.Binary)
    )
    m.row = pyo.Constraint(expr=m.a * m.x + m.b * m.y >= 3)
    m.cost = pyo.Objective(expr=2 * m.a * m.b * m.x + 3 * m.b * m.y - m.a * m.y + m.x + 4 * m.a)
    assert relaxed_optimum(m) == pytest.approx(enumerate_optimum(m))


def test_the_time_limit_cuts_the_writing_short():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(50), bounds=(0, 1))
    m.cost = pyo.Objective(expr=sum(m.x[i] * m.x[i + 1] for i in range(49)))
    ticks = iter(range(100))
    with pytest.raises(OutOfTime):
        Envelopes(compile_model(m).problem, Clock.start(10, now=lambda: next(ticks)))
