"""Variables that have one value, or one best value, become numbers."""

from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector, dense, entry_rows
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.rebuilding import Replacements
from pyomo_dc.reductions.reduction import Reduction
from pyomo_dc.reductions.substitution import substituted


class FixedVariables(Reduction):
    """With y fixed at 2, x·y becomes 2·x, and log(y) a number.

    A linear variable is fixed at a bound if neither the objective nor any row loses by a move towards it.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        is_nonlinear = problem.is_in_a_nonlinear_term
        falls, rises = (_may_move(problem, direction) & ~is_nonlinear for direction in (-1, 1))
        upper = np.where(falls & np.isfinite(problem.lower), problem.lower, problem.upper)
        lower = np.where(rises & np.isfinite(upper), upper, problem.lower)
        is_used = is_nonlinear | problem.mask({*problem.objective.linear})
        is_used[problem.rows.matrix.indices] = True
        if len(fixed := np.flatnonzero(is_used & (lower == upper))):
            values = Replacements(fixed, Forms.of_numbers(lower[fixed]))
            self.problem = substituted(replace(problem, lower=lower, upper=upper), values)

    def forward(self, x: Vector) -> Vector:
        return np.where(self.problem.free, x, self.problem.lower)


def _may_move(problem: Problem, direction: int) -> Mask:
    """As far as linear terms go."""
    rows, matrix = problem.rows, problem.rows.matrix
    row = entry_rows(matrix)
    side_ahead = np.where(direction * matrix.data > 0, rows.upper[row], rows.lower[row])
    is_blocked = np.bincount(matrix.indices[np.isfinite(side_ahead)], minlength=problem.size) > 0
    return ~is_blocked & (direction * dense(problem.objective.linear, problem.size) <= 0)
