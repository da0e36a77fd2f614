"""Keeping the best of each block from two points: Whitley, Hains and Howe's partition crossover."""

import numpy as np
from scipy.sparse import block_array
from scipy.sparse.csgraph import connected_components

from pyomo_dc.algebra.arrays import Mask, Vector, sum_by
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.structure.incidence import incidence, objective_terms


class Merger:
    """The variables in which two points differ fall into parts that share no row and no term."""

    def __init__(self, evaluate: Evaluator) -> None:
        problem, terms = evaluate.problem, objective_terms(evaluate.problem)
        self._feasibility, self.terms = (
            evaluate.feasibility,
            Functions.of(problem.graph, terms, problem.size),
        )
        self._pattern = incidence(problem, Forms.stacked(problem.rows.bodies, terms))

    def broken_rows(self, x: Vector) -> Mask:
        return ~(self._feasibility.violations(x, every_row=True) <= TOLERANCE)

    def __call__(self, x: Vector, other: Vector, kept: Mask) -> Vector:
        """x, with the other point's parts that break fewer rows or cost less, unless they are `kept`."""
        if not len(differing := np.flatnonzero(x != other)):
            return x
        pattern, height = self._pattern[:, differing], len(self._feasibility.problem.rows)
        count, part = connected_components(block_array([[None, pattern], [pattern.T, None]]), directed=False)
        of_rows, of_terms, of_variables = np.split(part, [height, pattern.shape[0]])
        mended = sum_by(of_rows, 1.0 * self.broken_rows(x) - self.broken_rows(other), count)
        saved = sum_by(of_terms, self.terms(x) - self.terms(other), count)
        is_better = (mended > 0) | ((mended == 0) & (saved > 0))
        is_better[of_variables[kept[differing]]] = False
        merged, taken = x.copy(), differing[is_better[of_variables]]
        merged[taken] = other[taken]
        return merged
