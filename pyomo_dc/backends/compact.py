"""SCIP on the small problem that is left in a request's box, for large neighbourhood search."""

from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.problem import Problem
from pyomo_dc.backends.isolated import Isolated
from pyomo_dc.backends.protocol import Backend, Outcome, Request, Settings, Verdict
from pyomo_dc.backends.scip import Scip
from pyomo_dc.reductions.epigraph import Epigraph
from pyomo_dc.reductions.reduction import Solution
from pyomo_dc.reductions.restriction import Restrictions


class _Compact(Backend):
    """It takes nonconvex and nonsmooth problems. A request needs a start, and has no costs of its own."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._restrictions, self._settings = Restrictions(problem), settings

    def solve(self, request: Request) -> Outcome:
        assert request.start is not None
        part = self._restrictions.within((request.lower, request.upper), request.start, request.cuts)
        if part is None:
            return Outcome(Verdict.INFEASIBLE)
        problem = (epigraph := Epigraph(part.problem)).problem
        small = replace(request, cost=np.zeros(problem.size), lower=problem.lower, upper=problem.upper)
        outcome = Scip(problem, self._settings).solve(replace(small, cuts=None, start=None))
        if outcome.x is None:
            return Outcome(outcome.verdict)
        return Outcome(outcome.verdict, part.backward(epigraph.backward(Solution(outcome.x))).x)


class CompactScip(Isolated):
    """In a process of its own, as SCIP's LP solver crashes on a few nonconvex problems."""

    inner = _Compact
    takes_quadratic_cones = True
