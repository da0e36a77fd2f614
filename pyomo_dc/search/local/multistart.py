"""Ipopt as a user would run it: once from the start with no interruption, and then from random points."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.search.local.starts import Starts, nudged
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.pool import SAME_OPTIMUM
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.task import Task

_BRIEF_RUNS_FIRST = 8  # on a small problem, where the patient run may diverge for long
_FAR_BEHIND = 0.1  # relative
_UNSEEN, _FEWEST_RUNS = 0.01, 40  # the share of starts that may still lead to a new optimum
_HITS, _AMONG_RUNS = 10, 200  # a basin that takes 2% of the starts would then almost surely have been seen


class IpoptMultistart(Move):
    """It is the local search of a problem with no integer."""

    kind, name = Kind.LOCAL_SEARCH, "ipopt"

    def __init__(self, local: LocalSolver, starts: Starts, task: Task) -> None:
        self._local, self._starts, self._task, self._pool = local, starts, task, local.results.pool
        self.start_seconds = task.first_run.seconds
        self._is_small = bool(local.problem.free.sum() <= tuned.small_size)
        self._tries = self._runs = self._hits = 0  # all; those that found an optimum; and the best one
        self._optima: list[float] = []  # distinct, and in order

    def is_conclusive(self) -> bool:
        """By Boender and Rinnooy Kan's estimate of the basins that no start has fallen into.

        On a plateau every run ends at another value, so it also counts if the best one keeps coming back.
        """
        runs, found, best = self._runs, len(self._optima), self._pool.best
        has_seen_all = found * (found + 1) < _UNSEEN * runs * (runs - 1)
        keeps_coming_back = self._hits >= (_HITS if runs >= _AMONG_RUNS else _FEWEST_RUNS)
        has_seen_the_best = bool(best and found and not gains(self._optima[0], best.objective, SAME_OPTIMUM))
        return (runs >= _FEWEST_RUNS if self._is_small else has_seen_the_best) and (
            has_seen_all or keeps_coming_back
        )

    def run(self) -> Work:
        """A start that is nearly a local optimum is worth Ipopt's time only if it could lead."""
        local, best, self._tries = self._local, self._pool.best, self._tries + 1
        if self._task.first_run.optimum is None and self._tries == 1 + _BRIEF_RUNS_FIRST * self._is_small:
            point = self._solve(self._given_start(), **local.patience())
        else:
            start = local.evaluate(self._starts.new())
            if self._starts.are_near_optima and best and gains(start.objective, best.objective, _FAR_BEHIND):
                point = local.results.record(start)
            else:
                point = self._solve(start.x, iterations=tuned.brief_iterations if self._is_small else None)
        if point is not None and point is self._pool.best and self._is_small:  # it may not have converged
            yield
            point = self._solve(point.x, iterations=2 * tuned.brief_iterations, is_warm=True) or point
        if point is not None and point.is_feasible:
            self._count(point)

    def _given_start(self) -> Vector:
        start = self._task.start
        if self._task.first_run.has_failed:
            start = np.clip(nudged(start, self._starts.rng), *self._local.problem.box)
        return start if math.isfinite(self._local.evaluate(start).objective) else self._starts.new()

    def _solve(self, start: Vector, **hints: Any) -> Point | None:
        local = self._local
        if (end := local.optimum(start, local.problem.box, **hints)) is None:
            return None
        point = local.tidied(end.x)
        return local.results.record(point if self._pool.best else local.onto_the_rows(point), start)

    def _count(self, point: Point) -> None:
        self._runs += 1
        near = SAME_OPTIMUM * (1 + abs(point.objective))
        place = bisect_left(self._optima, point.objective - near)
        if place == len(self._optima) or self._optima[place] > point.objective + near:
            self._optima.insert(place, point.objective)
            self._hits = self._hits if place else 0
        self._hits += place == 0
