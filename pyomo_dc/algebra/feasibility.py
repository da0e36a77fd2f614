"""The one rule for feasibility, which the search and the final check share.

A row holds if its violation is at most 1e-6 of its worth at the point, plus the rounding error of its
terms. Its worth is Σ |slope × value| over its continuous variables. It is at most the row's own unit, and
at most its terms' sizes plus what a unit of each variable moves it by. A variable that has run far beyond
what the model's numbers suggest buys no allowance at all.
"""

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector, finite, sum_by
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.interval import ROUNDING
from pyomo_dc.algebra.problem import TOLERANCE, Problem

# Of a variable's unit. Solvers leave zeros at about 1e-9, so a value counts as at least this much.
_LEAST_VALUE = 1e-2
_MOST_WITHIN_THE_UNIT = 10 * TOLERANCE  # what is reported of a violation that only the worth reveals


class Feasibility:
    """`problem.rows.tolerance` is 1e-6 of each row's unit, and `units` are those of the variables.

    Outside the `plausible` box a variable has run away. `values` are the rows' functions, if they exist.
    """

    def __init__(
        self,
        problem: Problem,
        units: Vector | float = 1.0,
        plausible: Box | None = None,
        values: Functions | None = None,
    ) -> None:
        self.problem, self.values, self._plausible = problem, values or Functions.of_rows(problem), plausible
        self._units, self._least = np.broadcast_to(units, problem.size), _LEAST_VALUE * units

    def excess(self, values: Vector) -> Vector:
        """How far each row is beyond a side. Infinite where it is undefined."""
        rows = self.problem.rows
        return np.where(
            np.isfinite(values), np.abs(values - np.clip(finite(values), rows.lower, rows.upper)), np.inf
        )

    def excess_beyond_rounding(self, x: Vector) -> Vector:
        excess = self.excess(self.values(x))
        return np.maximum(excess - self.rounding(x), 0.0) if excess.any() else excess

    def rounding(self, x: Vector) -> Vector:
        return np.minimum(ROUNDING * finite(self.values.sizes(x)), self.most_excess(x))

    def most_excess(self, x: Vector) -> Vector:
        """In a row with a runaway, 1e-6 of its side and its other variables, unless those are noise."""
        rows, count = self.problem.rows, self.values.count
        if self._plausible is None or not (is_far := np.clip(x, *self._plausible) != x).any():
            return np.full(count, np.inf)
        pattern, slopes = self.values.jacobian_pattern, finite(np.abs(self.values.jacobian_entries(x)))

        def of_the_others(sizes: Vector) -> Vector:
            return sum_by(pattern.rows, slopes * (sizes * ~is_far)[pattern.columns], count)

        rest = of_the_others(np.abs(x)) + np.maximum(np.abs(finite(rows.lower)), np.abs(finite(rows.upper)))
        has_a_runaway = sum_by(pattern.rows, 1.0 * is_far[pattern.columns], count) > 0
        is_no_noise = rest > of_the_others(_LEAST_VALUE * self._units)
        return np.where(has_a_runaway & is_no_noise, TOLERANCE * rest, np.inf)

    def sizes(self, x: Vector) -> Vector:
        return np.abs(x) + self._least

    def allowance(self, x: Vector) -> Vector:
        """1e-6 of each row's worth. Integers are exact, so they count only in rows that have nothing else."""
        pattern, count = self.values.jacobian_pattern, self.values.count
        slopes = finite(np.abs(self.values.jacobian_entries(x)))
        effects = slopes * self.sizes(x)[pattern.columns]
        is_continuous = ~self.problem.integer[pattern.columns]
        worth = sum_by(pattern.rows[is_continuous], finite(effects[is_continuous]), count)
        if not (has_continuous := np.bincount(pattern.rows[is_continuous], minlength=count) > 0).all():
            worth = np.where(has_continuous, worth, sum_by(pattern.rows, finite(effects), count))
        if len(self.problem.rows.terms.weights):  # (x − 1e7)² is worth its value, however large x is
            reach = sum_by(pattern.rows, slopes * self._units[pattern.columns], count)
            worth = np.fmin(worth, self.values.sizes(x) + reach)
        return np.minimum(TOLERANCE * worth, np.minimum(self.problem.rows.tolerance, self.most_excess(x)))

    def violations(self, x: Vector, *, every_row: bool = False) -> Vector:
        """Scaled so that 1e-6 is what the rule allows.

        The worth takes a Jacobian. Unless `every_row` is to be judged, it is not found once x has failed.
        """
        excess = self.excess_beyond_rounding(x)
        by_unit = TOLERANCE * excess / self.problem.rows.tolerance
        if not excess.any() or (by_unit.max() > TOLERANCE and not every_row):
            return by_unit
        by_worth = TOLERANCE * excess / np.maximum(self.allowance(x), np.finfo(float).tiny ** 0.5)
        return np.maximum(by_unit, np.minimum(by_worth, _MOST_WITHIN_THE_UNIT))
