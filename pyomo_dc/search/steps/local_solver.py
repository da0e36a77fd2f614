"""Local solves of the problem itself, integrality aside, and the last digits of their points."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.backends.lifted import solve_lifted
from pyomo_dc.backends.protocol import Request, Verdict
from pyomo_dc.nlp.repair import repaired
from pyomo_dc.nlp.slp import Fractional
from pyomo_dc.search.budget import Budget
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.results import Results
from pyomo_dc.search.steps.solvers import Solvers
from pyomo_dc.search.traits import Traits

NEAR_THE_ROWS = 1e-3  # the violation from which Newton's method tends to converge
_CLEAN = TOLERANCE / 10  # a point that uses more of the tolerance could lead by that alone
_AT_A_BOUND = 1e-7  # relative: how short of a bound Ipopt stops
_IPOPTS_OWN_ITERATIONS, _WIDEST_WEIGHT = 3000, 1e3


class LocalSolver:
    def __init__(self, traits: Traits, solvers: Solvers, results: Results, budget: Budget) -> None:
        self.traits, self.solvers, self.results, self.budget = traits, solvers, results, budget
        self.problem, self.evaluate = traits.problem, traits.evaluate

    def optimum(self, start: Vector, box: Box, bias: Vector | None = None, **hints: Any) -> Fractional | None:
        """Where Ipopt or a conic solver ends, unless the box is plainly empty. `hints` are a request's."""
        cost, solvers = np.zeros(len(start)) if bias is None else bias, self.solvers
        request = Request(cost, *box, self.budget.allowance(tuned.nlp_seconds), start=start)
        is_conic = self.traits.structure.is_conic
        solver = solvers.convex_relaxation if is_conic else (solvers.epigraph, solvers.ipopt)
        if (outcome := solve_lifted(*solver, replace(request, **hints))).x is None:
            return None
        end = Fractional.at(outcome.x, self.evaluate)
        return end._replace(is_stationary=outcome.verdict is Verdict.OPTIMAL)

    def patience(self) -> dict[str, Any]:
        """Hints for Ipopt as a user would run it. Its path depends on the objective's unit too."""
        weight = np.clip(1 / abs(self.results.frame.objective_factor), 1 / _WIDEST_WEIGHT, _WIDEST_WEIGHT)
        seconds = self.budget.allowance(tuned.patient_seconds) * min(self.budget.size / tuned.patient_size, 1)
        return {
            "seconds": max(seconds, tuned.nlp_seconds),
            "iterations": _IPOPTS_OWN_ITERATIONS,
            "objective_weight": float(weight),
        }

    def projected(self, start: Vector, box: Box, steps: int | None = None) -> Fractional | None:
        """A point of the box that is near the start and on the rows, or as near to them as it came."""
        seconds = self.budget.allowance(2 * tuned.nlp_seconds)  # its test for a stall mostly ends it sooner
        request = Request(np.zeros(len(start)), *box, seconds, start=start, iterations=steps)
        x = solve_lifted(self.solvers.epigraph, self.solvers.projection, request).x
        return None if x is None else Fractional.at(x, self.evaluate)

    def polish(self, x: Vector, *, warm: bool = True) -> Point | None:
        """Ipopt on the fixed-integer NLP of x. Records the result."""
        problem = self.problem
        if not problem.continuous.any():
            return None
        x = problem.rounded(x)
        if (end := self.optimum(x, problem.box_fixing(problem.discrete, x), is_warm=warm)) is None:
            return None
        point = self.tidied(end.x)
        return self.results.record(self.onto_the_rows(point) if self._could_lead(point) else point, x)

    def onto_the_rows(self, point: Point) -> Point:
        """The point, projected with its integers fixed, if that helps."""
        if point.is_feasible:
            return point
        end = self.projected(point.x, self.problem.box_fixing(self.problem.discrete, point.x))
        return moved if end is not None and (moved := self.tidied(end.x)).beats(point) else point

    def tidied(self, x: Vector) -> Point:
        """A solver's point, moved onto the bounds and the rows that it stopped just short of."""
        point = self._on_its_bounds(x)
        if not (_CLEAN < point.violation <= NEAR_THE_ROWS and self._could_lead(point)):
            return point
        moved = repaired(self.evaluate.feasibility, point.x, is_overdue=self.budget.is_used_up)
        return by_newton if (by_newton := self.evaluate(moved)).is_feasible else point

    def _could_lead(self, point: Point) -> bool:
        return (best := self.results.pool.best) is None or point.objective < best.objective

    def _on_its_bounds(self, x: Vector) -> Point:
        """If that does no harm."""
        (lower, upper), near, plain = self.problem.box, _AT_A_BOUND * (1 + np.abs(x)), self.evaluate(x)
        tidy = self.evaluate(np.where(x - lower < near, lower, np.where(upper - x < near, upper, x)))
        return tidy if tidy.violation <= max(plain.violation, _CLEAN) and not plain.beats(tidy) else plain
