"""SCMIP with each step in closed form, and no more than a step needs.

On clustering this is Lloyd's method, on location Cooper's, and on trimmed squares the concentration step.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector, are_identical
from pyomo_dc.algebra.layers import Layer
from pyomo_dc.algebra.points import gains
from pyomo_dc.dc.active import Choice
from pyomo_dc.scmip.subproblem import Subproblem

ROUGH, EXACT = 1e-6, 1e-11  # relative gains at which a descent stops
_MOST_STEPS = 2000
# The smoothing of norms, as a share of the typical one: it starts high enough to leave a kink in a few steps.
_FIRST_FLOOR, _GAMMA, _GAMMA_ONCE_FLAT = 0.03, 0.7, 0.1
_HOPELESS = 30.0  # steps that it would take to catch up at the present rate, which only falls


class End(NamedTuple):
    x: Vector
    objective: float


def quick_descent(
    subproblem: Subproblem,
    x: Vector,
    box: Box,
    tolerance: float,
    choices: Iterable[Choice] = (),
    rival: float = math.inf,
    is_overdue: Callable[[], bool] = bool,
) -> End | None:
    """The first steps take their pieces from `choices`. It gives up on an objective that trails `rival`."""
    program, squares, choices = subproblem.program, subproblem.least_squares, iter(choices)
    assert squares is not None
    best, floor, last_slopes = None, _FIRST_FLOOR if squares.model.reweights else 0.0, np.zeros(0)
    for count in range(_MOST_STEPS):
        choice = None if is_overdue() else next(choices, None)
        concave, slopes = program.pieces.value_and_slopes(x, choice or Layer.slopes)
        if not math.isfinite(value := concave + program.g(x)):
            break
        if count and choice is None:
            previous = math.inf if best is None else best.objective
            best = End(x, value) if value <= previous else best
            if best and (is_overdue() or 0 < _HOPELESS * (previous - value) < value - rival):
                break
            if best and not floor and tolerance >= ROUGH and are_identical(slopes, last_slopes):
                break  # the same model again
            if math.isfinite(previous) and not gains(previous, value, tolerance):
                if floor <= tolerance or gains(value, rival, floor):
                    break
                floor *= _GAMMA_ONCE_FLAT
        if (step := squares.minimise(slopes, x, box, max(floor, tolerance)).x) is None:
            break
        x, floor, last_slopes = step, _GAMMA * floor, slopes
    return best
