"""The good points of one problem."""

import math

import numpy as np

from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.search.parameters import tuned

SAME_OPTIMUM = 1e-5  # relative: with no integers, two such points are one local optimum


class Pool:
    """The best feasible points, best first and no two alike, and the nearest miss."""

    def __init__(self, problem: Problem) -> None:
        self.points: list[Point] = []
        self.nearest_miss: Point | None = None
        self.admissions = 0  # of feasible points that were new, and not just as good as a twin
        self._discrete = problem.discrete

    @property
    def best(self) -> Point | None:
        return self.points[0] if self.points else None

    @property
    def leader(self) -> Point | None:
        """The best point or, failing that, the nearest to feasible."""
        return self.best or self.nearest_miss

    @property
    def kept(self) -> list[Point]:
        return [*self.points, self.nearest_miss] if self.nearest_miss else self.points

    def offer(self, point: Point) -> bool:
        """Whether the point is kept. It goes before its equals, so that a search drifts along a plateau."""
        if not point.is_feasible:
            miss = self.nearest_miss
            if is_kept := math.isfinite(point.violation) and not (miss and miss.beats(point)):
                self.nearest_miss = point
            return is_kept
        if len(self.points) == tuned.pool_size and point.objective > self.points[-1].objective:
            return False
        twin = next((other for other in self.points if self._are_alike(point, other)), None)
        if twin is not None and point.objective + _bought_by_violation(point, twin) >= twin.objective:
            return False
        others = [other for other in self.points if other is not twin]
        self.points = sorted([point, *others], key=lambda p: p.objective)[: tuned.pool_size]
        self.admissions += twin is None
        return True

    def _are_alike(self, a: Point, b: Point) -> bool:
        if self._discrete.any():
            return np.array_equal(a.x[self._discrete], b.x[self._discrete])
        return math.isclose(a.objective, b.objective, rel_tol=SAME_OPTIMUM, abs_tol=TOLERANCE)


def _bought_by_violation(point: Point, twin: Point) -> float:
    """The gain that leaning further on the tolerance explains. The final polish would lose it, or more."""
    return max(point.violation - twin.violation, 0.0) * max(abs(twin.objective), 1.0)
