"""What is left of a problem inside a smaller box, for the local solvers."""

from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Box, Mask, Vector
from pyomo_dc.algebra.functions import Pattern
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.propagation import Propagator
from pyomo_dc.backends.protocol import Request

SLIVER = 1e-9  # a range that an interior point method cannot tell from a point


class FreePart(NamedTuple):
    box: Box
    start: Vector
    free: Mask
    rows: Mask  # those that can bind; the others would make matrices larger, or singular


class FreeParts:
    """`pattern` is that of the rows' Jacobian, and may go on with further functions."""

    def __init__(self, problem: Problem, pattern: Pattern) -> None:
        self._rows, self._pattern, self._is_linear = problem.rows, pattern, ~problem.rows.is_nonlinear
        linear = problem.rows.linear_only()
        self._propagator = Propagator(linear.matrix, linear.lower, linear.upper, np.zeros(problem.size, bool))

    def __call__(self, request: Request) -> FreePart | None:
        """None if the linear rows alone rule the box out."""
        if (box := self._propagator.tighten(request.lower, request.upper)) is None:
            return None
        rows, pattern, linear, free = self._rows, self._pattern, self._is_linear, box[1] - box[0] > SLIVER
        needed = np.bincount(pattern.rows[free[pattern.columns]], minlength=len(rows))[: len(rows)] > 0
        least, most = self._propagator.activity(*box)
        needed[linear] &= (least < rows.lower[linear] - SLIVER) | (most > rows.upper[linear] + SLIVER)
        start = np.clip(np.zeros(len(free)) if request.start is None else request.start, *box)
        return FreePart(box, start, free, needed)
