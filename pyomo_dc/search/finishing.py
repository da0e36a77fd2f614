"""Finishing a point: the best continuous values for its integers."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.algebra.repair import repaired
from pyomo_dc.backends.lifted import solve_lifted
from pyomo_dc.backends.protocol import Request
from pyomo_dc.search.context import Context
from pyomo_dc.search.settling import settle
from pyomo_dc.search.slp import Fractional

_IPOPT_SECONDS = 0.6  # a solve that takes longer seldom converges at all
_NEWTON_REACH, _NEWTON_REACH_WITH_NO_POINT = 1e-3, 0.3  # violations from which it tends to converge
_AT_A_BOUND = 1e-7  # relative: how short of a bound Ipopt stops


def local_optimum(
    context: Context, start: Vector, box: Box, bias: Vector | None = None, **hints: Any
) -> Fractional | None:
    """Where Ipopt ends on the problem itself, integrality aside. None if the box is plainly empty.

    The `hints` are fields of a `Request`.
    """
    cost, solvers = np.zeros(len(start)) if bias is None else bias, context.solvers
    request = Request(cost, *box, context.seconds(_IPOPT_SECONDS), start=start)
    x = solve_lifted(solvers.epigraph, solvers.ipopt, replace(request, **hints)).x
    return None if x is None else Fractional.at(x, context.evaluate)


def polish(context: Context, kind: str, x: Vector, *, warm: bool = True) -> Point | None:
    """By Ipopt. Records the result."""
    problem = context.problem
    if not problem.continuous.any():
        return None
    x = problem.rounded(x)
    end = local_optimum(context, x, problem.box_fixing(problem.discrete, x), is_warm=warm)
    return None if end is None else context.recorder.record(kind, tidied(context, end.x), x)


def tidied(context: Context, x: Vector) -> Point:
    """Ipopt's point, moved onto the bounds and the rows that it stopped short of."""
    return _on_its_rows(context, _on_its_bounds(context, x))


def _on_its_rows(context: Context, point: Point) -> Point:
    """Newton's method closes what is left of the rows, for a point that could be the best."""
    best = context.pool.best
    reach = _NEWTON_REACH_WITH_NO_POINT if best is None else _NEWTON_REACH
    if (
        point.is_feasible
        or point.violation > reach
        or (best is not None and point.objective >= best.objective)
    ):
        return point
    closed = context.evaluate(
        repaired(context.evaluate.feasibility, point.x, is_overdue=lambda: context.clock.remaining < 0)
    )
    return closed if closed.is_feasible else point


def _on_its_bounds(context: Context, x: Vector) -> Point:
    """If that does no harm."""
    (lower, upper), evaluate = context.problem.box, context.evaluate
    near = _AT_A_BOUND * (1 + np.abs(x))
    plain = evaluate(x)
    tidy = evaluate(np.where(x - lower < near, lower, np.where(upper - x < near, upper, x)))
    return tidy if tidy.violation <= max(plain.violation, TOLERANCE / 10) and not plain.beats(tidy) else plain


class Finisher:
    """LP steps first, as they cost a tenth. Ipopt follows on promising points, and where it has helped."""

    _STEPS, _RADIUS = 20, 0.3  # the point is near its optimum, and rows need several steps to close
    _EXACT_TAU_FACTOR = 1e4  # for a single step, which cannot raise it
    _NEARLY_FEASIBLE = 1e-2  # from here Ipopt nearly always converges
    _LEAST_LEAD, _MOST_LEAD = 0.02, 10.0  # relative: how far behind the best point Ipopt may still catch up
    _LEAD_OVER_GAIN, _LEAD_DECAY = 1.5, 0.9  # the lead follows Ipopt's recent gains, with room to spare
    _WORTH_REPEATING = 1e-4  # the relative gain for which the same integers go to Ipopt again
    _RESCUE_BOOST = 3.0  # on the rate of success, since a rescued point is one that nothing else finds
    _LEAST_RESCUE_CHANCE, _LEAST_WITH_NO_POINT = 0.02, 0.3
    _CHANCE_TO_START_AT_THE_STEP, _CHANCE_OF_A_WARM_START = 0.3, 0.5  # neither start wins everywhere

    def __init__(self, context: Context) -> None:
        self._context = context
        self._rescues = self._attempts = 1.0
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
            polished = self._polish(kind, point)
            return polished if polished is not None and polished.beats(point) else point
        if (end := self._by_lp_steps(x)) is None:
            return None
        point = context.recorder.record(kind, _on_its_rows(context, context.evaluate(end.x)), x)
        if self._is_linear_given_integers and point.is_feasible:
            return point
        if end.violation < self._NEARLY_FEASIBLE:
            polished = self._polish(kind, point) if self._is_promising(point) else None
        else:
            start = (
                x if origin is None or context.rng.random() < self._CHANCE_TO_START_AT_THE_STEP else origin
            )
            polished = self._rescue(kind, np.where(problem.continuous, start, x))
        return polished if polished is not None and not point.beats(polished) else point

    def _by_lp_steps(self, x: Vector) -> Fractional | None:
        context, problem = self._context, self._context.problem
        if (box := context.propagator.tighten(*problem.box_fixing(problem.discrete, x))) is None:
            return None
        descend = context.solvers.slp.descend
        if self._is_linear_given_integers:
            return descend(x, box, context.rng, steps=1, radius=np.inf, tau_factor=self._EXACT_TAU_FACTOR)
        return descend(x, box, context.rng, steps=self._STEPS, radius=self._RADIUS)

    def _is_promising(self, point: Point) -> bool:
        best, key = self._context.pool.best, point.x[self._context.problem.discrete].tobytes()
        if best is not None and point.objective > best.objective + self._lead * abs(best.objective):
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
        """Either the integers admit no point, or LP steps are too weak here. Ipopt's record tells which."""
        context = self._context
        least = self._LEAST_WITH_NO_POINT if context.pool.best is None else self._LEAST_RESCUE_CHANCE
        if context.rng.random() > max(self._RESCUE_BOOST * self._rescues / (self._attempts + 2), least):
            return None
        point = polish(context, kind, x, warm=context.rng.random() < self._CHANCE_OF_A_WARM_START)
        self._attempts += 1
        self._rescues += point is not None and point.is_feasible
        return point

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
        forms, continuous = problem.nonlinear_forms, problem.continuous.tolist()
        in_nodes = problem.graph.nonlinear_variables([Form(nodes=form.nodes) for form in forms])
        in_products = (continuous[i] and continuous[j] for form in forms for i, j in form.quadratic)
        return not (any(continuous[j] for j in in_nodes) or any(in_products))
