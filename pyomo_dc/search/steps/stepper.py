"""The SCMIP steps and short descents that moves are built from."""

import math
from collections.abc import Generator, Iterator
from functools import partial
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Box, Mask, Vector, intersection
from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.backends.protocol import Outcome, Verdict
from pyomo_dc.dc.active import Choice
from pyomo_dc.dc.penalty import natural_tau
from pyomo_dc.scmip.descent import Descent, Plan
from pyomo_dc.scmip.subproblem import Effort, Subproblem
from pyomo_dc.search.budget import Backoff
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.finishing import FIRM_PENALTY, Finisher, better
from pyomo_dc.search.steps.local_solver import LocalSolver

FAR = 1e3  # how far a step or an envelope reaches along a missing bound
_DESCENT_TOLERANCE = 1e-5  # finishing gets the last digits sooner than steps do
_NEARBY = 2


def rounded_up(problem: Problem, x: Vector) -> Vector:
    return np.where(problem.integer, np.ceil(x - TOLERANCE), x)


class Stepper:
    """Its steps are on the light split, and get few nodes: a tangent is too rough a model to deserve more."""

    def __init__(
        self, local: LocalSolver, finisher: Finisher, sampler: Sampler, penalty: float | None
    ) -> None:
        self.finish, self._sampler, self._penalty, self._backoff = finisher, sampler, penalty, Backoff()
        self._local, self._problem, self._results = local, local.problem, local.results

    def step(
        self,
        at: Vector,
        box: Box | None = None,
        bias: Vector | float = 0.0,
        ceiling: float = math.inf,
        penalty: float | None = None,
        choice: Choice | None = None,
        start: Vector | None = None,
    ) -> Outcome:
        """One SCMIP step from a tangent at any point, with biased costs and a ceiling on the objective."""
        light, box = self._local.solvers.light, box or self._problem.box
        if (tangent := light.program.tangent(at, self._sampler.rng, choice)) is None:
            return Outcome(Verdict.FAILED)
        tau = natural_tau(light.program, at, tangent) * (penalty or self._random_penalty())
        solve = partial(
            light.solve, tangent, tau, effort=self._effort(), start=start, bias=bias, ceiling=ceiling
        )
        if (step := solve(box)).verdict is Verdict.UNBOUNDED:
            step = solve(intersection(box, self._problem.finite_box(FAR, at)))
        self._backoff.note(step)
        return step

    def cautious_step(self, at: Vector, box: Box, **settings: Any) -> Outcome:
        """A step, with its `settings`, that often first tries to stay where the tangents hold."""
        program = self._local.solvers.light.program
        if program.soft_count and (held := program.untrusted & self._problem.continuous).any():
            near = self._sampler.trust_region(at, box, held) if self._sampler.chance() else None
            if near is not None and (step := self.step(at, near, **settings)).x is not None:
                return step
        return self.step(at, box, **settings)

    def complete(self, x: Vector | None, origin: Vector) -> Point | None:
        """Record x, if there is one, and finish it."""
        if x is None:
            return None
        point = self._results.record(self._local.evaluate(x), origin)
        return better(point, self.finish(x, origin))

    def keep_if_first(self, x: Vector) -> None:
        """Rounded up, which often breaks no row: a long construction should not leave the search waiting."""
        if self._results.pool.best is None:
            point = self._local.evaluate(rounded_up(self._problem, x))
            if point.is_feasible:
                self._results.record(point)

    def round_nearby(self, x: Vector, box: Box) -> Point | None:
        """Complete a step that moves each integer very little. None if that gives no feasible point."""
        near = intersection(box, self.box_around(x, self._problem.integer))
        point = self.complete(self.step(x, near, penalty=FIRM_PENALTY).x, x)
        return point if point is not None and point.is_feasible else None

    def box_around(self, x: Vector, integers: Mask) -> Box:
        reach = np.where(integers, _NEARBY, np.inf)
        return intersection(self._problem.box, (np.ceil(x - reach), np.floor(x + reach)))

    def descend(
        self, start: Vector, steps: int, box: Box | None = None, stages: Iterator[Subproblem] | None = None
    ) -> Generator[None, None, Point]:
        """The paper's descent, with every step finished."""
        plan = Plan(
            self._results.record,
            self.finish,
            finishes_every_step=True,
            tau=self._penalty,
            tau_factor=self._random_penalty(),
            effort=self._effort(),
            steps=steps,
            box=box,
            tolerance=_DESCENT_TOLERANCE,
            is_thorough=False,
        )
        descent = Descent(stages or iter([self._local.solvers.light]), start, plan, self._sampler.rng)
        yield from descent.steps()
        return descent.point

    def _effort(self) -> Effort:
        seconds, factor = self._local.budget.slice(tuned.mip_seconds), self._backoff.factor
        return Effort(seconds * factor, round(tuned.mip_nodes / 2 * factor), 2 * tuned.mip_gap)

    def _random_penalty(self) -> float:
        firmer = 1.0 if self._results.pool.best else tuned.firmer_with_no_point
        return firmer * self._sampler.log_uniform(tuned.penalties)
