"""Ipopt as a user would run it: once from the start with no interruption, and then from random points."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.search.context import Context
from pyomo_dc.search.local_solvers import closed, local_optimum, patient_run, tidied
from pyomo_dc.search.move import Move, Turn

_SHARE_OF_THE_FIRST_RUN = 0.7  # of the time that is left
_BRIEF_RUN = 50  # iterations; a small problem that takes more is mostly diverging
_SAMPLES = 8  # of which the best is the next start: most random points of a curve fit overflow
_LOG_REACH = (-2.0, 1.5)  # times a variable's size, along a missing bound
_SMALL, _WHEN_SMALL = 30, 3.0  # free variables; and the factor on the share
_SAME_OPTIMUM = 1e-5  # relative
_UNSEEN, _FEWEST_RUNS = 0.01, 40  # the share of starts that may still lead to a new optimum


class LocalSolves(Move):
    name = "ipopt"
    urgency = 2.0
    share = 2.0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._has_run, self._runs = False, 0
        self._optima: list[float] = []  # distinct, and in order

    def suits(self) -> bool:
        context, problem = self.context, self.context.problem
        return not (
            problem.discrete.any() or problem.is_linear or context.has_pieces or context.structure.has_kinks
        )

    def present_share(self) -> float:
        return super().present_share() * (_WHEN_SMALL if self._is_small else 1.0)

    def is_conclusive(self) -> bool:
        """By Boender and Rinnooy Kan's estimate of the basins that no start has fallen into."""
        runs, found = self._runs, len(self._optima)
        return self._is_small and runs >= _FEWEST_RUNS and found * (found + 1) < _UNSEEN * runs * (runs - 1)

    def run(self, turn: Turn) -> None:
        context, start = self.context, self.context.task.start
        hints = {} if self._has_run else patient_run(context, _SHARE_OF_THE_FIRST_RUN)
        hints = {"iterations": _BRIEF_RUN} if self._is_small else hints
        if self._has_run or not math.isfinite(context.evaluate(start).objective):
            start = self._random_start()
        self._has_run = True
        if (point := self._solve(start, **hints)) is None:
            return
        if point is context.pool.best and self._is_small:  # the brief run may not have converged
            point = self._solve(point.x, iterations=2 * _BRIEF_RUN, is_warm=True) or point
        if point.is_feasible:
            self._count(point)

    def _solve(self, start: Vector, **hints: Any) -> Point | None:
        context = self.context
        end = local_optimum(context, start, context.problem.box, **hints)
        if end is None:
            return None
        point = tidied(context, end.x)
        return context.recorder.record(
            self.name, point if context.pool.best else closed(context, point), start
        )

    @property
    def _is_small(self) -> bool:
        return bool(self.context.problem.free.sum() <= _SMALL)

    def _count(self, point: Point) -> None:
        self._runs += 1
        near = _SAME_OPTIMUM * (1 + abs(point.objective))
        place = bisect_left(self._optima, point.objective - near)
        if place == len(self._optima) or self._optima[place] > point.objective + near:
            self._optima.insert(place, point.objective)

    def _random_start(self) -> Vector:
        """Anywhere in the box; along a missing bound, at any sign and order of magnitude."""
        problem, rng, centre = self.context.problem, self.context.rng, self.context.task.start
        count = int(rng.choice([1, _SAMPLES])) if not problem.rows.nonlinear else 1
        samples = []
        for _ in range(count):
            reach = (1 + np.abs(centre)) * 10 ** rng.uniform(*_LOG_REACH, rng.choice([1, problem.size]))
            is_open = np.isinf(problem.upper - problem.lower)
            lower, upper = (
                np.maximum(problem.lower, centre - reach),
                np.minimum(problem.upper, centre + reach),
            )
            samples.append(
                rng.uniform(np.where(is_open, lower, problem.lower), np.where(is_open, upper, problem.upper))
            )
        return min(samples, key=lambda x: self.context.evaluate(x).objective)
