"""Room in the rows for digits that scaling puts out of solvers' reach.

Without it, a row that only just holds, as when demand equals capacity, could be left with no point.
"""

from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Vector, finite
from pyomo_dc.algebra.interval import ROUNDING
from pyomo_dc.algebra.problem import TOLERANCE, Problem

_LAST_DIGITS = ROUNDING / 4  # solvers use all the room that they get, and the final check rounds too
_TAKEN_AS_FIXED = 1e-9  # of a variable's unit: a solver may put a narrower range at either end
_COVERED = TOLERANCE / 10  # by solvers' own tolerances
_PINNED = 1e7  # times its room: a row with a wider span over the box is not that tight, and stays exact


class Rounding(NamedTuple):
    """For each row, in the problem's own units: the `error` that its last digits make, and its `span`."""

    error: Vector
    span: Vector

    @staticmethod
    @np.errstate(invalid="ignore")
    def of(problem: Problem, origin: Vector, units: Vector) -> "Rounding":
        width = problem.upper - problem.lower
        doubt = _LAST_DIGITS * np.abs(origin) + np.where(width < _TAKEN_AS_FIXED * units, width, 0.0)
        rows = problem.rows
        error, span = abs(rows.matrix) @ doubt, abs(rows.matrix) @ width
        if doubt.any() and rows.nonlinear:
            ranges = problem.ranges()
            wider = ranges.within(problem.lower - doubt, problem.upper + doubt)
            inner, outer = ranges.of_each(rows.terms), wider.of_each(rows.terms)
            # The lesser end, as the other may be beside a pole.
            error += finite(np.array([inner.lower - outer.lower, outer.upper - inner.upper])).min(axis=0)
            span += inner.upper - inner.lower
        return Rounding(error, span)

    @property
    def largest_factors(self) -> Vector:
        """Scaled up by more, a row would be held to digits that it does not have."""
        return np.divide(_COVERED, self.error, out=np.full(len(self.error), np.inf), where=self.error > 0)

    def room(self, row_factors: Vector) -> Vector:
        is_needed = (row_factors > self.largest_factors) & (self.span < _PINNED * self.error)
        return np.where(is_needed, self.error, 0.0)
