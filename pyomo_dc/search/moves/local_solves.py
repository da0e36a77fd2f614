"""Ipopt as a user would run it: once from the start with no interruption, and then from random points."""

import math
from bisect import bisect_left
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.nlp.curves import Curve, residuals_of
from pyomo_dc.search.context import Context
from pyomo_dc.search.local_solvers import closed, local_optimum, patient_run, tidied
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.starts import CurveStarts, Starts, nudged

_SHARE_OF_THE_FIRST_RUN = 0.7  # of the time that is left
_BRIEF_RUN = 50  # iterations; a small problem that takes more is mostly diverging
_BRIEF_RUNS_A_TURN = 8
_SMALL, _WHEN_SMALL = 30, 3.0  # free variables; and the factor on the share
_SAME_OPTIMUM, _FAR_BEHIND = 1e-5, 0.1  # relative
_UNSEEN, _FEWEST_RUNS = 0.01, 40  # the share of starts that may still lead to a new optimum
_HITS, _AMONG_RUNS = 10, 200  # a basin that takes 2% of the starts would then almost surely have been seen


class LocalSolves(Move):
    name = "ipopt"
    urgency = 2.0
    share = 2.0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._turns = self._runs = self._hits = 0  # the last are runs that ended at the best optimum
        self._optima: list[float] = []  # distinct, and in order

    def suits(self) -> bool:
        context, problem = self.context, self.context.problem
        if problem.discrete.any() or problem.is_linear:
            return False
        return not (context.has_pieces or context.structure.has_kinks) or bool(self._residuals)

    def present_share(self) -> float:
        is_near_an_end = self._runs > 1 and self._hits == self._runs and self._has_seen_the_best
        return super().present_share() * (_WHEN_SMALL if self._is_small or is_near_an_end else 1.0)

    def is_conclusive(self) -> bool:
        """By Boender and Rinnooy Kan's estimate of the basins that no start has fallen into.

        On a plateau every run ends at another value, so it also counts if the best one keeps coming back.
        """
        runs, found = self._runs, len(self._optima)
        has_seen_all = found * (found + 1) < _UNSEEN * runs * (runs - 1)
        keeps_coming_back = self._hits >= (_HITS if runs >= _AMONG_RUNS else _FEWEST_RUNS)
        is_ample = runs >= _FEWEST_RUNS if self._is_small else self._has_seen_the_best
        return is_ample and (has_seen_all or keeps_coming_back)

    @property
    def _has_seen_the_best(self) -> bool:
        best = self.context.pool.best
        return bool(best and self._optima and not gains(self._optima[0], best.objective, _SAME_OPTIMUM))

    def run(self, turn: Turn) -> None:
        """On a small problem the patient run waits for a turn of brief ones, as it may diverge for long.

        A fit's own starts are mostly better than the given one, which then has only its patient run.
        """
        self._turns += 1
        is_new = self.context.task.ipopt_optimum is None  # else it is known where the given start leads
        if is_new and self._turns == (2 if self._is_small else 1):
            self._run_from(self._given_start(), **patient_run(self.context, _SHARE_OF_THE_FIRST_RUN))
        elif not self._is_small:
            self._restart()
        brief_runs = 1 if self.context.structure.is_convex else _BRIEF_RUNS_A_TURN  # any start will do there
        for count in range(brief_runs if self._is_small else 0):
            if is_new and self._turns == 1 and not count and not self._residuals:
                self._run_from(self._given_start(), iterations=_BRIEF_RUN)
            else:
                self._restart(iterations=_BRIEF_RUN)
            if turn.is_overdue():
                break

    def _given_start(self) -> Vector:
        start = self.context.task.start
        if self.context.task.ipopt_has_failed:
            start = np.clip(nudged(start, self.context.rng), *self.context.problem.box)
        return start if math.isfinite(self.context.evaluate(start).objective) else self._starts.new()

    @cached_property
    def _starts(self) -> Starts:
        context = self.context
        if not self._residuals:
            return Starts(context)
        return CurveStarts(context, Curve(context.problem, self._residuals, context.meter, context.rng))

    @cached_property
    def _residuals(self) -> dict[int, Form]:
        return residuals_of(self.context.structure) if self._is_small else {}

    def _restart(self, **hints: Any) -> None:
        """A start that is nearly a local optimum is worth Ipopt's time only if it could lead."""
        context, start = self.context, self._starts.new()
        point, best = context.evaluate(start), context.pool.best
        is_far_behind = best is not None and gains(point.objective, best.objective, _FAR_BEHIND)
        if self._starts.are_near_optima and is_far_behind:
            self._count(context.recorder.record(self.name, point))
        else:
            self._run_from(start, **hints)

    def _run_from(self, start: Vector, **hints: Any) -> None:
        if (point := self._solve(start, **hints)) is None:
            return
        if point is self.context.pool.best and self._is_small:  # a brief run may not have converged
            point = self._solve(point.x, iterations=2 * _BRIEF_RUN, is_warm=True) or point
        if point.is_feasible:
            self._count(point)

    def _solve(self, start: Vector, **hints: Any) -> Point | None:
        context = self.context
        end = local_optimum(context, start, context.problem.box, **hints)
        if end is None:
            return None
        point = tidied(context, end.x)
        point = point if context.pool.best else closed(context, point)
        return context.recorder.record(self.name, point, start)

    @property
    def _is_small(self) -> bool:
        return bool(self.context.problem.free.sum() <= _SMALL)

    def _count(self, point: Point) -> None:
        self._runs += 1
        near = _SAME_OPTIMUM * (1 + abs(point.objective))
        place = bisect_left(self._optima, point.objective - near)
        if place == len(self._optima) or self._optima[place] > point.objective + near:
            self._optima.insert(place, point.objective)
            self._hits = self._hits if place else 0
        self._hits += place == 0
