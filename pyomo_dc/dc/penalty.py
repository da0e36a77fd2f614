"""τ, the price of violating a nonconvex row (Section 5 of the paper, which keeps it fixed)."""

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector, entry_rows, finite, largest, largest_by
from pyomo_dc.dc.program import KINK_DISTANCE, DCProgram, Tangent

_LEAST_ROW_SLOPE = 1e-2  # a flatter row would get a price that drowns the objective
_NATURAL_RANGE = (1e-4, 1e6)  # within which costs stand clear of solvers' tolerances
_GROWTH = 10.0  # few raises are needed, and each costs a subproblem
_MOST_GROWTH, _HIGHEST = 1e6, 1e9  # a row that is still violated then is out of this descent's reach


def natural_tau(program: DCProgram, x: Vector, tangent: Tangent, free: Mask | None = None) -> Vector:
    """For each soft row, the objective's slope over the row's: the size that a multiplier would have.

    Only `free` variables can mend a row. A steep slope in another would make its price far too low.
    """
    if not program.soft_count:
        return np.zeros(0)
    slope = largest(finite(program.g.gradient(x) - tangent.y[: len(x)]))
    if program.has_maxima_in_rows:  # on a kink the slope may read as zero, so it is taken beside it
        rng = np.random.default_rng(0)
        tangent = program.tangent(x + KINK_DISTANCE * rng.uniform(-1, 1, len(x)), rng) or tangent
    slopes, row = tangent.slopes, entry_rows(tangent.slopes)
    row_slopes = largest_by(row, slopes.data, slopes.shape[0])
    if free is not None:
        in_free = largest_by(row, slopes.data * free[slopes.indices], slopes.shape[0])
        row_slopes = np.where(in_free > 0, in_free, row_slopes)
    return np.clip(max(slope, 1.0) / np.maximum(row_slopes, _LEAST_ROW_SLOPE), *_NATURAL_RANGE)


class Penalty:
    """τ, raised row by row until the penalty is exact."""

    def __init__(self, initial: Vector, growth: float = _GROWTH) -> None:
        self.tau, self._growth = initial, growth
        self._ceiling = np.minimum(initial * _MOST_GROWTH, np.maximum(initial, _HIGHEST))

    def raise_to(self, least: Vector) -> None:
        self.tau = np.clip(least, self.tau, self._ceiling)

    def raise_where(self, violations: Vector) -> bool:
        rising = (violations > 0) & (self.tau < self._ceiling)
        self.tau = np.where(rising, np.minimum(self.tau * self._growth, self._ceiling), self.tau)
        return bool(rising.any())
