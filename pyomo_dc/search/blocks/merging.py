"""Keeping the best of each block from two points: Whitley, Hains and Howe's partition crossover."""

import numpy as np
from scipy.sparse import block_array
from scipy.sparse.csgraph import connected_components

from pyomo_dc.algebra.arrays import Vector, sum_by
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.structure.incidence import incidence, objective_terms


class Merger:
    """The variables in which two points differ fall into parts that share no row and no term."""

    def __init__(self, problem: Problem) -> None:
        terms, self._row_count = objective_terms(problem), len(problem.rows)
        self.terms = Functions.of(problem.graph, terms, problem.size)
        self._pattern = incidence(problem, Forms.stacked(problem.rows.bodies, terms))

    def __call__(self, x: Vector, other: Vector) -> Vector:
        """x, with those parts of the other point that cost less. Both are feasible, and so is the answer."""
        if not len(differing := np.flatnonzero(x != other)):
            return x
        pattern = self._pattern[:, differing]
        count, part = connected_components(block_array([[None, pattern], [pattern.T, None]]), directed=False)
        _, of_terms, of_variables = np.split(part, [self._row_count, pattern.shape[0]])
        is_better = sum_by(of_terms, self.terms(x) - self.terms(other), count) > 0
        merged, taken = x.copy(), differing[is_better[of_variables]]
        merged[taken] = other[taken]
        return merged
