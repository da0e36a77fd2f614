"""Completing a partial point: keeping the values that it has, and solving for the rest."""

from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Box, Mask, Vector
from pyomo_dc.algebra.contraction import contract
from pyomo_dc.algebra.points import Point
from pyomo_dc.backends.compact import ProblemRequest
from pyomo_dc.backends.protocol import Verdict
from pyomo_dc.reductions.reduction import Solution
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.steps.finishing import FIRM_PENALTY, better
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.steps.stepper import Stepper

_ROUNDS = 20  # of propagation, which in a network or a tree decides a layer at a time


class Completer:
    def __init__(self, stepper: Stepper, local: LocalSolver, may_use_scip: bool) -> None:
        self._stepper, self._local, self._problem = stepper, local, local.problem
        self._may_use_scip = may_use_scip

    def __call__(self, x: Vector, kept: Mask) -> Point | None:
        """The recorded point, or None if there is plainly none. The rest of x is a start."""
        local, problem = self._local, self._problem
        if kept[problem.free].all():
            return local.results.record(local.evaluate(x))
        box = problem.box_fixing(kept, problem.rounded(x))
        if (narrower := local.traits.propagator.tighten(*box, _ROUNDS)) is None or not self._may_hold(box):
            return None
        is_open, x = problem.integer & (narrower[0] < narrower[1]), np.clip(x, *narrower)
        box = problem.box_fixing(kept | (problem.integer & ~is_open), problem.rounded(x))
        return self._with_open_integers(x, box) if is_open.any() else self._by_a_local_solver(x, box)

    def _may_hold(self, box: Box) -> bool:
        problem = replace(self._problem, lower=box[0], upper=box[1])
        return not problem.rows.nonlinear or contract(problem) is not None

    def _by_a_local_solver(self, x: Vector, box: Box) -> Point | None:
        local, problem = self._local, self._problem
        if (problem.is_in_a_nonlinear_term & (box[0] < box[1])).any():
            end = local.optimum(x, box)
        else:
            rng = np.random.default_rng(0)
            end = local.solvers.slp.descend(x, box, rng, steps=1, radius=np.inf, tau_factor=FIRM_PENALTY)
        return end and local.results.record(local.tidied(end.x), x)

    def _with_open_integers(self, x: Vector, box: Box) -> Point | None:
        """By SCIP or, if that finds nothing in its time, by an SCMIP step."""
        local, part = (
            self._local,
            self._local.traits.restrictions.within(box, x) if self._may_use_scip else None,
        )
        if part is not None:
            seconds = local.budget.allowance(tuned.mip_seconds)
            request = ProblemRequest.of(part.problem, seconds, tuned.mip_nodes, tuned.mip_gap)
            outcome = local.solvers.compact.solve(request)
            if outcome.x is not None:
                return local.results.record(local.tidied(part.backward(Solution(outcome.x)).x), x)
            if outcome.verdict is Verdict.INFEASIBLE:
                return None
        if (z := self._stepper.step(x, box, penalty=FIRM_PENALTY).x) is None:
            return None
        z = self._problem.rounded(z)
        fixed = self._problem.box_fixing(self._problem.integer | (box[0] == box[1]), z)
        return better(local.results.record(local.evaluate(z), x), self._by_a_local_solver(z, fixed))
