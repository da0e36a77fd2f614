"""First points from a MILP relaxation, for models such as schedules, whose integers are the hard part."""

from contextlib import closing
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.backends.protocol import Emphasis, Request, Verdict
from pyomo_dc.backends.scip import Scip
from pyomo_dc.dc.envelopes import Envelopes
from pyomo_dc.search.budget import Backoff
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.steps.stepper import Stepper


class _Milp(Move):
    """The time to a first point varies widely with the seed, so restarts beat one long try."""

    kind = Kind.CONSTRUCTION

    def __init__(self, stepper: Stepper, sampler: Sampler, local: LocalSolver) -> None:
        self._stepper, self._sampler, self._local = stepper, sampler, local
        self._backoff, self._is_exhausted, self._points = Backoff(), False, 0

    def is_ready(self) -> bool:
        return self._local.results.pool.best is None and not self._is_exhausted

    def _solve(self, relaxed: Problem, cost: Vector, emphasis: Emphasis) -> Work:
        local, cost = self._local, np.pad(cost, (0, relaxed.size - len(cost)))
        seconds = local.budget.slice(tuned.mip_seconds) * self._backoff.factor
        with closing(local.solvers.new_milp(Scip, relaxed, emphasis)) as milp:
            outcome = milp.solve(Request(cost, *relaxed.box, seconds, gap=tuned.mip_gap))
        self._backoff.note(outcome)
        self._is_exhausted = outcome.x is None and outcome.verdict is not Verdict.LIMIT
        if outcome.x is not None:
            yield
            self._points += 1
            self._stepper.complete(x := outcome.x[: local.problem.size], x)

    @cached_property
    def _envelopes(self) -> Problem:
        return Envelopes(self._local.problem, self._local.budget.meter.clock).problem


class LinearRows(_Milp):
    """Any whole point of the linear rows, depth first. Few binaries on is an easier aim than low costs."""

    name = "linear-rows"

    def __init__(self, stepper: Stepper, sampler: Sampler, local: LocalSolver) -> None:
        super().__init__(stepper, sampler, local)
        self.start_seconds = tuned.mip_start_seconds + tuned.lp_seconds * local.problem.size
        if not local.problem.rows.nonlinear:  # a dive then mostly ends at a point too, and at a better one
            self.start_seconds += min(local.traits.lp_seconds(12), tuned.wait_for_dives)

    def run(self) -> Work:
        """After a point that led nowhere the envelopes' rows count too, and then the costs vary."""
        problem, points = self._local.problem, self._points
        is_tight = points and self._local.traits.has_useful_envelopes
        relaxed = self._envelopes if is_tight else replace(problem, rows=problem.rows.linear_only())
        cost = (problem.discrete & (problem.lower == 0)).astype(float)
        if points > bool(is_tight):
            cost *= self._sampler.rng.uniform(-0.5 * problem.binary, 1.0)
        yield from self._solve(replace(relaxed, objective=Form(), declared=None), cost, Emphasis.FEASIBILITY)


class WholeEnvelope(_Milp):
    """The envelopes over the whole box. SCIP's root has more ways to a first point than HiGHS's."""

    name, variant = "envelope", "whole"

    def __init__(self, stepper: Stepper, sampler: Sampler, local: LocalSolver) -> None:
        super().__init__(stepper, sampler, local)
        self.start_seconds = local.traits.envelope_seconds + local.traits.lp_seconds(11)

    def run(self) -> Work:
        noise = self._sampler.cost_noise(self._sampler.start) * bool(self._points)
        yield from self._solve(self._envelopes, noise, Emphasis.SPEED)
