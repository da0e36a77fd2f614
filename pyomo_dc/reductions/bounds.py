"""Rewrites of the variables' bounds."""

from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.contraction import contract
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.reductions.reduction import Exactness, Reduction
from pyomo_dc.reductions.scales import FAR, Scales

_MOST_INVERTED_TERMS = 5000  # about a tenth of a second


class TightBounds(Reduction):
    """The bounds that the rows imply. A box that turns out empty stays as it was, for the proof to judge."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if (ranges := contract(problem, most_terms=_MOST_INVERTED_TERMS)) is not None:
            lower, upper = ranges.box
            self.problem = replace(problem, lower=lower, upper=upper)


class FarBounds(Reduction):
    """Drops bounds far beyond a variable's magnitude, such as 1e9 for "none", except on those in `kept`."""

    def __init__(self, problem: Problem, scales: Scales, kept: Mask) -> None:
        super().__init__(problem)
        reach = np.where(kept, np.inf, FAR * scales.magnitude)
        lower = np.where(problem.lower < scales.origin - reach, -np.inf, problem.lower)
        upper = np.where(problem.upper > scales.origin + reach, np.inf, problem.upper)
        if not np.array_equal((lower, upper), problem.box):
            self.problem, self.exactness = replace(problem, lower=lower, upper=upper), Exactness.RELAXATION

    def crossed_by(self, x: Vector) -> Mask:
        """The variables that are beyond a dropped bound."""
        old, new = self.original, self.problem
        return ((x < old.lower) & (new.lower < old.lower)) | ((x > old.upper) & (new.upper > old.upper))
