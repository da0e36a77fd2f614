"""Branch and bound on the whole problem, a slice of time in each turn."""

import math
from abc import abstractmethod
from functools import cached_property, partial

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.node_sums import LIGHT_OPERATIONS, work_of
from pyomo_dc.algebra.points import gains
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.lifted import solve_lifted
from pyomo_dc.backends.protocol import EXACT_GAP, Emphasis, Outcome, Request, Verdict
from pyomo_dc.proof.evidence import Solved
from pyomo_dc.proof.proof import DEFAULT_GAP
from pyomo_dc.reductions.reduction import Exactness
from pyomo_dc.scmip.subproblem import Effort
from pyomo_dc.search.context import Context
from pyomo_dc.search.local_solvers import polish
from pyomo_dc.search.move import Move, Turn

_FIRST_SLICE_SECONDS = 0.4  # enough to prove a small model
_FAILURES_ALLOWED = 3


class BranchAndBound(Move):
    name = "branch-and-bound"
    _growth: float  # of the slice, at each turn
    _most_growths: int

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._slices, self._is_exhausted = 0, False
        self._last_x = np.zeros(0)
        self._gap = max(context.task.rel_gap or 0.0, EXACT_GAP)

    def is_ready(self) -> bool:
        return not self._is_exhausted

    def run(self, turn: Turn) -> None:
        self._search(self._next_slice())

    def run_to_the_end(self) -> None:
        context, failures = self.context, len(self.context.history.failures)
        while not self._is_exhausted and len(context.history.failures) < failures + _FAILURES_ALLOWED:
            with context.history.timing(self.name):
                self._search(self._next_slice())
            context.proof.stop_if_settled()

    @abstractmethod
    def _search(self, seconds: float) -> None: ...

    @cached_property
    def _for_points(self) -> Guard:
        return self.context.solvers.new_spatial(Emphasis.POINTS)

    def _by_scip(
        self, scip: Guard, seconds: float, gap: float, start: Vector | None = None, cutoff: float = math.inf
    ) -> Outcome:
        problem = self.context.problem
        request = Request(np.zeros(problem.size), *problem.box, seconds, start=start, gap=gap, cutoff=cutoff)
        return solve_lifted(self.context.solvers.epigraph, scip, request)

    def _next_slice(self) -> float:
        self._slices += 1
        return self.context.seconds(_FIRST_SLICE_SECONDS) * self._growth ** min(
            self._slices - 1, self._most_growths
        )

    def _record_if_better(self, x: Vector | None) -> None:
        context, best = self.context, self.context.pool.best
        if x is None or np.array_equal(x, self._last_x):
            return
        point, self._last_x = context.evaluate(x), x
        offsets = (0.0, context.problem.objective.constant)  # a large fixed cost must not hide a gain
        if best and not any(gains(best.objective - c, point.objective - c, EXACT_GAP) for c in offsets):
            return
        record = partial(context.recorder.record, self.name, point, None if best is None else best.x)
        is_curved = (context.problem.continuous & context.problem.is_in_a_nonlinear_term).any()
        if not is_curved or context.structure.has_kinks:  # a vertex, which Ipopt would only blur
            record()
            polish(context, self.name, point.x)
            return
        # Cuts leave x far less exact than its objective, and so its duals. It counts only if polishing loses.
        polished = None
        try:
            polished = polish(context, self.name, point.x)
        finally:  # also if the time runs out meanwhile
            if not (polished and polished.is_feasible) or gains(
                polished.objective, point.objective, TOLERANCE
            ):
                record()


class ConvexBranchAndBound(BranchAndBound):
    """A convex problem is its own subproblem, so the chosen back end solves it."""

    share = 6.0
    _growth, _most_growths = 2.0, 30  # a back end that cannot resume needs ever longer slices to finish

    def suits(self) -> bool:
        return self.context.structure.is_convex

    def run(self, turn: Turn) -> None:
        """While the plain tree finds no point, every other slice goes to SCIP's heuristics."""
        if self.context.pool.best is None and self._slices % 2 and not self.context.task.convex_only:
            self._record_if_better(self._by_scip(self._for_points, self._next_slice(), DEFAULT_GAP).x)
        else:
            super().run(turn)

    def _search(self, seconds: float) -> None:
        context = self.context
        whole, best = context.solvers.whole, context.pool.best
        tangent = whole.program.tangent(context.task.start, context.rng)
        assert tangent is not None  # there is nothing to linearise
        effort, start = Effort(seconds, gap=self._gap), None if best is None else best.x
        outcome = whole.solve(tangent, np.zeros(0), context.problem.box, effort, start)
        self._is_exhausted = outcome.verdict not in (Verdict.LIMIT, Verdict.FAILED)
        self._record_if_better(outcome.x)


class SpatialBranchAndBound(BranchAndBound):
    """SCIP on the nonconvex problem: for its points, and if that tree ends, for a proof.

    A small problem is tried for a proof first, since aggressive heuristics make a tree several times slower.

    On badly scaled rows SCIP's presolve can cut off every point, and then it calls its start optimal.
    So evidence comes only from a second tree that aggregates no variables, and that gets the best point
    as a cutoff just above its value: it has to find that point again.
    """

    share = 1.5
    urgency = 2.0
    delay, _DELAY_WHEN_SMALL = 0.06, 0.015
    _growth, _most_growths = 1.2, 10  # SCIP resumes its tree, so slices need only outgrow its slow calls
    _CUTOFF_SHARE, _CUTOFF_NEAR_ZERO = 1e-3, 1e-4  # clear of SCIP's tolerances
    # A proof ends the solve, so a tree that is about to finish gets most of the time.
    _WHEN_CLOSING, _CLOSING_RATE = 8.0, 0.6  # the factor on the share, and on the gap over one slice
    _FIRST_GAP = 0.2  # relative; what the first slice is compared with
    _SMALL, _WHEN_SMALL = 200, 4.0  # free variables: SCIP is then the best heuristic for nonconvex rows
    _TINY = 20  # free variables: the proof then mostly costs less than a round of the other moves
    _HEAD_START = 1.0
    _LONGER_WITH_NO_POINT = 2.5  # so that the heuristics of its root run to their end
    _WHEN_HOPELESS = 0.4  # with a gap of over 100%
    _EARLY_SLICES, _WHEN_EARLY = 6, 30.0  # about four seconds; what a user would wait for SCIP alone
    _is_proving, _is_closing, _last_gap = False, False, _FIRST_GAP

    def suits(self) -> bool:
        return not (self.context.structure.is_convex or self.context.task.convex_only)

    def present_delay(self) -> float:
        if self._is_small and self._has_a_box and self.context.problem.free.sum() <= self._TINY:
            return -self._HEAD_START
        return self._DELAY_WHEN_SMALL if self._is_small else self.delay

    def is_closing(self) -> bool:
        return self._is_closing and self.is_ready()

    def present_share(self) -> float:
        share, context = super().present_share(), self.context
        if self._is_trying_early:
            return share * self._WHEN_EARLY
        if self._is_closing:
            return share * self._WHEN_CLOSING
        if context.structure.nonconvex_rows and self._is_small:
            return share * self._WHEN_SMALL
        return share * (self._WHEN_HOPELESS if self._last_gap > 1 and not self._is_proving else 1.0)

    def run_to_the_end(self) -> None:
        self._is_proving = True
        super().run_to_the_end()

    @cached_property
    def _is_small(self) -> bool:
        problem = self.context.problem
        operations = work_of(problem.graph, problem.terms).operations
        return bool(problem.free.sum() <= self._SMALL) and operations <= LIGHT_OPERATIONS

    @cached_property
    def _has_a_box(self) -> bool:
        return bool(np.isfinite(self.context.problem.box).all())

    @property
    def _is_trying_early(self) -> bool:
        # Without bounds to branch on, a gap that starts wide stays so.
        is_hopeless = (
            self._slices > 1 and self._last_gap > 1 + DEFAULT_GAP if self._has_a_box else self._last_gap >= 1
        )
        return self._is_small and self._slices < self._EARLY_SLICES and not is_hopeless

    def run(self, turn: Turn) -> None:
        if self._is_trying_early:
            self._seek_a_proof(self._next_slice())
        else:
            self._search(self._next_slice() * (1.0 if self.context.pool.best else self._LONGER_WITH_NO_POINT))

    def _search(self, seconds: float) -> None:
        if not self._is_proving:
            self._seek_points(seconds)
        if self._is_proving:
            self._seek_a_proof(seconds)

    def _seek_points(self, seconds: float) -> None:
        best = self.context.pool.best
        start = None if best is None else best.x
        outcome = self._solve(self._for_points, seconds, max(self._gap, DEFAULT_GAP), start)
        if outcome.verdict is not Verdict.LIMIT:
            self._is_proving, self._last_gap = True, math.inf
            self._for_points.close()
        self._record_if_better(outcome.x)

    def _seek_a_proof(self, seconds: float) -> None:
        scip, best, cutoff = self._for_a_proof, self.context.pool.best, math.inf
        if best is not None:
            share = max(self._CUTOFF_SHARE, 2 * self._gap)
            cutoff = best.objective + share * abs(best.objective) + self._CUTOFF_NEAR_ZERO
        outcome = self._solve(scip, seconds, self._gap, cutoff=cutoff)
        self._is_exhausted = outcome.verdict is not Verdict.LIMIT
        self._record_if_better(outcome.x)
        self.context.proof.submit(Solved(scip.problem, scip.name, outcome, Exactness.EXACT, is_spatial=True))

    def _solve(
        self, scip: Guard, seconds: float, gap: float, start: Vector | None = None, cutoff: float = math.inf
    ) -> Outcome:
        outcome = self._by_scip(scip, seconds, gap, start, cutoff)
        if (best := self.context.pool.best) is not None:
            left = (best.objective - outcome.bound) / max(abs(best.objective), DEFAULT_GAP)
            self._is_closing, self._last_gap = left < self._CLOSING_RATE * self._last_gap, left
        return outcome

    @cached_property
    def _for_a_proof(self) -> Guard:
        return self.context.solvers.new_spatial(Emphasis.PROOF)


def branch_and_bound(context: Context) -> BranchAndBound:
    return (ConvexBranchAndBound if context.structure.is_convex else SpatialBranchAndBound)(context)
