"""Bounds that the rows imply."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Box, Mask, Vector, entry_rows, sum_by
from pyomo_dc.algebra.problem import TOLERANCE

# Beside a larger term, rounding would swallow the others in a row's sum.
_HUGE = 1e10


class Propagator:
    """Tightens a box by the rows row_lower ≤ matrix·x ≤ row_upper."""

    def __init__(self, matrix: csr_array, row_lower: Vector, row_upper: Vector, integer: Mask) -> None:
        self._count = matrix.shape[0]
        self._row, self._column, self._weight = entry_rows(matrix), matrix.indices, matrix.data
        self._positive = self._weight > 0
        self._row_lower, self._row_upper = row_lower[self._row], row_upper[self._row]
        self._integer = integer

    def tighten(self, lower: Vector, upper: Vector, rounds: int = 10) -> Box | None:
        """The tighter box, or None if it is empty."""
        for _ in range(rounds):
            new_lower, new_upper = self._round(lower, upper)
            size = np.maximum(1.0, np.minimum(np.abs(new_lower), np.abs(new_upper)))
            if (new_lower > new_upper + TOLERANCE * size).any():
                return None
            new_lower = np.minimum(new_lower, upper)
            new_upper = np.maximum(new_upper, new_lower)
            with np.errstate(invalid="ignore"):
                moved = (new_lower - lower > 1e-3 * size) | (upper - new_upper > 1e-3 * size)
            lower, upper = new_lower, new_upper
            if not moved.any():
                break
        return lower, upper

    def activity(self, lower: Vector, upper: Vector) -> Box:
        """The least and the greatest value of each row."""
        least, most = self._term_ranges(lower, upper)
        return sum_by(self._row, least, self._count), sum_by(self._row, most, self._count)

    def _term_ranges(self, lower: Vector, upper: Vector) -> Box:
        at_lower, at_upper = self._weight * lower[self._column], self._weight * upper[self._column]
        return np.minimum(at_lower, at_upper), np.maximum(at_lower, at_upper)

    def _round(self, lower: Vector, upper: Vector) -> Box:
        least, most = self._term_ranges(lower, upper)
        from_upper = (self._row_upper - self._sum_of_others(least, -np.inf)) / self._weight
        from_lower = (self._row_lower - self._sum_of_others(most, np.inf)) / self._weight
        floor, ceiling = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
        np.maximum.at(floor, self._column, np.where(self._positive, from_lower, from_upper))
        np.minimum.at(ceiling, self._column, np.where(self._positive, from_upper, from_lower))
        floor[np.abs(floor) > _HUGE], ceiling[np.abs(ceiling) > _HUGE] = -np.inf, np.inf
        floor = np.where(self._integer, np.ceil(floor - TOLERANCE), floor)
        ceiling = np.where(self._integer, np.floor(ceiling + TOLERANCE), ceiling)
        return np.maximum(lower, floor), np.minimum(upper, ceiling)

    def _sum_of_others(self, terms: Vector, infinity: float) -> Vector:
        """For each entry, the sum of the other terms in its row."""
        huge = np.abs(terms) > _HUGE
        finite = np.where(huge, 0.0, terms)
        others = sum_by(self._row, finite, self._count)[self._row] - finite
        huge_others = np.bincount(self._row[huge], minlength=self._count)[self._row] - huge
        return np.where(huge_others > 0, infinity, others)
