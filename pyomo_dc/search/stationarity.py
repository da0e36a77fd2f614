"""Showing that the best point is stationary, which makes it `locallyOptimal`."""

import math
from dataclasses import replace

from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.proof.evidence import Stationary
from pyomo_dc.proof.newton import is_a_strict_minimum
from pyomo_dc.scmip.descent import Descent, Ending
from pyomo_dc.scmip.subproblem import Effort
from pyomo_dc.search.context import Context
from pyomo_dc.search.descents import paper_plan, run_descent
from pyomo_dc.search.local_solvers import local_optimum, tidied
from pyomo_dc.search.moves.local_solves import LocalSolves

# A closing descent starts at a point that is finished and feasible: it needs a firm penalty, and little else.
_SECONDS, _NODES, _STEPS = 0.5, 1000, 12
_TAU_FACTOR, _TOLERANCE = 1e3, 1e-6
_SHARE, _HEAD_START = 0.25, 0.01  # of a search's time; and seconds, so that a turn comes first


class Stationarity:
    """Tests each best point at most once: by Newton's test, by Ipopt's, or else by a descent."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._tested: Point | None = None
        self._awaits_a_descent = False
        self._last_descent_passed: bool | None = None
        self._began, self._seconds = context.meter.seconds, _HEAD_START  # the latter are those of the tests
        known = context.task.ipopt_optimum
        self._first_optimum = math.nan if known is None else context.evaluate.objective(known)

    def keep_up(self, has_stalled: bool) -> None:
        """Between turns, so that a time limit finds the status that a solve with none would end with.

        Ipopt's tests keep to their share until a stall, where such a solve ends. Descents are dear: they
        begin there, and go on while they succeed. On a convex problem one would only repeat the tree's work.
        """
        meter, is_due = (
            self._context.meter,
            has_stalled if self._last_descent_passed is None else self._last_descent_passed,
        )
        before = meter.seconds
        if has_stalled or self._seconds < _SHARE * (before - self._began) or self._is_known():
            self.test(may_descend=is_due and not self._context.structure.is_convex)
        self._seconds += meter.seconds - before

    def test(self, may_descend: bool = True) -> None:
        pool = self._context.pool
        if pool.best is None:
            return
        if self._tested is None or gains(self._tested.objective, pool.best.objective, TOLERANCE / 2):
            self._awaits_a_descent = not (self._by_newton(pool.best) or self._by_ipopt(pool.best))
            self._tested = pool.best
        if self._awaits_a_descent and may_descend:
            self._last_descent_passed = self._by_descent(pool.best)
            self._tested, self._awaits_a_descent = pool.best, False

    def _is_known(self) -> bool:
        """Whether the best point has the value at which Ipopt's first run converged."""
        best = self._context.pool.best
        return best is not None and math.isclose(self._first_optimum, best.objective, rel_tol=TOLERANCE)

    def _by_newton(self, best: Point) -> bool:
        """In a narrow valley, descents get stuck."""
        context = self._context
        is_smooth = not context.structure.is_nonsmooth(context.problem.objective)
        if passes := is_smooth and is_a_strict_minimum(context.evaluate, best):
            context.proof.submit(Stationary(best))
        return passes

    def _by_ipopt(self, best: Point) -> bool:
        """Whether Ipopt, started there, meets the KKT conditions at the best value."""
        context, problem = self._context, self._context.problem
        if problem.discrete.any() or problem.is_linear or context.structure.has_kinks:
            return False
        if LocalSolves.name in context.task.disabled_moves:
            return False
        if self._is_known():
            context.proof.submit(Stationary(best))
            return True
        end = local_optimum(context, best.x, problem.box, is_warm=True)
        if end is None or not (point := tidied(context, end.x)).is_feasible:
            return False
        if passes := end.is_stationary and not gains(point.objective, best.objective, TOLERANCE):
            context.proof.submit(Stationary(point))
        if point.beats(best):
            context.recorder.record(LocalSolves.name, point, best.x)
        return passes

    def _by_descent(self, best: Point) -> bool:
        context = self._context
        effort = Effort(context.seconds(_SECONDS), _NODES)
        plan = replace(
            paper_plan(context), effort=effort, steps=_STEPS, tau_factor=_TAU_FACTOR, tolerance=_TOLERANCE
        )
        descent = Descent(iter([context.solvers.quick_stages.exact]), best.x, plan, context.rng)
        return run_descent(context, descent) is Ending.STATIONARY
