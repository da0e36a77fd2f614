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
from pyomo_dc.algebra.interval import REALS
from pyomo_dc.algebra.problem import ADDED, INFINITY, Problem, Rows
from pyomo_dc.compile.contradiction import contradictions
from pyomo_dc.compile.inspection import active_objective, check_supported
from pyomo_dc.compile.variables import read_box, read_start
from pyomo_dc.compile.walker import Walker
from pyomo_dc.errors import ModelError
from pyomo_dc.runtime.clock import UNLIMITED, Clock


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
    sos_constraints: Sequence[Any]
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


def compile_model(model: Any, clock: Clock = UNLIMITED) -> CompiledModel:
    """Raises `OutOfTime` if the clock runs out first."""
    check_supported(model)
    with PauseGC():
        return _compile(model, clock)


def _compile(model: Any, clock: Clock) -> CompiledModel:
    walker, component = Walker(clock), active_objective(model)
    objective = _Statement(None, Form()) if component is None else _read(component, component.expr, walker)
    sign = 1 if component is None or component.is_minimizing() else -1
    if sign < 0:  # −(g − h) = h − g
        objective.body, objective.h = -objective.body, objective.h and objective.body + objective.h
    rows = []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        clock.check()
        rows.append(_read_row(constraint, walker))
    sos_constraints = list(model.component_data_objects(pyo.SOSConstraint, active=True))
    sets = [_read_set(constraint, walker) for constraint in sos_constraints]
    for variable in model.component_data_objects(pyo.Var, active=True):
        if not variable.fixed:
            walker.column(variable)
    lower, upper, integer = read_box(walker.variables)
    stacked = _stack(rows, walker, len(lower))
    problem = Problem(walker.graph, objective.body, stacked, lower, upper, integer, objective.h)
    constraints = [row.component for row in rows]
    return CompiledModel(
        problem=problem,
        ordered_sets=sets,
        start=np.nan_to_num(read_start(walker.variables)),
        sign=sign,
        variables=walker.variables,
        objective=component,
        rows=constraints,
        sos_constraints=sos_constraints,
        bases_of_variable_powers=walker.bases_of_variable_powers,
        contradiction=next(
            contradictions(problem, walker.variables, walker.fixed.values(), constraints), None
        ),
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
    if row.body.is_affine:  # as for a bound. A function can reach such a side, and scaling copes with that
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


def _stack(rows: list[_Statement], walker: Walker, width: int) -> Rows:
    """A term that cancelled becomes a row with no sides, if that is needed to keep its domain."""
    graph = walker.graph

    def has_a_domain(k: int) -> bool:
        functions = (graph[inner].univariate for inner in graph.reachable([Form.node(k)]))
        return any(function and (function.open_domain or function.domain != REALS) for function in functions)

    kept = [_Statement(None, Form.node(k)) for k in sorted(walker.cancelled) if has_a_domain(k)]
    lower, upper = np.array([(row.lower, row.upper) for row in rows + kept]).reshape(-1, 2).T
    return replace(
        Rows.of([row.body for row in rows + kept], lower, upper, width),
        origin=np.append(np.arange(len(rows)), np.full(len(kept), ADDED)),
        declared={i: row.h for i, row in enumerate(rows) if row.h is not None},
    )
