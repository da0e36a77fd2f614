"""Points, and what they are worth on a problem."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.functions import Function, Functions
from pyomo_dc.algebra.problem import TOLERANCE, Problem

_NOISE = 1e-9  # a relative gain below this is no gain
_NEAR_ZERO = 1e-3  # gains on a smaller objective are measured against this


def gains(before: float, after: float, share: float) -> bool:
    """Whether the objective has fallen by more than this share of itself."""
    return after < before - share * max(abs(before), _NEAR_ZERO)


@dataclass(frozen=True, eq=False)
class Point:
    """Inside the box, with whole integers."""

    x: Vector
    objective: float
    violation: float

    @property
    def is_feasible(self) -> bool:
        return self.violation <= TOLERANCE

    def beats(self, other: "Point | None") -> bool:
        """Feasibility first, then the objective, by more than noise."""
        if other is None or self.is_feasible != other.is_feasible:
            return other is None or self.is_feasible
        if not self.is_feasible:
            return self.violation < other.violation
        return gains(other.objective, self.objective, _NOISE)


class Evaluator:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.objective = Function(problem.graph, problem.objective, problem.size)
        self.rows = Functions.of_rows(problem)

    def __call__(self, x: Vector) -> Point:
        x = self.problem.rounded(x)
        objective, violation = self.objective(x), float(self.violations(x).max(initial=0.0))
        if not (math.isfinite(objective) and math.isfinite(violation)):
            return Point(x, math.inf, math.inf)
        return Point(x, objective, violation)

    def violations(self, x: Vector) -> Vector:
        rows, values = self.problem.rows, self.rows(x)
        excess = np.maximum(np.maximum(rows.lower - values, values - rows.upper), 0.0)
        return np.nan_to_num(excess, nan=np.inf, posinf=np.inf) * (TOLERANCE / rows.tolerance)
