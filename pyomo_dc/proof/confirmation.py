"""Two routes to infeasibility that do not rest on the solver that reported it."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.contraction import contract
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.highs import Highs
from pyomo_dc.backends.protocol import Backend, Request, Settings, Verdict
from pyomo_dc.backends.scip import Scip, SpatialScip
from pyomo_dc.proof.evidence import Solved
from pyomo_dc.runtime.meter import Meter

_WIDENING = 2.0  # tolerances; a model that fails by less is not called infeasible
_MOST_INVERTED_TERMS = 50_000  # about a second
_LEAST_SECONDS, _TIMES_THE_FIRST = 5.0, 10.0  # without presolve, the same proof can take much longer


def is_empty_by_intervals(problem: Problem) -> bool:
    return contract(_widened(problem), most_terms=_MOST_INVERTED_TERMS) is None


def is_empty_by_another_solver(solved: Solved, meter: Meter) -> bool:
    """On wider rows. Linear ones go to HiGHS or SCIP, whichever is new; others to SCIP with no presolve."""
    problem = replace(_widened(solved.problem), objective=Form())
    kind: type[Backend] = SpatialScip
    settings = Settings({"presolving/maxrounds": 0})
    if problem.is_linear:
        kind, settings = Highs if solved.solver in (Scip.__name__, SpatialScip.__name__) else Scip, Settings()
    seconds = max(_LEAST_SECONDS, _TIMES_THE_FIRST * meter.clock.elapsed)
    with closing(Guard(kind, problem, settings, meter, failures=[])) as backend:
        return (
            backend.solve(Request(np.zeros(problem.size), *problem.box, seconds)).verdict
            is Verdict.INFEASIBLE
        )


def _widened(problem: Problem) -> Problem:
    rows, room = problem.rows, _WIDENING * problem.rows.tolerance
    return replace(problem, rows=replace(rows, lower=rows.lower - room, upper=rows.upper + room))
