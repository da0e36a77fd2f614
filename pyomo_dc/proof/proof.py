"""The rules of docs/statuses.md."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import largest
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.points import Evaluator, Point
from pyomo_dc.backends.protocol import Verdict
from pyomo_dc.dc.structure import Structure
from pyomo_dc.proof.evidence import Evidence, Improved, Solved, Stationary
from pyomo_dc.proof.ray import is_unbounded
from pyomo_dc.proof.status import Status
from pyomo_dc.reductions.reduction import Exactness

DEFAULT_GAP = 1e-4
_FAR = 500.0
_TOO_LARGE_TO_TRUST = 1e12


class Settled(Exception):
    """No further work could change the conclusion."""


class Conclusion(NamedTuple):
    status: Status
    bound: float | None = None
    reason: str = ""


class Proof:
    def __init__(
        self,
        structure: Structure,
        evaluate: Evaluator,
        exactness: Exactness,
        scale: float = 1.0,
        rel_gap: float | None = None,
        edges: Sequence[Form] = (),
        accepts_spatial_infeasibility: bool = False,
    ) -> None:
        self.structure, self.evaluate, self._exactness = structure, evaluate, exactness
        self._scale, self._rel_gap, self._edges = scale, rel_gap, edges
        self._accepts_spatial_infeasibility = accepts_spatial_infeasibility
        self._best: Point | None = None
        self._stationary: Point | None = None
        self._lower = -math.inf
        self._final: Conclusion | None = None

    def submit(self, evidence: Evidence) -> None:
        match evidence:
            case Solved():
                self._weigh(evidence)
            case Stationary(point):
                self._stationary = point
            case Improved(point, move):
                self._best = point
                is_far = largest(move) > _FAR or point.objective < -1e9
                if (
                    is_far
                    and Exactness.RELAXATION not in self._exactness
                    and is_unbounded(self.evaluate, point, move)
                ):
                    reason = "the objective improves without limit along a feasible ray"
                    self._final = Conclusion(Status.UNBOUNDED, reason=reason)

    def stop_if_settled(self) -> None:
        if self._final is not None or (self._best and self._has_closed_the_gap(self._best.objective)):
            raise Settled

    def conclude(self, point: Point | None, limit: Status | None) -> Conclusion:
        if self._final is not None:
            return self._final
        bound = self._bound if math.isfinite(self._bound) else None
        if point is None:
            return Conclusion(limit or Status.NO_SOLUTION, bound)
        edges = Functions.of(self.structure.problem.graph, self._edges, len(point.x))(point.x)
        if (np.abs(edges) <= 1e-7).any() or largest(point.x) >= _TOO_LARGE_TO_TRUST:
            bound = None
        if bound is not None and self._has_closed_the_gap(point.objective):
            return Conclusion(Status.OPTIMAL, bound)
        there = self._stationary
        is_stationary = (
            there is not None
            and there.is_feasible
            and math.isclose(there.objective, point.objective, rel_tol=1e-6, abs_tol=1e-6)
        )
        return Conclusion(limit or (Status.LOCALLY_OPTIMAL if is_stationary else Status.FEASIBLE), bound)

    def _weigh(self, solved: Solved) -> None:
        if Exactness.RESTRICTION in solved.exactness | self._exactness:
            return
        if solved.outcome.verdict is not Verdict.INFEASIBLE:
            if solved.exactness is Exactness.EXACT and (solved.is_spatial or self.structure.is_convex):
                self._lower = max(self._lower, solved.outcome.bound)
        elif self._best is not None:
            self._lower = -math.inf
        elif not solved.is_spatial:
            reason = "no point meets the linear and convex rows, the bounds and integrality"
            self._final = Conclusion(Status.INFEASIBLE, reason=reason)
        elif self._accepts_spatial_infeasibility:
            reason = "SCIP's spatial branch and bound rules out every point"
            self._final = Conclusion(Status.INFEASIBLE, reason=reason)
        else:
            reason = "SCIP too finds none; strategy='global' reports that as a proof"
            self._final = Conclusion(Status.NO_SOLUTION, reason=reason)

    @property
    def _bound(self) -> float:
        if self._best is None:
            return self._lower
        is_refuted = self._lower - self._best.objective > self._allowed_gap(self._best.objective, 1e-5)
        return -math.inf if is_refuted else min(self._lower, self._best.objective)

    def _has_closed_the_gap(self, objective: float) -> bool:
        rel_gap = DEFAULT_GAP if self._rel_gap is None else max(self._rel_gap, 1e-6)
        return objective - self._bound <= self._allowed_gap(objective, rel_gap)

    def _allowed_gap(self, objective: float, rel_gap: float) -> float:
        """Solvers meet rows only to 1e-6, so near zero a relative gap would never close."""
        return max(rel_gap * abs(objective), min(2e-6, max(1e-4 * abs(self._scale), 1e-9)))


def conclude_unsearched(contradiction: str | None, limit: Status | None) -> Conclusion:
    """For a solve that ended before its search began."""
    if contradiction is not None:
        return Conclusion(Status.INFEASIBLE, reason=contradiction)
    return Conclusion(limit or Status.NO_SOLUTION)
