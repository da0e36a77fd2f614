"""Points, and what they are worth on a problem."""

import math
from dataclasses import dataclass
from functools import cached_property

from pyomo_dc.algebra.arrays import Box, Vector
from pyomo_dc.algebra.edges import Edges
from pyomo_dc.algebra.feasibility import Feasibility
from pyomo_dc.algebra.functions import Function
from pyomo_dc.algebra.interval import EPSILON, ROUNDING
from pyomo_dc.algebra.problem import TOLERANCE, Problem

_NOISE = 1e-9  # a relative gain below this is no gain
_NEAR_ZERO = 1e-3  # gains on a smaller objective are measured against this


def gains(before: float, after: float, share: float) -> bool:
    """Whether the objective has fallen by more than this share of itself."""
    return relative_gain(before, after) > share


def relative_gain(before: float, after: float) -> float:
    """By what share of itself the objective has fallen."""
    return (before - after) / max(abs(before), _NEAR_ZERO)


def at_worst(value: float, size_of_terms: float) -> float:
    """An objective with its rounding error added, where that is large enough to pass for a gain."""
    return value + max(ROUNDING * size_of_terms - _NOISE * (1 + abs(value)), 0.0)


@dataclass(frozen=True, eq=False)
class Point:
    """Inside the box, with whole integers."""

    x: Vector
    objective: float
    violation: float  # of the worst row
    total_violation: float = 0.0  # unlike the worst, it falls when one of several rows is mended

    @property
    def is_feasible(self) -> bool:
        return self.violation <= TOLERANCE

    def beats(self, other: "Point | None") -> bool:
        """Feasibility first, then the objective, by more than noise."""
        if other is None or self.is_feasible != other.is_feasible:
            return other is None or self.is_feasible
        if not self.is_feasible:
            return (self.total_violation, self.violation) < (other.total_violation, other.violation)
        return gains(other.objective, self.objective, _NOISE)


class Evaluator:
    def __init__(self, problem: Problem, plausible: Box | None = None) -> None:
        self.problem = problem
        self.objective = Function(problem.graph, problem.objective, problem.size)
        self.feasibility = Feasibility(problem, plausible=plausible)
        # A search seeks out the points where errors do not cancel, as in a long sum of equal terms.
        self._error_growth = max(1.0, problem.objective.size * EPSILON / ROUNDING)

    def __call__(self, x: Vector) -> Point:
        """A point that is a hair outside a closed domain is moved onto its edge."""
        if math.isfinite((point := self._at(self.problem.rounded(x))).objective):
            return point
        moved = map(self._at, self._edges.onto(point.x))
        return next((other for other in moved if math.isfinite(other.objective)), point)

    @cached_property
    def _edges(self) -> Edges:
        return Edges(self.problem)

    def _at(self, x: Vector) -> Point:
        objective, violations = self.objective_at_worst(x), self.feasibility.violations(x)
        if not (math.isfinite(objective) and math.isfinite(total := float(violations.sum()))):
            return Point(x, math.inf, math.inf, math.inf)
        return Point(x, objective, float(violations.max(initial=0.0)), total)

    def objective_at_worst(self, x: Vector) -> float:
        return at_worst(self.objective(x), self._error_growth * float(self.objective.vector.sizes(x)[0]))

    def violation(self, x: Vector) -> float:
        return float(self.feasibility.violations(x).max(initial=0.0))
