"""Newton's test passes strict local minima, and nothing that only looks flat."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import model_with

from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.proof.newton import is_a_strict_minimum


@pytest.mark.parametrize(
    ("objective", "at", "passes"),
    [
        (lambda x, y: 1e8 * (y - x**2) ** 2 + (1 - x) ** 2, (1, 1), True),
        (lambda x, y: 1e8 * (y - x**2) ** 2 + (1 - x) ** 2, (0.9, 0.81), False),
        (lambda x, y: pyo.cos(x) - y**2, (math.pi, 5), True),
        (lambda x, y: pyo.cos(x) + y**2, (math.pi, 5), False),
        (lambda x, y: x**2 + y**2 + 3 * x * y, (0, 0), False),
        (lambda x, y: pyo.exp(-x) + y**2, (40, 0), False),
        (lambda x, y: 1 / x + y**2, (1e12, 0), False),
        (lambda x, y: x**3 + y**2, (1e-6, 0), False),
    ],
    ids=["valley", "slope", "held by a bound", "leaves a bound", "saddle", "tail", "slow tail", "inflection"],
)
def test_newtons_test(objective, at, passes):
    m = model_with(x=(None, None), y=(None, 5))
    m.cost = pyo.Objective(expr=objective(m.x, m.y))
    compiled = compile_model(m)
    evaluate, levels = Evaluator(compiled.problem), dict(zip("xy", at, strict=True))
    point = evaluate(np.array([levels[variable.name] for variable in compiled.variables], float))
    with np.errstate(all="ignore"):
        assert is_a_strict_minimum(evaluate, point) == passes
