"""Compile a Pyomo model, once, into a `Problem`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.problem import INFINITY, TOLERANCE, Problem, Rows
from pyomo_dc.compile.inspection import active_objective, check_supported
from pyomo_dc.compile.variables import read_box, read_start
from pyomo_dc.compile.walker import Walker
from pyomo_dc.errors import ModelError
from pyomo_dc.runtime.clock import Clock


class OrderedSet(NamedTuple):
    """Only `level` neighbouring members may be nonzero. A fixed member is a constant form."""

    members: Sequence[Form]
    level: int


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """`problem` is the model as it was written, with a column for each variable and a row for each row."""

    problem: Problem
    ordered_sets: Sequence[OrderedSet]
    start: Vector
    sign: int  # the problem minimises sign × the model's objective
    variables: Sequence[Any]
    objective: Any | None
    rows: Sequence[Any]
    bases_of_variable_powers: Sequence[Form]  # these went through a logarithm
    contradiction: str | None  # a bound or a row that fails whatever the variables are


@dataclass(slots=True)
class _Statement:
    """lower ≤ body ≤ upper, or the objective. `h` is set if the user declared body = g − h."""

    component: Any
    body: Form
    h: Form | None = None
    lower: float = -math.inf
    upper: float = math.inf
    tolerance: float = TOLERANCE


def compile_model(model: Any, clock: Clock | None = None) -> CompiledModel:
    """Raises `OutOfTime` if the clock runs out first."""
    check_supported(model)
    with PauseGC():
        return _compile(model, clock or Clock.start())


def _compile(model: Any, clock: Clock) -> CompiledModel:
    walker, component = Walker(), active_objective(model)
    objective = _Statement(None, Form()) if component is None else _read(component, component.expr, walker)
    sign = 1 if component is None or component.is_minimizing() else -1
    if sign < 0:  # −(g − h) = h − g
        objective.body, objective.h = -objective.body, objective.h and objective.body + objective.h
    rows = []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        clock.check()
        rows.append(_read_row(constraint, walker))
    sets = [_read_set(s, walker) for s in model.component_data_objects(pyo.SOSConstraint, active=True)]
    for variable in model.component_data_objects(pyo.Var, active=True):
        if not variable.fixed:
            walker.column(variable)
    lower, upper, integer = read_box(walker.variables)
    return CompiledModel(
        problem=Problem(
            walker.graph, objective.body, _stack(rows, len(lower)), lower, upper, integer, objective.h
        ),
        ordered_sets=sets,
        start=np.nan_to_num(read_start(walker.variables)),
        sign=sign,
        variables=walker.variables,
        objective=component,
        rows=[row.component for row in rows],
        bases_of_variable_powers=walker.bases_of_variable_powers,
        contradiction=_contradiction(walker, rows, lower, upper),
    )


def _read(component: Any, expression: Any, walker: Walker) -> _Statement:
    known_nodes = len(walker.graph.nodes)
    try:
        body, h = walker.form_and_h(expression)
        for form in (body, *(arg for node in walker.graph.nodes[known_nodes:] for arg in node.args)):
            if not math.isfinite(sum(form.coefficients(), form.constant)):
                raise ModelError("it holds a NaN or an infinite number; check the data")
    except ModelError as error:
        raise ModelError(f"{component.ctype.__name__} {component.name}: {error}") from None
    return _Statement(component, body, h)


def _read_row(constraint: Any, walker: Walker) -> _Statement:
    try:
        lower, body, upper = constraint.to_bounded_expression()
    except ValueError as error:
        raise ModelError(f"Constraint {constraint.name}: {error}") from None
    row = _read(constraint, body, walker)
    row.lower = _side(constraint, lower, -math.inf, walker)
    row.upper = _side(constraint, upper, math.inf, walker)
    sizes = list(map(abs, row.body.coefficients())) or [1.0]
    side = min(abs(row.lower), abs(row.upper))
    row.tolerance = max(TOLERANCE * max(min(1.0, max(sizes)), side), 1e-10 * min(sizes))
    row.lower = -math.inf if row.lower <= -INFINITY else row.lower
    row.upper = math.inf if row.upper >= INFINITY else row.upper
    return row


def _side(constraint: Any, side: Any, absent: float, walker: Walker) -> float:
    if side is None:
        return absent
    try:
        value = side if type(side) in (int, float) else walker.form(side).constant
    except ModelError as error:
        raise ModelError(f"Constraint {constraint.name}: {error}") from None
    if not math.copysign(1, absent) * value > -INFINITY:
        raise ModelError(f"Constraint {constraint.name} has the bound {value}; check the data or rescale it")
    return float(value)


def _read_set(constraint: Any, walker: Walker) -> OrderedSet:
    ordered = sorted(constraint.get_items(), key=lambda item: pyo.value(item[1]))
    return OrderedSet([walker.form(variable) for variable, _ in ordered], constraint.level)


def _stack(rows: list[_Statement], width: int) -> Rows:
    lower, upper, tolerance = np.array([(r.lower, r.upper, r.tolerance) for r in rows]).reshape(-1, 3).T
    return replace(
        Rows.of([row.body for row in rows], lower, upper, width),
        tolerance=tolerance.copy(),
        origin=np.arange(len(rows)),
        declared={i: row.h for i, row in enumerate(rows) if row.h is not None},
    )


def _contradiction(walker: Walker, rows: list[_Statement], lower: Vector, upper: Vector) -> str | None:
    for j in np.flatnonzero(lower > upper):
        return f"no value lies within the bounds of {walker.variables[j].name}"
    for variable in walker.fixed.values():
        low, high = variable.bounds
        excess = max(0 if low is None else low - variable.value, 0 if high is None else variable.value - high)
        if excess > TOLERANCE * max(1, abs(variable.value)):
            return f"{variable.name} is fixed outside its bounds"
    for row in rows:
        value = row.body.constant if row.body.is_constant else row.lower
        if not row.lower - row.tolerance <= value <= row.upper + row.tolerance:
            return f"constraint {row.component.name} cannot hold"
    return None
