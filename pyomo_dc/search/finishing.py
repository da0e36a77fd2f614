"""Finishing a point: the best continuous values for its integers."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.nlp.slp import Fractional
from pyomo_dc.search.context import Context
from pyomo_dc.search.local_solvers import closed, polish, tidied
from pyomo_dc.search.settling import settle


class _Rescues:
    """One method's record on points that LP steps could not make feasible."""

    _BOOST = 2.0  # on the rate of success, since a rescued point is one that nothing else finds
    _LEAST_CHANCE, _LEAST_WITH_NO_POINT = 0.02, 0.3

    def __init__(self, context: Context) -> None:
        self._context, self._successes, self._attempts = context, 1, 3

    def is_worth_a_try(self) -> bool:
        least = self._LEAST_WITH_NO_POINT if self._context.pool.best is None else self._LEAST_CHANCE
        return self._context.rng.random() < max(self._BOOST * self._successes / self._attempts, least)

    def note(self, point: Point | None) -> bool:
        is_rescued = point is not None and point.is_feasible
        self._successes, self._attempts = self._successes + is_rescued, self._attempts + 1
        return is_rescued


def _better(point: Point, other: Point | None) -> Point:
    return point if other is None or point.beats(other) else other


class Finisher:
    """LP steps first, as they cost a tenth. Ipopt follows on promising points, and where it has helped."""

    _STEPS, _RADIUS = 20, 0.3  # the point is near its optimum, and rows need several steps to close
    _ROUGH_STEPS = 10
    _EXACT_TAU_FACTOR = 1e4  # for a single step, which cannot raise it
    _NEARLY_FEASIBLE = 1e-2  # from here Ipopt nearly always converges
    _LEAST_LEAD, _MOST_LEAD = 0.02, 10.0  # relative: how far behind the best point Ipopt may still catch up
    _LEAD_OVER_GAIN, _LEAD_DECAY = 1.5, 0.9  # the lead follows Ipopt's recent gains, with room to spare
    _WORTH_REPEATING = 1e-4  # the relative gain for which the same integers go to Ipopt again
    _CHANCE_TO_START_AT_THE_STEP, _CHANCE_OF_A_WARM_START = 0.3, 0.5  # neither start wins everywhere

    def __init__(self, context: Context) -> None:
        self._context = context
        self._projections, self._ipopt_runs = _Rescues(context), _Rescues(context)
        self._lead = self._LEAST_LEAD
        self._polished: dict[bytes, float] = {}

    def __call__(self, kind: str, x: Vector, origin: Vector | None = None) -> Point | None:
        """`origin` is where the step to x began, which nonlinear rows often like better than x."""
        context, problem = self._context, self._context.problem
        if not problem.continuous.any():
            return None
        x = problem.rounded(x)
        if self._has_exact_steps:
            point, has_converged = settle(context, kind, x)
            if point is None or has_converged or not self._is_promising(point):
                return point
            return _better(point, self._polish(kind, point))
        if context.structure.is_conic:  # tangents are poor models of cones, and their own solver is quick
            return polish(context, kind, x)
        start = x
        if origin is not None and context.rng.random() >= self._CHANCE_TO_START_AT_THE_STEP:
            start = np.where(problem.continuous, origin, x)
        if context.pool.best or self._is_linear_given_integers or not context.structure.nonconvex_rows:
            return self._by_steps(kind, x, start)
        # LP steps follow the objective, and take long to show that the integers admit no point.
        if (first := self._by_projection(kind, start)).is_feasible:
            return _better(first, self._by_steps(kind, first.x, first.x))
        return _better(first, self._by_ipopt(kind, x))

    def roughly(self, kind: str, x: Vector, cutoff: float, is_overdue: Callable[[], bool]) -> Point | None:
        """For one trial among many: no Ipopt where LP steps serve, and no rescue."""
        if self._has_exact_steps or self._context.structure.is_conic:
            return self(kind, x)
        end = self._by_lp_steps(x, self._ROUGH_STEPS, cutoff, is_overdue)
        return end and self._recorded(kind, end, x)

    def _recorded(self, kind: str, end: Fractional, x: Vector) -> Point:
        point = tidied(self._context, end.x)
        if not end.is_blocked and self._may_catch_up(point):  # only the error of the tangents is left
            point = closed(self._context, point)
        return self._context.recorder.record(kind, point, x)

    def _by_steps(self, kind: str, x: Vector, other_start: Vector) -> Point | None:
        if (end := self._by_lp_steps(x, self._STEPS)) is None:
            return None
        point = self._recorded(kind, end, x)
        if point.is_feasible and (self._is_linear_given_integers or self._is_at_a_vertex(end)):
            return point
        if point.violation < self._NEARLY_FEASIBLE:
            return _better(point, self._polish(kind, point) if self._is_promising(point) else None)
        return _better(point, self._rescue(kind, other_start) if end.is_blocked else None)

    def _by_lp_steps(
        self, x: Vector, steps: int, cutoff: float = np.inf, is_overdue: Callable[[], bool] = bool
    ) -> Fractional | None:
        context, problem = self._context, self._context.problem
        if (box := context.propagator.tighten(*problem.box_fixing(problem.discrete, x))) is None:
            return None
        descend = context.solvers.slp.descend
        if self._is_linear_given_integers:
            return descend(x, box, context.rng, steps=1, radius=np.inf, tau_factor=self._EXACT_TAU_FACTOR)
        return descend(
            x, box, context.rng, steps=steps, radius=self._RADIUS, cutoff=cutoff, is_overdue=is_overdue
        )

    def _is_at_a_vertex(self, end: Fractional) -> bool:
        """Ipopt has nothing to add then. At a saddle, where the objective has no slope, it has."""
        if not end.is_stationary:
            return False
        return bool(self._context.evaluate.objective.gradient(end.x)[self._curved_in_the_objective].all())

    def _may_catch_up(self, point: Point) -> bool:
        best = self._context.pool.best
        return best is None or point.objective <= best.objective + self._lead * abs(best.objective)

    def _is_promising(self, point: Point) -> bool:
        key = point.x[self._context.problem.discrete].tobytes()
        if not self._may_catch_up(point):
            return False
        if key in self._polished and not gains(self._polished[key], point.objective, self._WORTH_REPEATING):
            return False
        self._polished[key] = point.objective
        return True

    def _polish(self, kind: str, point: Point) -> Point | None:
        polished = polish(self._context, kind, point.x)
        if polished is not None and polished.is_feasible:
            gain = (point.objective - polished.objective) / max(abs(polished.objective), TOLERANCE)
            lead = max(self._LEAD_DECAY * self._lead, self._LEAD_OVER_GAIN * gain)
            self._lead = float(np.clip(lead, self._LEAST_LEAD, self._MOST_LEAD))
        return polished

    def _rescue(self, kind: str, x: Vector) -> Point | None:
        """Either the integers admit no point, or LP steps are too weak here. Past rescues tell which."""
        record = self._projections
        if record.is_worth_a_try() and record.note(point := self._by_projection(kind, x)):
            return _better(point, self._polish(kind, point))
        return self._by_ipopt(kind, x)

    def _by_projection(self, kind: str, x: Vector) -> Point:
        context = self._context
        return context.recorder.record(kind, closed(context, context.evaluate(x)), x)

    def _by_ipopt(self, kind: str, x: Vector) -> Point | None:
        if not self._ipopt_runs.is_worth_a_try():
            return None
        point = polish(self._context, kind, x, warm=self._context.rng.random() < self._CHANCE_OF_A_WARM_START)
        self._ipopt_runs.note(point)
        return point

    @cached_property
    def _curved_in_the_objective(self) -> Mask:
        problem = self._context.problem
        return problem.continuous & problem.mask(problem.graph.nonlinear_variables([problem.objective]))

    @cached_property
    def _has_exact_steps(self) -> bool:
        """Where SCMIP's own steps do better than LP steps: in closed form, or at kinks."""
        context = self._context
        if not (context.has_cheap_steps or context.has_pieces or context.structure.has_kinks):
            return False
        return not context.solvers.light.program.untrusted.any()

    @cached_property
    def _is_linear_given_integers(self) -> bool:
        problem = self._context.problem
        products, continuous = problem.terms.products, problem.continuous
        in_products = continuous[products.first] & continuous[products.second]
        return not (continuous[problem.subgraph.variables].any() or in_products.any())
