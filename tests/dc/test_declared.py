import pyomo.environ as pyo
import pytest
from support import model_with

import pyomo_dc as dc
from pyomo_dc.algebra.problem import OBJECTIVE
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.dc.declared import ConvexSplits
from pyomo_dc.runtime.clock import Clock


def test_only_the_splits_that_are_convex_are_kept():
    m = model_with(x=(-3, 3))
    m.cost = dc.DCObjective(pyo.sin(m.x), m.x**2)
    m.sound, m.unsound = dc.DCConstraint(pyo.exp(m.x), m.x**2), dc.DCConstraint(1, m.x**3)
    problem = compile_model(m).problem
    reduction = ConvexSplits(problem, Clock.start())
    assert (set(reduction.problem.splits), set(reduction.rejected)) == ({0}, {OBJECTIVE, 1})
    assert set(problem.splits) == {OBJECTIVE, 0, 1}


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_units_of_a_split_do_not_decide_its_convexity(unit):
    m = model_with(x=(1e7, 1e7 + 3), y=(0, 3))
    m.cost = dc.DCObjective(unit * pyo.sin(m.y), 0)
    m.sound = dc.DCConstraint(unit * (pyo.sqrt(4 * m.y**2) + abs(0.3 * m.x - 3e6)), 0)
    assert set(ConvexSplits(compile_model(m).problem, Clock.start()).rejected) == {OBJECTIVE}
