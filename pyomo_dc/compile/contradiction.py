"""Bounds and rows that fail whatever values the variables take."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables

from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.compile.evaluation import size_of

_EXACT = 1e-9  # relative, for data and fixed integers: loose enough for rounding, tight enough for a big M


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
    """Fixed continuous variables, and a side of up to one, may be off by the tolerance."""
    lower, body, upper = constraint.to_bounded_expression()
    members = list(identify_variables(constraint.expr))
    free = {id(variable): 0.0 for variable in members if not variable.fixed}
    inexact = (v for v in members if v.fixed and v.is_continuous() and v.value is not None)
    errors = {id(v): TOLERANCE / _EXACT * max(abs(v.value), _unit(v)) for v in inexact}
    sides = [size_of(side, free, errors) for side in (lower, upper) if side is not None]
    return _EXACT * (size_of(body, free, errors) + sum(sides)) + TOLERANCE * min(1.0, *sides)


def _unit(variable: Any) -> float:
    """Users fix variables at other solvers' answers, whose errors are relative to one or to the bounds."""
    return min(1.0, max(math.inf if bound is None else abs(bound) for bound in variable.bounds)) or 1.0
