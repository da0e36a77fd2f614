"""SCMIP: Okuno and Ikebe's sequence of convex mixed-integer programs (Sections 4 and 5).

Take y ∈ ∂h(x), and let x⁺ minimise g − ⟨y, ·⟩ over the feasible mixed-integer points. Repeat until f(x)
equals the dual value g(x⁺) − h(x) − ⟨y, x⁺ − x⟩.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector, largest
from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import DIVERGED
from pyomo_dc.backends.protocol import Outcome, Verdict
from pyomo_dc.dc.penalty import Penalty, natural_tau
from pyomo_dc.dc.program import DCProgram, Tangent
from pyomo_dc.dc.trust_region import TrustRegion
from pyomo_dc.runtime.clock import OutOfTime
from pyomo_dc.scmip.probes import probes
from pyomo_dc.scmip.subproblem import Effort, Subproblem

_FAILURES_ALLOWED = 2  # in a row; a back end that was loaded again seldom fails the same way
_MORE_TIME = 3.0  # the factor on a subproblem's time, so that earlier tries cost half of the last
_FLAT = 1e-3  # the relative gain over a step of full length, below which a slope counts as none
_SOLVER_ERROR = 1e-9


class Ending(Enum):
    STATIONARY = auto()
    STUCK = auto()  # no better point was found, but none was ruled out
    OUT_OF_STEPS = auto()


@dataclass(frozen=True)
class Plan:
    """How the caller wants a descent run. The defaults are the paper's."""

    record: Callable[[Point, Vector, float], object]  # is told x⁺, x and the dual value of each step
    finish: Callable[[Vector], Point | None]  # gives the best continuous values for a point's integers
    finishes_every_step: bool = False  # else only outside the paper's class, once the integers repeat
    rho: Vector | float = 0.0  # by variable
    tau: float | None = None  # the first penalty; if None, `tau_factor` times each row's natural one
    tau_factor: float = 1.0
    effort: Effort = Effort()  # noqa: RUF009 (immutable)
    steps: int = 1000
    box: Box | None = None
    tolerance: float = 1e-8  # on f(x) less the dual value, relative
    is_thorough: bool = True  # probes at kinks, and gives a subproblem more time rather than give up
    is_overdue: Callable[[], bool] = bool


class Descent:
    """`stages` gives each step's subproblem, and ends with the one that stays: smoothing shrinks along it."""

    def __init__(
        self, stages: Iterator[Subproblem], start: Vector, plan: Plan, rng: np.random.Generator
    ) -> None:
        self._stages, self._subproblem = stages, next(stages)
        self._plan, self._rng, self._evaluate = plan, rng, self._subproblem.evaluate
        self.x = start
        self.point = self._evaluate(start)
        self._is_admissible = np.array_equal(start, self.point.x) and self._subproblem.meets_hard_rows(start)
        program = self._program
        limited = program.untrusted if program.untrusted.any() else program.linearised
        self._region = TrustRegion(program.problem, plan.box or program.problem.box, limited)
        self._penalty: Penalty | None = None
        self._effort, self._failures = plan.effort, 0
        self._finished: set[bytes] = set()

    def steps(self) -> Generator[None, None, Ending]:
        """Yields after each step."""
        for _ in range(self._plan.steps):
            if self._plan.is_overdue():
                break
            if (ending := self._iterate()) is not None:
                return ending
            yield
        return Ending.OUT_OF_STEPS

    def run(self) -> Ending:
        steps = self.steps()
        try:
            while True:
                next(steps)
        except StopIteration as end:
            return end.value

    def _iterate(self) -> Ending | None:
        """One step of the paper's algorithm."""
        tangent = self._program.tangent(self.x, self._rng)  # y ∈ ∂h(x)
        if tangent is None or largest(self.x) > DIVERGED:
            return Ending.STUCK

        step = self._minimise_model(tangent)  # x⁺ = argmin g − ⟨y, ·⟩
        if step.x is None:
            return None if self._recover(step) else Ending.STUCK

        dual = self._program.merit(step.x, self._tau, tangent)  # g(x⁺) − h(x) − ⟨y, x⁺ − x⟩
        if not self._is_below_current(dual):
            return self._stop_unless_there_is_a_way_on(step, tangent, dual)

        # With a convex h, f(x⁺) ≤ dual < f(x). Only a term of unknown curvature can break that.
        if self._is_below_current(self._program.merit(step.x, self._tau), tolerance=0):
            self._move_to(step.x, dual, tangent)
        elif not self._backtrack(step.x):
            return Ending.STUCK
        self._next_stage()  # μ ← γ·μ
        return None

    def _stop_unless_there_is_a_way_on(self, step: Outcome, tangent: Tangent, dual: float) -> Ending | None:
        """f(x) meets the dual value, so x is stationary if `step` was the true subproblem's optimum."""
        self._plan.record(self.point, self.x, self._merit)
        if self._next_stage() or self._raise_tau(self.x) or self._finish() or self._escape():
            return None
        if step.verdict is Verdict.OPTIMAL and tangent.is_true and not self._was_held_back(step, dual):
            return Ending.STATIONARY
        return None if step.verdict is Verdict.LIMIT and self._allow_more_time() else Ending.STUCK

    def _was_held_back(self, step: Outcome, dual: float) -> bool:
        """Whether the step gained little only because its box was small."""
        assert step.x is not None
        gain, length = self._merit - dual, self._region.length(self.x, step.x)
        # On a flat tail f goes on falling beyond a cut-off, while around a minimum it has risen again.
        has_risen = self._program.merit(step.x, self._tau) > self._merit + _SOLVER_ERROR * (1 + abs(dual))
        is_cut_off = self._region.is_cut_off and not has_risen
        return is_cut_off or gain > _FLAT * (1 + abs(dual)) * length + _SOLVER_ERROR

    @property
    def _program(self) -> DCProgram:
        return self._subproblem.program

    @property
    def _tau(self) -> Vector:
        assert self._penalty is not None
        return self._penalty.tau

    @property
    def _merit(self) -> float:
        """f(x) with the penalties. A start outside the feasible set is worse than any step from it."""
        return self._program.merit(self.x, self._tau) if self._is_admissible else math.inf

    def _is_below_current(self, value: float, tolerance: float | None = None) -> bool:
        tolerance = self._plan.tolerance if tolerance is None else tolerance
        return value + tolerance * (1 + abs(value)) < self._merit

    def _minimise_model(self, tangent: Tangent) -> Outcome:
        if self._penalty is None:
            tau = natural_tau(self._program, self.x, tangent) * self._plan.tau_factor
            self._penalty = Penalty(tau if self._plan.tau is None else np.full(len(tau), self._plan.tau))
        start = self.x if self._is_admissible else None
        return self._subproblem.solve(tangent, self._tau, self._region.around(self.x), self._effort, start)

    def _move_to(self, x: Vector, dual: float, tangent: Tangent) -> None:
        previous = self.x
        self._adopt(self._evaluate(x))
        self._plan.record(self.point, previous, dual)
        self._failures = 0
        self._region.adapt(x - previous)
        self._raise_tau(x, tangent)
        integer = self._program.problem.integer
        if self._plan.finishes_every_step or np.array_equal(x[integer], previous[integer]):
            self._finish()

    def _adopt(self, point: Point) -> None:
        self.point, self.x, self._is_admissible = point, point.x, True

    def _next_stage(self) -> bool:
        """False if the smoothing has run out."""
        following = next(self._stages, None)
        self._subproblem = following or self._subproblem
        return following is not None

    def _raise_tau(self, x: Vector, tangent: Tangent | None = None) -> bool:
        assert self._penalty is not None
        return bool(self._program.soft_count) and self._penalty.raise_where(
            self._program.violations(x, tangent)
        )

    def _backtrack(self, rejected: Vector) -> bool:
        """The model promised a descent that f does not deliver."""
        if self._plan.finishes_every_step and self._finish(rejected):
            return True
        return self._finish() or self._region.shrink(self.x, rejected)

    def _finish(self, x: Vector | None = None) -> bool:
        """Outside the paper's class, steps converge slowly, and a local solver gets there at once."""
        x, always = self.x if x is None else x, self._plan.finishes_every_step
        integers = x[self._program.problem.integer].tobytes()
        if (self._program.is_plain and not always) or integers in self._finished:
            return False
        point = self._plan.finish(x)
        if point is None or point.is_feasible or always:
            self._finished.add(integers)
        if point is None or not self._subproblem.meets_hard_rows(point.x):
            return False
        # Even an infeasible point with less merit is a better place for the next tangent.
        is_progress = self._is_below_current(self._program.merit(point.x, self._tau))
        if not (point.beats(self.point) if point.is_feasible and self._is_admissible else is_progress):
            return False
        self._adopt(point)
        return True

    def _escape(self) -> bool:
        """At a kink of h or a zero gradient, try tangents from nearby, which may reach a better point."""
        for neighbour in probes(self._program, self.point, self._rng) if self._plan.is_thorough else ():
            if self._plan.is_overdue():  # a way on has not been ruled out
                return True
            if (tangent := self._program.tangent(neighbour, self._rng)) is not None:
                step = self._minimise_model(tangent)
                if step.verdict is Verdict.UNBOUNDED and self._region.cut_off_farther():
                    step = self._minimise_model(tangent)
                if step.x is None:
                    continue
                # Held to the same inequalities as any other step.
                dual = self._program.merit(step.x, self._tau, tangent)
                strict = float(np.sum(self._plan.rho * (step.x - self.x) ** 2)) / 2
                if self._is_below_current(max(dual, self._program.merit(step.x, self._tau) + strict)):
                    self._move_to(step.x, dual, tangent)
                    return True
        return False

    def _recover(self, step: Outcome) -> bool:
        """After a subproblem that gave no point: whether to try again."""
        if step.verdict is Verdict.UNBOUNDED:
            return self._region.cut_off_farther()
        if step.verdict is Verdict.FAILED:
            self._failures += 1
            return self._next_stage() or (self._plan.is_thorough and self._failures <= _FAILURES_ALLOWED)
        return step.verdict is Verdict.LIMIT and self._allow_more_time()

    def _allow_more_time(self) -> bool:
        if not self._plan.is_thorough or self._effort.nodes is not None:
            return False
        if math.isfinite(left := self._subproblem.clock.remaining) and self._effort.seconds >= left:
            raise OutOfTime
        if math.isinf(self._effort.seconds):
            return False
        self._effort = replace(self._effort, seconds=_MORE_TIME * self._effort.seconds)
        return True
