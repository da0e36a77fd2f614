"""Rewrites of the variables' bounds."""

from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.contraction import contract
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.reductions.reduction import Exactness, Reduction
from pyomo_dc.reductions.scales import FAR, Scales


class TightBounds(Reduction):
    """The bounds that the rows imply, unless they are far.

    An empty box is left for the proof to judge. The linear rows' bounds then still set the scale.
    """

    def __init__(self, problem: Problem, scales: Scales) -> None:
        super().__init__(problem)
        ranges = contract(problem)
        if ranges is None and problem.rows.nonlinear:
            ranges = contract(replace(problem, objective=Form(), rows=problem.rows.linear_only()))
        if ranges is not None:
            lower, upper = ranges.box
            below, above = _far_sides(replace(problem, lower=lower, upper=upper), scales)
            lower, upper = np.where(below, problem.lower, lower), np.where(above, problem.upper, upper)
            self.problem = replace(problem, lower=lower, upper=upper)


class FarBounds(Reduction):
    """Drops bounds far beyond a variable's magnitude, such as 1e9 for "none", except on those in `kept`."""

    def __init__(self, problem: Problem, scales: Scales, kept: Mask) -> None:
        super().__init__(problem)
        below, above = _far_sides(problem, scales)
        lower, upper = (
            np.where(below & ~kept, -np.inf, problem.lower),
            np.where(above & ~kept, np.inf, problem.upper),
        )
        if not np.array_equal((lower, upper), problem.box):
            self.problem, self.exactness = replace(problem, lower=lower, upper=upper), Exactness.RELAXATION

    def crossed_by(self, x: Vector) -> Mask:
        """The variables that are beyond a dropped bound."""
        old, new = self.original, self.problem
        return ((x < old.lower) & (new.lower < old.lower)) | ((x > old.upper) & (new.upper > old.upper))


def _far_sides(problem: Problem, scales: Scales) -> tuple[Mask, Mask]:
    lower, upper = problem.lower - scales.origin, problem.upper - scales.origin
    reach = FAR * np.maximum(scales.magnitude, np.abs(np.clip(0.0, lower, upper)))
    return lower < -reach, upper > reach
