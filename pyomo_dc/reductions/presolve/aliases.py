"""Substitution through equalities of two variables."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Vector, row_items
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.interval import ROUNDING, Interval
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.rebuilding import Replacements
from pyomo_dc.reductions.substitution import Substitution, solved_for, substituted

_RATIOS = (1e-2, 1e2)  # beyond these, one variable's tolerance is too coarse for the other
_FARTHEST_SHIFT = 1e4  # for the same reason
_WHOLE = 1e-9


class Aliases(Substitution):
    """With x = a·y + b, y takes the place and the bounds of x, and the row goes.

    Inside a nonlinear term only an exact multiple does, as rounding could leave a function's domain.
    `gross_costs` is kept up to date: Σ |addend| for each cost, which may cancel only after several rounds.
    """

    def __init__(self, problem: Problem, gross_costs: Vector) -> None:
        super().__init__(problem)
        rows = problem.rows
        pairs = (np.diff(rows.matrix.indptr) == 2) & (rows.lower == rows.upper) & ~rows.is_nonlinear
        if not pairs.any():
            return
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        nonlinear, stays = problem.is_in_a_nonlinear_term, np.ones(len(rows), dtype=bool)
        targets: set[int] = set()  # these stay, so that no definition depends on another
        for i in np.flatnonzero(pairs).tolist():
            # Through the aliases so far, so that a chain of copies goes in one round.
            terms = row_items(rows.matrix, i).items()
            body = Form.total(self.definitions.get(j, Form.variable(j)) * weight for j, weight in terms)
            if len(body.linear) < 2:
                continue
            for x in sorted(body.linear.keys() - targets, key=nonlinear.__getitem__):
                definition = solved_for(x, body, float(rows.upper[i]))
                if self._suits(x, definition, nonlinear[x]) and self._hand_over_bounds(x, definition):
                    self.definitions[x], stays[i] = definition, False
                    targets.update(definition.linear)
                    break
        if self.definitions:
            rows = rows.select(np.flatnonzero(stays))
            problem = substituted(
                replace(problem, rows=rows, lower=self._lower, upper=self._upper),
                Replacements.by_variable(self.definitions),
            )
            for x, definition in self.definitions.items():
                ((y, ratio),) = definition.linear.items()
                gross_costs[y] += abs(ratio) * gross_costs[x]
            costs = {j: c for j, c in problem.objective.linear.items() if abs(c) > ROUNDING * gross_costs[j]}
            self.problem = replace(problem, objective=replace(problem.objective, linear=costs))

    def _suits(self, x: int, definition: Form, is_nonlinear: bool) -> bool:
        ((y, ratio),), shift, integer = definition.linear.items(), definition.constant, self.original.integer
        if integer[x] and not (integer[y] and ratio.is_integer() and shift.is_integer()):
            return False
        if is_nonlinear and (shift or not math.log2(abs(ratio)).is_integer()):
            return False
        return _RATIOS[0] <= abs(ratio) <= _RATIOS[1] and abs(shift) <= _FARTHEST_SHIFT

    def _hand_over_bounds(self, x: int, definition: Form) -> bool:
        """False if they would leave no value, which is for the proof to judge."""
        ((y, ratio),), lower, upper = definition.linear.items(), self._lower, self._upper
        allowed = (Interval(lower[x], upper[x]) - definition.constant) * (1 / ratio)
        low, high = max(lower[y], allowed.lower), min(upper[y], allowed.upper)
        if self.original.integer[y]:
            low, high = np.ceil(low - _WHOLE), np.floor(high + _WHOLE)
        if low <= high:
            lower[y], upper[y] = low, high
            lower[x] = upper[x] = np.clip(0.0, lower[x], upper[x])
        return bool(low <= high)
