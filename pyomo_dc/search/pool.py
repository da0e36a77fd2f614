"""The good points found so far."""

import math

import numpy as np

from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import TOLERANCE, Problem

_SIZE = 12  # moves favour the first few, so more would seldom be drawn
_SAME_OBJECTIVE = 1e-5  # relative: with no integers, two such points are one local optimum


class Pool:
    """The best feasible points, best first, and no two alike."""

    def __init__(self, problem: Problem) -> None:
        self.points: list[Point] = []
        self.nearest_miss: Point | None = None
        self.admissions = 0  # new points that were kept
        self._integer = problem.integer

    @property
    def best(self) -> Point | None:
        return self.points[0] if self.points else None

    @property
    def leader(self) -> Point | None:
        """The best point or, failing that, the nearest to feasible."""
        return self.best or self.nearest_miss

    def offer(self, point: Point) -> None:
        if not point.is_feasible:
            if math.isfinite(point.violation) and point.beats(self.nearest_miss):
                self.nearest_miss = point
            return
        if len(self.points) == _SIZE and point.objective > self.points[-1].objective:
            return
        twin = next((other for other in self.points if self._are_alike(point, other)), None)
        if twin is not None and point.objective + _bought_by_violation(point, twin) >= twin.objective:
            return
        # A newcomer goes before its equals, so that the search drifts along a plateau.
        others = [other for other in self.points if other is not twin]
        self.points = sorted([point, *others], key=lambda p: p.objective)[:_SIZE]
        self.admissions += twin is None or point.beats(twin)

    def _are_alike(self, a: Point, b: Point) -> bool:
        if self._integer.any():
            return np.array_equal(a.x[self._integer], b.x[self._integer])
        return math.isclose(a.objective, b.objective, rel_tol=_SAME_OBJECTIVE, abs_tol=TOLERANCE)


def _bought_by_violation(point: Point, twin: Point) -> float:
    """The gain that leaning further on the tolerance explains. The final polish would lose it, or more."""
    return max(point.violation - twin.violation, 0.0) * max(abs(twin.objective), 1.0)
