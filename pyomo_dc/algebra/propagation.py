"""Bounds that linear rows imply. Every bound is rounded outwards, so no feasible point is cut off."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Box, Mask, Vector, entry_rows, finite, sum_by
from pyomo_dc.algebra.interval import EPSILON
from pyomo_dc.algebra.problem import TOLERANCE

_LARGEST_USEFUL = 1e10  # in a scaled problem, solvers do better with no bound than with a larger one
_WORTHWHILE = 1e-3  # a bound that moves by less than this share does not justify another round
# A multiple of 1/1024 comes from exact arithmetic on round data. Widening it would lose a fixing or a sign.
_ROUND, _NEGLIGIBLE_ERROR = 1024.0, 1e-9


class Propagator:
    """Tightens a box by the rows row_lower ≤ matrix·x ≤ row_upper."""

    def __init__(self, matrix: csr_array, row_lower: Vector, row_upper: Vector, integer: Mask) -> None:
        self._count = matrix.shape[0]
        self._row, self._column, self._weight = entry_rows(matrix), matrix.indices, matrix.data
        self._positive = self._weight > 0
        self._row_lower, self._row_upper = row_lower[self._row], row_upper[self._row]
        self._relative_error = EPSILON * (np.diff(matrix.indptr)[self._row] + 2) / np.abs(self._weight)
        self._integer = integer

    def tighten(
        self, lower: Vector, upper: Vector, rounds: int = 3, largest: float = _LARGEST_USEFUL
    ) -> Box | None:
        """The tighter box, or None if it is empty."""
        for _ in range(rounds):
            with np.errstate(invalid="ignore", over="ignore"):
                new_lower, new_upper = self._round(lower, upper, largest)
                size = np.maximum(1.0, np.minimum(np.abs(new_lower), np.abs(new_upper)))
                if (new_lower > new_upper + TOLERANCE * size).any():
                    return None
                new_lower, new_upper = _uncrossed(new_lower, new_upper, upper)
                least_move = _WORTHWHILE * np.minimum(size, new_upper - new_lower)
                moved = (new_lower - lower > least_move) | (upper - new_upper > least_move)
            lower, upper = new_lower, new_upper
            if not moved.any():
                break
        return lower, upper

    def squeeze(self, lower: Vector, upper: Vector, rounds: int) -> Box:
        """As `tighten`, but a range that would be empty closes to a point."""
        for _ in range(rounds):
            lower, upper = _uncrossed(*self._round(lower, upper, np.inf), upper)
        return lower, upper

    def activity(self, lower: Vector, upper: Vector) -> Box:
        """The least and the greatest value of each row."""
        least, most = self._term_ranges(lower, upper)
        return sum_by(self._row, least, self._count), sum_by(self._row, most, self._count)

    def _term_ranges(self, lower: Vector, upper: Vector) -> Box:
        at_lower, at_upper = self._weight * lower[self._column], self._weight * upper[self._column]
        return np.minimum(at_lower, at_upper), np.maximum(at_lower, at_upper)

    def _round(self, lower: Vector, upper: Vector, largest: float) -> Box:
        least, most = self._term_ranges(lower, upper)
        from_upper, from_lower = (
            self._implied(self._row_upper, least, 1),
            self._implied(self._row_lower, most, -1),
        )
        floor, ceiling = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
        np.fmax.at(floor, self._column, np.where(self._positive, from_lower, from_upper))
        np.fmin.at(ceiling, self._column, np.where(self._positive, from_upper, from_lower))
        floor[floor < -largest], ceiling[ceiling > largest] = -np.inf, np.inf
        floor = np.where(self._integer, np.ceil(floor - TOLERANCE), floor)
        ceiling = np.where(self._integer, np.floor(ceiling + TOLERANCE), ceiling)
        return np.maximum(lower, floor), np.minimum(upper, ceiling)

    def _implied(self, sides: Vector, terms: Vector, outwards: int) -> Vector:
        """For each entry, its variable's value if the other terms are as given and the row is at its side."""
        others = sums_of_others(terms, self._row_totals, -outwards * np.inf)
        their_size = sums_of_others(np.abs(finite(terms)), self._row_totals, np.inf)
        bound = (sides - others) / self._weight
        error = self._relative_error * (their_size + np.abs(sides))
        is_exact = (their_size == 0) | ((error < _NEGLIGIBLE_ERROR) & (bound * _ROUND % 1 == 0))
        outward_sign = np.where(self._positive, outwards, -outwards)
        return bound + outward_sign * np.where(is_exact, 0, error)

    def _row_totals(self, entries: Vector) -> Vector:
        return sum_by(self._row, entries, self._count)[self._row]


def sums_of_others(terms: Vector, totals: Callable[[Vector], Vector], infinity: float) -> Vector:
    """For each term, the sum of the others in its row. `totals` gives each entry the sum of its row."""
    if (is_infinite := ~np.isfinite(terms)).any():
        others = sums_of_others(np.where(is_infinite, 0.0, terms), totals, infinity)
        return np.where(totals(1.0 * is_infinite) > is_infinite, infinity, others)
    # A row has at most one term that outweighs the rest. Taking it from the total would cancel.
    dominates = 2 * (sizes := np.abs(terms)) > totals(sizes)
    minor = np.where(dominates, 0.0, terms)
    return totals(minor) - minor + np.where(dominates, 0.0, totals(terms - minor))


def _uncrossed(lower: Vector, upper: Vector, old_upper: Vector) -> Box:
    lower = np.minimum(lower, old_upper)
    return lower, np.maximum(upper, lower)
