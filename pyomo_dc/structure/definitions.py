"""Variables that linear equalities determine once some others are known."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from pyomo_dc.algebra.arrays import Indices, Mask, Vector
from pyomo_dc.algebra.problem import Problem

_MOST_LAYERS = 4


class Definitions:
    """`is_determined` has the `known` variables, the fixed ones, and those that follow from them."""

    def __init__(self, problem: Problem, known: Mask) -> None:
        rows = problem.rows.linear_only()
        rows = rows.select(np.flatnonzero(rows.lower == rows.upper))
        self.known, self.is_determined = known, known | ~problem.free
        self._layers: list[tuple[Indices, csr_array, Vector]] = []  # x[defined] = constants − matrix·x
        for _ in range(_MOST_LAYERS):
            unknown = csr_array(rows.matrix.multiply(~self.is_determined))
            unknown.eliminate_zeros()
            if not len(single := np.flatnonzero(np.diff(unknown.indptr) == 1)):
                break
            defined, first = np.unique(unknown.indices[unknown.indptr[single]], return_index=True)
            weights = unknown.data[unknown.indptr[chosen := single[first]]]
            others = csr_array(diags_array(1 / weights) @ (rows.matrix[chosen] - unknown[chosen]))
            others.eliminate_zeros()
            self._layers.append((defined, others, rows.upper[chosen] / weights))
            self.is_determined[defined] = True

    def filled(self, x: Vector) -> Vector:
        x = x.copy()
        for defined, matrix, constants in self._layers:
            x[defined] = constants - matrix @ x
        return x

    def pulled_back(self, costs: Vector) -> Vector:
        """With the cost of each defined variable passed on to those that define it."""
        costs = costs.copy()
        for defined, matrix, _ in reversed(self._layers):
            costs -= costs[defined] @ matrix
            costs[defined] = 0.0
        return costs
