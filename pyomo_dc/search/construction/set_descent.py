"""The paper's descent where its step is cheap: Maehara, Marumo and Murota's, over a combinatorial set."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_dc.algebra.arrays import Vector, finite
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.search.construction.frank_wolfe import frank_wolfe_steps
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.completion import Completer
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.task import SetStep
from pyomo_dc.structure.definitions import Definitions

_TIES = 1e-6  # of the largest cost: noise that decides between equal ones
_SECONDS_A_STEP = 5e-4  # for the meter


class SetDescent(Move):
    """Each descent starts from a tangent near the best point. Flows and the like are filled in last."""

    name = "set-descent"

    def __init__(self, step: SetStep, complete: Completer, sampler: Sampler, local: LocalSolver) -> None:
        self.kind = Kind.STRUCTURE if step.is_the_only_cheap_one else Kind.CONSTRUCTION
        self._step, self._complete, self._sampler, self._local = step, complete, sampler, local
        problem, self._objective = local.problem, local.evaluate.objective
        self._in_the_objective = problem.mask(problem.graph.variables([problem.objective]))
        self._definitions = Definitions(problem, problem.mask(()))
        self._x, self._value = sampler.start, math.inf  # the best of this run
        self._is_overdue: Callable[[], bool] = bool
        self._runs = self._points = self._failures = 0

    def is_ready(self) -> bool:
        """Rows outside the set may rule out nearly all of its points."""
        return self._failures < tuned.set_failures * (1 + self._points)

    def is_urgent(self) -> bool:
        return self.kind is Kind.STRUCTURE and not self._runs

    def run(self) -> Work:
        """The first run is one descent, so that there is a point at once."""
        budget, best = self._local.budget, self._sampler.pool.best
        has_had_its_turn = budget.deadline(budget.slice(tuned.walk_seconds))
        self._is_overdue = budget.deadline(budget.allowance(tuned.turn_seconds))
        self._x, self._value = (self._x, math.inf) if best is None else (best.x, best.objective)
        first = self._x
        self._descend()
        while self._runs and self.is_ready() and not has_had_its_turn():
            self._descend()
        self._runs += 1
        if self._x is not first:
            self._completed(self._x)
        yield

    def _descend(self) -> None:
        """Full steps where the objective is concave. Elsewhere a growing shift makes it so."""
        problem, pull = self._local.problem, self._sampler.pull(self._x)
        x = self._vertex(self._shaken_slope(), self._x)
        for shift in tuned.set_shifts:
            x = frank_wolfe_steps(
                problem, self._objective, self._next_vertex, x, shift * pull, tuned.lp_steps
            )
            if (np.abs(x - np.round(x))[problem.discrete] % 0.5 < TOLERANCE).all():
                break

    def _next_vertex(self, costs: Vector, near: Vector) -> Vector | None:
        goes_on = self.is_ready() and not (self._is_overdue() or self._local.results.is_final)
        return self._vertex(costs, near) if goes_on else None

    def _shaken_slope(self) -> Vector:
        """At a point near the best, so that the costs of related variables change together."""
        sampler, problem, x = self._sampler, self._local.problem, self._x
        members = np.flatnonzero(self._definitions.known & problem.free)
        count = sampler.log_uniform((1, 2 + tuned.set_share * len(members)))
        is_moved = problem.mask(sampler.rng.permutation(members)[: round(count)])
        noise = sampler.rng.normal(0, sampler.log_uniform(tuned.set_noise), len(x))
        near = self._definitions.filled(x + is_moved * noise)
        slope = self._objective.gradient(near)
        if not np.isfinite(slope).all():
            slope = finite(self._objective.gradient(np.clip(near, *problem.box)))
        return slope + is_moved * sampler.cost_noise(x)

    def _vertex(self, costs: Vector, near: Vector) -> Vector:
        """The step's point, which is noted. Variables that it leaves open stay as they are."""
        problem, costs = self._local.problem, self._definitions.pulled_back(costs)
        self._local.budget.meter.clock.check()
        self._local.budget.meter.charge(_SECONDS_A_STEP)
        noise = _TIES * np.abs(costs).max() * self._sampler.rng.random(len(costs))
        known = ~np.isnan(answer := self._step.cheapest(costs + noise))
        if not np.array_equal(known, self._definitions.known):
            self._definitions = Definitions(problem, known)
        x = self._definitions.filled(np.clip(np.where(known, answer, near), *problem.box))
        if self._definitions.is_determined[self._in_the_objective].all():
            value = self._objective(x)
        elif (point := self._completed(x)) is not None:
            x, value = point.x, point.objective
        else:
            return x
        if math.isfinite(value) and not gains(value, self._value, TOLERANCE**2):  # equals too, to drift
            self._x, self._value = x, value
        return x

    def _completed(self, x: Vector) -> Point | None:
        """The feasible point with the step's whole values, if there is one."""
        is_split = self._local.problem.integer & (np.abs(x - np.round(x)) > TOLERANCE)
        point = self._complete(x, self._definitions.known & ~is_split)
        is_feasible = point is not None and point.is_feasible
        self._points, self._failures = self._points + is_feasible, self._failures + (not is_feasible)
        return point if is_feasible else None
