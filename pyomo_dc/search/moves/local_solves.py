"""Ipopt as a user would run it: once from the start with no interruption, and then from random points."""

import math
from bisect import bisect_left
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector, intersection
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.points import Point
from pyomo_dc.search.context import Context
from pyomo_dc.search.local_solvers import closed, local_optimum, patient_run, tidied
from pyomo_dc.search.move import Move, Turn

_SHARE_OF_THE_FIRST_RUN = 0.7  # of the time that is left
_BRIEF_RUN = 50  # iterations; a small problem that takes more is mostly diverging
_BRIEF_RUNS_A_TURN = 8
_CHANCE_OF_THE_FIRST_SCALE = 0.7
_CHANCE_OF_FITTING, _FITTING_RUN = 0.7, 8  # iterations; a linear fit takes one
_SAMPLES = 8  # for each start, since many random points of a curve fit overflow
_LOG_REACH = (-2.0, 1.5)  # times a variable's size, along a missing bound
_SMALL, _WHEN_SMALL = 30, 3.0  # free variables; and the factor on the share
_SAME_OPTIMUM = 1e-5  # relative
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
        return not (
            problem.discrete.any() or problem.is_linear or context.has_pieces or context.structure.has_kinks
        )

    def present_share(self) -> float:
        return super().present_share() * (_WHEN_SMALL if self._is_small else 1.0)

    def is_conclusive(self) -> bool:
        """By Boender and Rinnooy Kan's estimate of the basins that no start has fallen into.

        On a plateau every run ends at another value, so it also counts if the best one keeps coming back.
        """
        runs, found = self._runs, len(self._optima)
        has_seen_all = runs >= _FEWEST_RUNS and found * (found + 1) < _UNSEEN * runs * (runs - 1)
        keeps_coming_back = self._hits >= (_HITS if runs >= _AMONG_RUNS else _FEWEST_RUNS)
        return self._is_small and (has_seen_all or keeps_coming_back)

    def run(self, turn: Turn) -> None:
        """On a small problem the patient run waits for a turn of brief ones, as it may diverge for long."""
        self._turns += 1
        if self._turns == (2 if self._is_small else 1):
            self._run_from(self._given_start(), **patient_run(self.context, _SHARE_OF_THE_FIRST_RUN))
        elif not self._is_small:
            self._run_from(self._new_start())
        brief_runs = 1 if self.context.structure.is_convex else _BRIEF_RUNS_A_TURN  # any start will do there
        for count in range(brief_runs if self._is_small else 0):
            is_first = self._turns == 1 and not count
            self._run_from(self._given_start() if is_first else self._new_start(), iterations=_BRIEF_RUN)
            if turn.is_overdue():
                break

    def _given_start(self) -> Vector:
        start = self.context.task.start
        return start if math.isfinite(self.context.evaluate(start).objective) else self._new_start()

    def _new_start(self) -> Vector:
        return self._with_coefficients_fitted(self._random_start())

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

    def _with_coefficients_fitted(self, x: Vector) -> Vector:
        """In a + b·exp(c·t), the best a and b for this c: at random ones, their signs choose the valley."""
        context, problem = self.context, self.context.problem
        has_both = self._is_inner.any() and (problem.free & ~self._is_inner).any()
        if not has_both or context.rng.random() >= _CHANCE_OF_FITTING:
            return x
        end = local_optimum(context, x, problem.box_fixing(self._is_inner, x), iterations=_FITTING_RUN)
        return x if end is None else end.x

    @cached_property
    def _is_inner(self) -> Mask:
        """The variables inside functions other than products and squares."""
        problem, graph = self.context.problem, self.context.problem.graph
        nodes = graph.reachable([problem.objective])
        inner = (k for k in nodes if graph[k].op != "product" and graph[k].parameter != 2)
        return problem.mask(graph.nonlinear_variables([Form(nodes=dict.fromkeys(inner, 1.0))]))

    def _random_start(self) -> Vector:
        """The lowest of a few samples would favour one sign, so any of the lower half will do."""
        context = self.context
        count, scale = 1 if context.problem.rows.nonlinear else _SAMPLES, context.task.first_scale
        if scale is None or context.rng.random() >= _CHANCE_OF_THE_FIRST_SCALE:
            scale = context.task.start, np.ones(context.problem.size)
        samples = [self._sample(*scale) for _ in range(count)]
        samples.sort(key=lambda x: context.evaluate(x).objective)
        return samples[context.rng.integers(math.ceil(count / 2))]

    def _sample(self, centre: Vector, unit: Vector) -> Vector:
        """Anywhere in the box; along a missing bound, at any sign and order of magnitude."""
        problem, rng = self.context.problem, self.context.rng
        reach = (unit + np.abs(centre)) * 10 ** rng.uniform(*_LOG_REACH, rng.choice([1, problem.size]))
        reach = np.where(np.isinf(problem.upper - problem.lower), reach, np.inf)
        return rng.uniform(*intersection(problem.box, (centre - reach, centre + reach)))
