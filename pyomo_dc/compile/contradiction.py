"""Bounds and rows that fail whatever values the variables take."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables

from pyomo_dc.algebra.feasibility import ROUNDING
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.compile.evaluation import size_of

_UNIT_OF_A_LARGE_ROW = 1e-3  # of its size, so that a big M on a fixed binary hides little


def contradictions(
    problem: Problem, variables: Sequence[Any], fixed: Iterable[Any], constraints: Sequence[Any]
) -> Iterator[str]:
    for j in np.flatnonzero(problem.lower > problem.upper).tolist():
        yield f"no value lies within the bounds of {variables[j].name}"
    for variable in fixed:
        low, high = variable.bounds
        excess = max(0 if low is None else low - variable.value, 0 if high is None else variable.value - high)
        if excess > 0 and excess > TOLERANCE * max(abs(variable.value), _unit(variable)):
            yield f"{variable.name} is fixed outside its bounds"
    rows = problem.rows
    excess = np.where(rows.has_a_variable, rows.lower - rows.upper, np.maximum(rows.lower, -rows.upper))
    for i in np.flatnonzero(excess > 0).tolist():
        if excess[i] > _allowance(constraints[i]):
            yield f"constraint {constraints[i].name} cannot hold"


def _allowance(constraint: Any) -> float:
    """The rule for feasibility, with the fixed variables in the place of continuous ones."""
    lower, body, upper = constraint.to_bounded_expression()
    members = list(identify_variables(constraint.expr))
    free = {id(variable): 0.0 for variable in members if not variable.fixed}
    least = {id(variable): _unit(variable) for variable in members if variable.fixed}
    parts = [part for part in (lower, body, upper) if part is not None]
    worth = sum(size_of(part, free, least) for part in parts)
    return TOLERANCE * min(worth, max(1.0, _UNIT_OF_A_LARGE_ROW * worth)) + ROUNDING * worth


def _unit(variable: Any) -> float:
    """Users fix variables at other solvers' answers, whose errors are relative to one or to the bounds."""
    return min(1.0, max(math.inf if bound is None else abs(bound) for bound in variable.bounds)) or 1.0
