"""Checking a point on the model's own expressions."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.feasibility import ROUNDING, Feasibility
from pyomo_dc.algebra.functions import Function
from pyomo_dc.compile.compiler import CompiledModel
from pyomo_dc.compile.evaluation import Values, size_of


def verified_objective(compiled: CompiledModel, feasibility: Feasibility, x: Vector) -> float | None:
    """The model's objective at x, which is within the bounds; or None if x is infeasible there.

    Where the model's own formula overflows on the way to a finite value, its stable form stands in.
    """
    problem = compiled.problem
    table = {id(variable): value for variable, value in zip(compiled.variables, x.tolist(), strict=True)}
    values, allowance = Values(table), feasibility.allowance(x) + feasibility.rounding(x)
    stable_excess = feasibility.excess(feasibility.values(x))
    for i in np.flatnonzero(problem.rows.has_a_variable[: len(compiled.rows)]).tolist():
        lower, body, upper = compiled.rows[i].to_bounded_expression(evaluate_bounds=True)
        if math.isfinite(value := values(body)):
            excess = max(0 if lower is None else lower - value, 0 if upper is None else value - upper)
        else:
            excess = stable_excess[i] if values.has_overflowed else math.inf
        if excess > allowance[i] and excess > allowance[i] + ROUNDING * size_of(body, table):
            return None
    if not all(_has_its_zeros(ordered, values) for ordered in compiled.sos_constraints):
        return None
    objective = 0.0 if compiled.objective is None else values(compiled.objective.expr)
    if not math.isfinite(objective) and values.has_overflowed:
        objective = compiled.sign * Function(problem.graph, problem.objective, problem.size)(x)
    return objective if math.isfinite(objective) else None


def _has_its_zeros(constraint: Any, values: Values) -> bool:
    members = sorted(constraint.get_items(), key=lambda item: pyo.value(item[1]))
    nonzero = [i for i, (variable, _) in enumerate(members) if values(variable)]
    return not nonzero or nonzero[-1] - nonzero[0] < constraint.level
