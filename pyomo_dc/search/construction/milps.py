"""First points from a MILP relaxation, for models such as schedules, whose integers are the hard part."""

from abc import abstractmethod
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
    _emphasis: Emphasis

    def __init__(self, stepper: Stepper, sampler: Sampler, local: LocalSolver, start_seconds: float) -> None:
        self.start_seconds, self._stepper, self._sampler, self._local = start_seconds, stepper, sampler, local
        self._backoff, self._is_exhausted, self._has_found_one = Backoff(), False, False

    def is_ready(self) -> bool:
        return self._local.results.pool.best is None and not self._is_exhausted

    def run(self) -> Work:
        local, relaxed, factor = self._local, self._relaxed, self._backoff.factor
        seconds = local.budget.allowance(tuned.mip_seconds) * factor
        request = Request(self._cost(), *relaxed.box, seconds, gap=tuned.mip_gap)
        with closing(local.solvers.new_milp(Scip, relaxed, self._emphasis)) as milp:
            outcome = milp.solve(request)
        self._backoff.note(outcome)
        self._is_exhausted = outcome.x is None and outcome.verdict is not Verdict.LIMIT
        if outcome.x is not None:
            yield
            self._has_found_one = True
            self._stepper.complete(x := outcome.x[: local.problem.size], x)

    @property
    @abstractmethod
    def _relaxed(self) -> Problem: ...

    @abstractmethod
    def _cost(self) -> Vector: ...


class LinearRows(_Milp):
    """Any whole point of the linear rows. Few binaries on is an easier aim for SCIP than low costs."""

    name, _emphasis = "linear-rows", Emphasis.FEASIBILITY

    @cached_property
    def _relaxed(self) -> Problem:
        problem = self._local.problem
        return replace(problem, objective=Form(), rows=problem.rows.linear_only(), declared=None)

    def _cost(self) -> Vector:
        """After a point that led nowhere, some binaries are paid to be on."""
        problem, rng = self._local.problem, self._sampler.rng
        cost = (problem.discrete & (problem.lower == 0)).astype(float)
        return cost * rng.uniform(-0.5 * problem.binary, 1.0) if self._has_found_one else cost


class WholeEnvelope(_Milp):
    """The envelopes over the whole box. SCIP's root has more ways to a first point than HiGHS's."""

    name, variant, _emphasis = "envelope", "whole", Emphasis.SPEED

    @cached_property
    def _relaxed(self) -> Problem:
        return Envelopes(self._local.problem, self._local.budget.meter.clock).problem

    def _cost(self) -> Vector:
        noise = self._sampler.cost_noise(self._sampler.start) * self._has_found_one
        return np.pad(noise, (0, self._relaxed.size - len(noise)))
