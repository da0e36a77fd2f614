"""Solving a nonsmooth problem through its epigraph."""

from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import finite
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.protocol import Outcome, Request
from pyomo_dc.reductions.epigraph import Epigraph
from pyomo_dc.reductions.reduction import Solution


def solve_lifted(epigraph: Epigraph, backend: Guard, request: Request) -> Outcome:
    """`backend` holds `epigraph.problem`. The request and the outcome are in the original variables."""
    outcome = backend.solve(_lifted(epigraph, request))
    return outcome if outcome.x is None else replace(outcome, x=epigraph.backward(Solution(outcome.x)).x)


def _lifted(epigraph: Epigraph, request: Request) -> Request:
    lower, upper = epigraph.problem.padded_box(request.lower, request.upper)
    cost = np.pad(request.cost, (0, len(lower) - len(request.cost)))
    start = None if request.start is None else finite(epigraph.forward(request.start))
    return replace(request, cost=cost, lower=lower, upper=upper, start=start)
