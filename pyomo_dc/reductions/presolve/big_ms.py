"""A big M cut down to what the bounds need, since solvers lose points to its rounding and its leaks."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Mask, Vector, entry_rows, sum_by
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.reductions.reduction import Reduction

_FAR_TOO_LARGE = 1e3  # times what is needed


class BigMs(Reduction):
    """With x ≤ 5, x ≤ 1e9·z becomes x ≤ 8·z. A power of two adds no rounding of its own."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        rows, matrix = problem.rows, problem.rows.matrix
        row, columns = entry_rows(matrix), matrix.indices
        # Each row of one side is read as weights·x ≤ side.
        sign = np.where(np.isinf(rows.upper), -1.0, 1.0)
        side, weights = np.where(sign > 0, rows.upper, -rows.lower), sign[row] * matrix.data
        most = weights * np.where(weights > 0, problem.upper[columns], problem.lower[columns])

        def total(entries: Vector, chosen: Mask) -> Vector:
            return sum_by(row[chosen], entries[chosen], len(rows))

        is_open = (np.isinf(rows.lower) != np.isinf(rows.upper)) & ~rows.is_nonlinear
        is_switch = problem.zero_or_one[columns] & is_open[row]
        excess = sum_by(row, most, len(rows)) - side
        is_big = is_switch & (np.abs(weights) > _FAR_TOO_LARGE * np.maximum(excess, 1.0)[row])
        if not is_big.any():
            return
        when_binding = side - total(most, is_big)  # first, as a big M in the side cancels exactly
        needed = np.maximum(total(most, ~is_big) - when_binding, 1.0)
        m = np.sign(weights) * (2.0 ** np.ceil(np.log2(needed * (1 + TOLERANCE))))[row]
        side = sign * (when_binding + total(m, is_big & (m > 0)))
        data = np.where(is_big, sign[row] * m, matrix.data)
        rows = replace(
            rows,
            matrix=csr_array((data, columns, matrix.indptr), matrix.shape),
            lower=np.where(is_open & (sign < 0), side, rows.lower),
            upper=np.where(is_open & (sign > 0), side, rows.upper),
        )
        self.problem = replace(problem, rows=rows)
