"""Linear rows that say nothing new."""

from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Vector, entry_rows, finite, sum_by
from pyomo_dc.algebra.problem import Problem, Rows
from pyomo_dc.algebra.propagation import Propagator
from pyomo_dc.reductions.reduction import Reduction

_ROUNDING = 1e-13  # relative: implied bounds are rounded outwards, and so miss their row by less


class RedundantRows(Reduction):
    """Drops the linear rows that hold all over the box, and merges those that are multiples of each other."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        rows = problem.rows
        lower, upper = _tightest_sides(rows)
        least, most = Propagator(rows.matrix, lower, upper, problem.integer).activity(*problem.box)
        can_bind = (least < lower - _ROUNDING * np.maximum(np.abs(finite(lower)), 1)) | (
            most > upper + _ROUNDING * np.maximum(np.abs(finite(upper)), 1)
        )
        if not (stays := can_bind | rows.is_nonlinear).all():
            merged = replace(rows, lower=lower, upper=upper)
            self.problem = replace(problem, rows=merged.select(np.flatnonzero(stays)))


def _tightest_sides(rows: Rows) -> tuple[Vector, Vector]:
    """The first of each set of parallel rows gets the sides of all, unless these cross. The rest get none."""
    matrix, lower, upper = rows.matrix, rows.lower.copy(), rows.upper.copy()
    chosen = np.flatnonzero((np.diff(matrix.indptr) > 1) & ~rows.is_nonlinear)
    leading = np.ones(len(rows))
    leading[chosen] = matrix.data[matrix.indptr[chosen]]
    row = entry_rows(matrix)
    ratios, probe = matrix.data / leading[row], np.random.default_rng(0).random(matrix.shape[1])
    fingerprints = sum_by(row, ratios * probe[matrix.indices], len(rows))[chosen]
    _, first, kind = np.unique(fingerprints, return_index=True, return_inverse=True)
    for i, kept in zip(chosen.tolist(), chosen[first[kind]].tolist(), strict=True):
        if i == kept:
            continue
        mine, theirs = (slice(*matrix.indptr[k : k + 2]) for k in (i, kept))
        if all(np.array_equal(part[mine], part[theirs]) for part in (matrix.indices, ratios)):
            low, high = sorted(side / leading[i] * leading[kept] for side in (lower[i], upper[i]))
            if (low := max(low, lower[kept])) <= (high := min(high, upper[kept])):
                lower[kept], upper[kept], lower[i], upper[i] = low, high, -np.inf, np.inf
    return lower, upper
