"""A back end that keeps its deadline, and whose faults cost one step."""

from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.problem import Problem
from pyomo_dc.backends.nlp import LocalAnswer, LocalSolver
from pyomo_dc.backends.protocol import Backend, BackendFailure, Outcome, Request, Settings, Verdict
from pyomo_dc.runtime.clock import OutOfTime
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.runtime.threads import Hung, supervised

# What a solve costs on a tiny problem, for the meter. It doubles at `_TYPICAL_SIZE` variables and rows.
_LP_SECONDS, _MIP_SECONDS, _NLP_SECONDS = 0.001, 0.012, 0.015
_TYPICAL_SIZE = 200
_USED_UP = 0.8  # of a time limit; some solvers stop that early so as not to be late
_GRACE_SECONDS = 0.1  # past the deadline, for a solver to hand over its point


def _typical_seconds(problem: Problem, when_tiny: float) -> float:
    return when_tiny * (1 + (problem.size + len(problem.rows)) / _TYPICAL_SIZE)


class Guard:
    """Loads the back end on first use, and again after a fault. Faults are noted in `failures`."""

    def __init__(
        self, kind: type[Backend], problem: Problem, settings: Settings, meter: Meter, failures: list[str]
    ) -> None:
        self.name, self.problem, self.clock = kind.__name__, problem, meter.clock
        self._kind, self._settings, self._meter, self._failures = kind, settings, meter, failures
        self._backend: Backend | None = None

    def solve(self, request: Request) -> Outcome:
        try:
            outcome = self._attempt(request)
        except (Hung, BackendFailure) as failure:
            self.close()
            self.clock.check()
            return self.note_failure(str(failure))
        if outcome.x is not None and not np.isfinite(outcome.x).all():
            return self.note_failure("it returned NaN")
        if outcome.x is None and outcome.verdict is Verdict.OPTIMAL:
            return self.note_failure("it returned no point")
        return outcome

    def close(self) -> None:
        backend, self._backend = self._backend, None
        if backend is not None:
            backend.close()

    def local_solver(self) -> "GuardedLocalSolver":
        """Ipopt on the same problem."""
        return GuardedLocalSolver(self.problem, self._settings.nlp_solver, self._meter)

    def note_failure(self, reason: str) -> Outcome:
        self._failures.append(f"{self.name}: {reason}")
        return Outcome(Verdict.FAILED)

    def _attempt(self, request: Request) -> Outcome:
        clock, problem = self.clock, self.problem
        if self._backend is None:
            self._backend = supervised(
                lambda: self._kind(problem, self._settings), lambda: None, clock.allow(np.inf)
            )
        backend, request = self._backend, replace(request, seconds=clock.allow(request.seconds))
        started = clock.elapsed
        self._meter.charge(_typical_seconds(problem, _MIP_SECONDS if problem.integer.any() else _LP_SECONDS))
        counts_as_hung = min(2 * request.seconds + 1, clock.remaining + _GRACE_SECONDS)
        try:
            return supervised(lambda: backend.solve(request), backend.interrupt, counts_as_hung)
        finally:
            if clock.elapsed - started > _USED_UP * request.seconds:
                self._meter.follow_the_clock(since=started)


class GuardedLocalSolver:
    """Ipopt under the same deadline."""

    def __init__(self, problem: Problem, driver: str, meter: Meter) -> None:
        self._problem, self._driver, self._meter = problem, driver, meter
        self._solver: LocalSolver | None = None

    def solve(self, request: Request, *, warm: bool = False) -> LocalAnswer | None:
        solver, clock = self._solver or LocalSolver(self._problem, self._driver), self._meter.clock
        self._solver, request = None, replace(request, seconds=clock.allow(request.seconds))
        started = clock.elapsed
        try:
            answer = supervised(
                lambda: solver.solve(request, warm=warm), solver.interrupt, clock.remaining + _GRACE_SECONDS
            )
        except Hung:
            raise OutOfTime from None
        self._solver = solver
        self._meter.charge(_typical_seconds(self._problem, _NLP_SECONDS))
        if not solver.may_continue():
            self._meter.follow_the_clock(since=started)
        return answer
