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
from pyomo_dc.search.context import Context

_IPOPT_SECONDS = 0.8  # a solve that takes longer seldom converges at all
_PATIENT_SECONDS_FOR_EACH, _PATIENT_ITERATIONS = 3e-3, 3000  # the seconds are for each variable and row
_OBJECTIVE_WEIGHTS = (1e-3, 1e3)
_PROJECTION_SECONDS = 1.5  # its own test for a stall mostly ends it sooner
_NEWTON_REACH = 1e-3  # the violation from which it tends to converge
_CLEAN = TOLERANCE / 10  # a point that uses more of the tolerance could lead by that alone
_AT_A_BOUND = 1e-7  # relative: how short of a bound Ipopt stops


def local_optimum(
    context: Context, start: Vector, box: Box, bias: Vector | None = None, **hints: Any
) -> Fractional | None:
    """Where Ipopt or a conic solver ends. None if the box is plainly empty.

    The `hints` are fields of a `Request`.
    """
    cost, solvers = np.zeros(len(start)) if bias is None else bias, context.solvers
    request = Request(cost, *box, context.seconds(_IPOPT_SECONDS), start=start)
    solver = solvers.convex_relaxation if context.structure.is_conic else (solvers.epigraph, solvers.ipopt)
    if (outcome := solve_lifted(*solver, replace(request, **hints))).x is None:
        return None
    end = Fractional.at(outcome.x, context.evaluate)
    return end._replace(is_stationary=outcome.verdict is Verdict.OPTIMAL)


def patient_run(context: Context, share_of_the_time: float) -> dict[str, Any]:
    """Hints for Ipopt as a user would run it. Its path depends on the objective's unit too."""
    size = context.problem.size + len(context.problem.rows)
    seconds = min(_PATIENT_SECONDS_FOR_EACH * size, share_of_the_time * context.clock.remaining)
    return {
        "seconds": max(seconds, _IPOPT_SECONDS),
        "iterations": _PATIENT_ITERATIONS,
        "objective_weight": float(np.clip(1 / abs(context.task.objective_factor), *_OBJECTIVE_WEIGHTS)),
    }


def projected(context: Context, start: Vector, box: Box, steps: int | None = None) -> Fractional | None:
    """A point of the box that is near the start and on the rows, or as near to them as it came."""
    solvers, seconds = context.solvers, context.seconds(_PROJECTION_SECONDS)
    request = Request(np.zeros(len(start)), *box, seconds, start=start, iterations=steps)
    x = solve_lifted(solvers.epigraph, solvers.projection, request).x
    return None if x is None else Fractional.at(x, context.evaluate)


def polish(context: Context, kind: str, x: Vector, *, warm: bool = True) -> Point | None:
    """A local optimum for the integers of x. Records the result."""
    problem = context.problem
    if not problem.continuous.any():
        return None
    x = problem.rounded(x)
    if (end := local_optimum(context, x, problem.box_fixing(problem.discrete, x), is_warm=warm)) is None:
        return None
    point = tidied(context, end.x)
    return context.recorder.record(kind, closed(context, point) if _could_lead(context, point) else point, x)


def closed(context: Context, point: Point) -> Point:
    """The point, projected onto the rows with its integers fixed, if that helps."""
    problem = context.problem
    end = (
        None
        if point.is_feasible
        else projected(context, point.x, problem.box_fixing(problem.discrete, point.x))
    )
    return moved if end is not None and (moved := tidied(context, end.x)).beats(point) else point


def tidied(context: Context, x: Vector) -> Point:
    """A solver's point, moved onto the bounds and the rows that it stopped just short of."""
    point = _on_its_bounds(context, x)
    if not (_CLEAN < point.violation <= _NEWTON_REACH and _could_lead(context, point)):
        return point
    moved = repaired(context.evaluate.feasibility, point.x, is_overdue=lambda: context.clock.remaining < 0)
    return by_newton if (by_newton := context.evaluate(moved)).is_feasible else point


def _could_lead(context: Context, point: Point) -> bool:
    return context.pool.best is None or point.objective < context.pool.best.objective


def _on_its_bounds(context: Context, x: Vector) -> Point:
    """If that does no harm."""
    (lower, upper), evaluate = context.problem.box, context.evaluate
    near = _AT_A_BOUND * (1 + np.abs(x))
    plain = evaluate(x)
    tidy = evaluate(np.where(x - lower < near, lower, np.where(upper - x < near, upper, x)))
    return tidy if tidy.violation <= max(plain.violation, _CLEAN) and not plain.beats(tidy) else plain
