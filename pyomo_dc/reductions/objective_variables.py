"""Substitution of GAMS-style objective variables."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Mask
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.reductions.reduction import Solution
from pyomo_dc.reductions.substitution import Substitution, is_always_within, solved_for, with_the_domains_of
from pyomo_dc.runtime.clock import UNLIMITED, Clock


class ObjectiveVariables(Substitution):
    """min c·v subject to a·v + f(x) = b becomes min c·(b − f(x))/a, if v is in no other row.

    As a row, the equality would be nonconvex even for a convex f. The bounds of v become its sides, unless
    they always hold. Variables in `kept` stay free.
    """

    def __init__(self, problem: Problem, kept: Mask, clock: Clock = UNLIMITED) -> None:
        super().__init__(problem)
        rows, matrix = problem.rows, problem.rows.matrix
        removable, rows_left = ~(problem.integer | kept), np.bincount(matrix.indices, minlength=problem.size)
        waiting = [v for v in sorted(problem.objective.linear) if removable[v] and rows_left[v] == 1]
        if not waiting:
            return
        removable &= ~problem.is_in_a_nonlinear_term
        self._ranges, self._objective = problem.ranges(), problem.objective * 1.0
        by_column, is_taken, used = matrix.tocsc(), np.zeros(len(rows), dtype=bool), {}
        for v in clock.watching(waiting):  # which grows meanwhile
            own = by_column.indices[by_column.indptr[v] : by_column.indptr[v + 1]]
            if not removable[v] or rows_left[v] != 1 or is_taken[own].all():
                continue
            i = int(own[~is_taken[own]][0])
            if (side := self._substitute(v, i)) is not None:
                used[v], is_taken[i], definition = (i, side), True, self.definitions[v]
                if is_always_within(definition, self._ranges.variable(v), self._ranges):  # the row goes
                    rows_left[list(definition.linear)] -= 1
                waiting.extend(definition.linear)
        if used:
            shorter = self._without_rows(
                replace(problem, objective=self._objective.pruned()), used, self._ranges
            )
            self.problem = with_the_domains_of(problem.terms, shorter)

    def backward(self, solution: Solution) -> Solution:
        """Definitions are linear in those after them, so one pass from the last settles a chain."""
        x, removed = solution.x.copy(), list(self.definitions)
        if removed:
            x[removed] = 0.0
            x[removed] = self._values(x)
        for v, later, weight in reversed(self._links):
            x[v] += weight * x[later]
        return replace(solution, x=x)

    @cached_property
    def _links(self) -> list[tuple[int, int, float]]:
        defined = self.definitions
        return [(v, j, a) for v, form in defined.items() for j, a in form.linear.items() if j in defined]

    def _substitute(self, v: int, i: int) -> float | None:
        """Put v's definition by row i into the objective, if that is exact, and return the side used."""
        rows, objective = self.original.rows, self._objective
        # Among several costs, only a nonlinear row is worth moving into the objective.
        if not objective.linear.get(v) or not (rows.terms.sizes[i] or objective.size == 1):
            return None
        body = rows.body(i)
        side = float(rows.lower[i] if objective.linear[v] * body.linear[v] > 0 else rows.upper[i])
        if math.isinf(side):  # minimising pushes v away from the row
            return None
        definition = solved_for(v, body, side)
        # With an inequality, a bound could stop v before the row does.
        if rows.lower[i] < rows.upper[i] and not is_always_within(
            definition, self._ranges.variable(v), self._ranges
        ):
            return None
        self.definitions[v] = definition
        objective.add(definition, objective.linear.pop(v))
        return side
