"""Substitution of GAMS-style objective variables."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Mask, entry_rows
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.reductions.substitution import Substitution, is_always_within, solved_for


class ObjectiveVariables(Substitution):
    """min c·v subject to a·v + f(x) = b becomes min c·(b − f(x))/a.

    As a row, the equality would be nonconvex even for a convex f. The bounds of v become its sides, unless
    they always hold. Variables in `kept` stay free.
    """

    def __init__(self, problem: Problem, kept: Mask) -> None:
        super().__init__(problem)
        ranges, removable = problem.ranges(), ~(problem.integer | kept)
        while found := dict(_defining_rows(self.problem, removable)):
            removable[list(found)] = False
            self.problem = self._substituted(self.problem, found, ranges)

    def _substituted(self, problem: Problem, defining_rows: dict[int, int], ranges: Ranges) -> Problem:
        rows, objective, used = problem.rows, problem.objective * 1.0, {}
        for v, i in defining_rows.items():
            body = rows.body(i)
            side = float(rows.lower[i] if objective.linear[v] * body.linear[v] > 0 else rows.upper[i])
            if math.isinf(side):  # minimising pushes v away from the row
                continue
            definition = solved_for(v, body, side)
            # With an inequality, a bound could stop v before the row does.
            if rows.lower[i] == rows.upper[i] or is_always_within(definition, ranges.variable(v), ranges):
                self.definitions[v], used[v] = definition, (i, side)
                objective.add(definition, objective.linear.pop(v))
        return self._without_rows(replace(problem, objective=objective.pruned()), used, ranges)


def _defining_rows(problem: Problem, removable: Mask) -> Iterator[tuple[int, int]]:
    """Objective variables that occur in one row alone, and linearly, each with its row; one to a row."""
    matrix, row_of_entry = problem.rows.matrix, entry_rows(problem.rows.matrix)
    is_candidate = removable & problem.mask(set(problem.objective.linear))
    is_candidate &= np.bincount(matrix.indices, minlength=problem.size) == 1
    # Among several costs, only a nonlinear row is worth moving into the objective.
    entries = is_candidate[matrix.indices] & (
        problem.rows.is_nonlinear[row_of_entry] | (problem.objective.size == 1)
    )
    if entries.any():
        entries &= ~problem.is_in_a_nonlinear_term[matrix.indices]
        rows, first = np.unique(row_of_entry[entries], return_index=True)
        yield from zip(matrix.indices[entries][first].tolist(), rows.tolist(), strict=True)
