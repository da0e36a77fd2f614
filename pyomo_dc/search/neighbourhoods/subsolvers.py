"""The solvers that search a neighbourhood. Each gives its name to the move."""

import math
from abc import ABC, abstractmethod
from contextlib import closing

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.backends.compact import ProblemRequest
from pyomo_dc.backends.highs import Highs
from pyomo_dc.backends.protocol import Emphasis, Outcome, Request, Verdict
from pyomo_dc.dc.envelopes import Envelopes
from pyomo_dc.reductions.reduction import Solution
from pyomo_dc.search.neighbourhoods.selections import Region
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.finishing import FIRM_PENALTY, better
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.steps.stepper import Stepper

_EXACT_GAIN, _RELAXED_GAIN = 1e-5, 1e-3  # demanded of a point; an envelope promises more than it keeps


class Subsolver(ABC):
    name: str

    def __init__(self, stepper: Stepper, sampler: Sampler, local: LocalSolver) -> None:
        self._stepper, self._sampler, self._local = stepper, sampler, local
        self._problem = self._local.problem

    @property
    def start_seconds(self) -> float:
        return self._local.traits.loading_seconds + self._local.traits.lp_seconds(5)

    @abstractmethod
    def solve(self, base: Point, region: Region) -> Outcome:
        """Its verdict says whether the region was too large."""

    def complete(self, x: Vector, base: Point) -> Point | None:
        return self._stepper.complete(x, base.x)

    def _request(self, base: Point, box: Box, demanded_gain: float) -> Request:
        """For a point that beats the base or, if that is infeasible, the best."""
        rival = base if base.is_feasible else self._sampler.pool.best
        cutoff = math.inf if rival is None else rival.objective - demanded_gain * abs(rival.objective)
        seconds, cost = self._local.budget.slice(tuned.mip_seconds), np.zeros(len(box[0]))
        nodes = round(tuned.mip_nodes * seconds / tuned.mip_seconds)
        return Request(cost, *box, seconds, nodes=nodes, gap=tuned.mip_gap, cutoff=cutoff)

    def _narrowed(self, base: Point, box: Box, is_wanted: bool = True) -> Box | None:
        """A trust region tightens the relaxation of every product."""
        is_wanted &= base.is_feasible
        near = is_wanted and self._sampler.trust_region(base.x, box, self._problem.is_in_a_nonlinear_term)
        return near or self._sampler.traits.propagator.tighten(*box)


class Spatial(Subsolver):
    """SCIP, on the compact problem that is left."""

    name = "neighbourhood"

    def solve(self, base: Point, region: Region) -> Outcome:
        box = self._narrowed(base, region.box, self._sampler.chance())
        if (part := box and self._local.traits.restrictions.within(box, base.x, region.cuts)) is None:
            return Outcome(Verdict.INFEASIBLE)
        limits = self._request(base, part.problem.box, _EXACT_GAIN)
        request = ProblemRequest.of(part.problem, limits.seconds, limits.nodes, limits.gap / 5, limits.cutoff)
        outcome = self._local.solvers.compact.solve(request)
        x = None if outcome.x is None else part.backward(Solution(outcome.x)).x
        is_a_gain = x is not None and self._local.evaluate(x).objective < request.cutoff
        return Outcome(outcome.verdict, x if is_a_gain else None)


class EnvelopeMilp(Subsolver):
    """HiGHS on McCormick's envelopes of the compact problem, which choose the integers."""

    name = "envelope"

    @property
    def start_seconds(self) -> float:
        return self._local.traits.envelope_seconds

    def solve(self, base: Point, region: Region) -> Outcome:
        box = self._narrowed(base, region.box)
        if (part := box and self._local.traits.restrictions.within(box, base.x, region.cuts)) is None:
            return Outcome(Verdict.INFEASIBLE)
        relaxed = Envelopes(part.problem, self._local.budget.meter.clock).problem
        with closing(self._local.solvers.new_milp(Highs, relaxed, Emphasis.SPEED)) as milp:
            outcome = milp.solve(self._request(base, relaxed.box, _RELAXED_GAIN))
        if outcome.x is None:
            return outcome
        return Outcome(outcome.verdict, part.backward(Solution(outcome.x[: part.problem.size])).x)


class Tangent(Subsolver):
    """An SCMIP step from a tangent near the base, for `convex_only`."""

    name = Spatial.name

    def solve(self, base: Point, region: Region) -> Outcome:
        at = base.x + self._sampler.rng.random() ** 2 * (self._sampler.random_point() - base.x)
        return self._stepper.step(np.clip(at, *region.box), region.box)


class ExactStep(Subsolver):
    """An SCMIP step in a region where its tangents are exact, and so with a high penalty."""

    name = "cover"

    def solve(self, base: Point, region: Region) -> Outcome:
        return self._stepper.step(base.x, region.box, ceiling=region.ceiling, penalty=tuned.penalties[1])


class Repair(Subsolver):
    """An SCMIP step that minimises the violation, with the objective to break ties, and then a projection."""

    name = "repair"

    def solve(self, base: Point, region: Region) -> Outcome:
        return self._stepper.cautious_step(base.x, region.box, penalty=10 * FIRM_PENALTY, start=base.x)

    def complete(self, x: Vector, base: Point) -> Point | None:
        point = self._local.results.record(self._local.onto_the_rows(self._local.evaluate(x)), base.x)
        return better(point, self._stepper.finish(point.x)) if point.is_feasible else point
