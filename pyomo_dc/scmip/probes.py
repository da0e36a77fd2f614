"""Where else to take a tangent, when the one at a stationary point may be hiding a descent."""

from collections.abc import Iterator

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.dc.program import KINK_DISTANCE, DCProgram

_KINK_DIRECTIONS = 4  # each is tried both ways, and costs a subproblem if it changes the tangent
_LEAST_SLOPE = 1e-9  # below this a slope is rounding error


def probes(program: DCProgram, point: Point, rng: np.random.Generator) -> Iterator[Vector]:
    """Nothing at a feasible point where h is smooth and the objective has a slope."""
    x = point.x
    lower, upper = program.problem.finite_box(1.0, x)

    if program.has_kinks:  # a tiny move in any direction makes one of the other pieces the active one
        here = program.tangent(x, rng)
        for direction in rng.standard_normal((_KINK_DIRECTIONS, len(x))):
            both_ways = KINK_DISTANCE * np.outer([1, -1], direction * (1 + np.abs(x)))
            for near in np.clip(x + both_ways, lower, upper):
                if here is None or here.differs_from(program.tangent(near, rng)):
                    yield near

    has_slope = np.abs(program.g.gradient(x) - program.h.gradient(x)) > _LEAST_SLOPE
    flat = program.linearised & ~(has_slope & point.is_feasible)
    if flat.any():
        for target in (upper, lower, *rng.uniform(lower, upper, (2, len(x)))):
            yield np.where(flat, target, x)
