"""SCIP on one small problem after another, such as neighbourhoods and blocks."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pyomo_dc.algebra.problem import Problem
from pyomo_dc.backends.isolated import Isolated
from pyomo_dc.backends.protocol import Backend, Outcome, Request, Settings
from pyomo_dc.backends.scip import Scip
from pyomo_dc.reductions.epigraph import Epigraph
from pyomo_dc.reductions.reduction import Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class ProblemRequest(Request):
    """It brings a problem of its own, which may be nonconvex and nonsmooth."""

    problem: Problem

    @classmethod
    def of(
        cls, problem: Problem, seconds: float, nodes: int | None, gap: float, cutoff: float = math.inf
    ) -> Self:
        return cls(
            np.zeros(problem.size),
            *problem.box,
            seconds,
            nodes=nodes,
            gap=gap,
            cutoff=cutoff,
            problem=problem,
        )


class _ForEach(Backend):
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._settings = settings

    def solve(self, request: Request) -> Outcome:
        assert isinstance(request, ProblemRequest)
        problem = (epigraph := Epigraph(request.problem)).problem
        lifted = replace(request, cost=np.zeros(problem.size), lower=problem.lower, upper=problem.upper)
        outcome = Scip(problem, self._settings).solve(lifted)
        return Outcome(
            outcome.verdict, None if outcome.x is None else epigraph.backward(Solution(outcome.x)).x
        )


class CompactScip(Isolated):
    """One process serves all requests. It is a child, as SCIP's LP solver crashes on a few of them."""

    inner = _ForEach
    takes_quadratic_cones = True
