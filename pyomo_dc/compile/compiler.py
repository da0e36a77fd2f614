"""Compile a Pyomo model, once, into a `Problem`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.compile.choices import Definition
from pyomo_dc.compile.contradiction import contradictions, holds_as_data
from pyomo_dc.compile.expansion import Expansion, expanded
from pyomo_dc.compile.inspection import active_objective, checked_kinds, ordered_members
from pyomo_dc.compile.rows import Row, check_nodes, read_row, stacked
from pyomo_dc.compile.statements import Statement, statements
from pyomo_dc.compile.variables import Gaps, read_box, read_domains, read_start
from pyomo_dc.compile.walker import Walker
from pyomo_dc.modeling.blocks import members
from pyomo_dc.runtime.clock import UNLIMITED, Clock


class OrderedSet(NamedTuple):
    """Only `level` neighbouring members may be nonzero. A fixed member is a constant form."""

    members: Sequence[Form]
    level: int


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """`problem` is the model as it was written, with a column for each variable and a row for each row.

    What no row can say is left to the reductions: `switched` rows, `definitions`, `gaps` and `ordered_sets`.
    """

    problem: Problem
    switched: Sequence[Row]
    definitions: Sequence[Definition]
    gaps: dict[int, Gaps]  # by column
    ordered_sets: Sequence[OrderedSet]
    start: Vector
    has_a_start: Mask
    sign: int  # the problem minimises sign × the model's objective
    expansion: Expansion
    variables: Sequence[Any]
    booleans: Sequence[tuple[Any, Form]]  # each with the binary that stands for it
    objective: Any | None
    rows: Sequence[Statement]
    sos_constraints: Sequence[Any]
    bases_of_variable_powers: Sequence[Form]  # these went through a logarithm
    contradiction: str | None  # a bound or a row that fails whatever the variables are


def compile_model(model: Any, clock: Clock = UNLIMITED) -> CompiledModel:
    """Raises `OutOfTime` if the clock runs out first."""
    kinds = checked_kinds(model)
    with PauseGC():
        if (expansion := expanded(model, kinds)).model is not model:
            kinds = checked_kinds(expansion.model)
        return _compile(expansion, kinds, clock)


def _compile(expansion: Expansion, kinds: set[type], clock: Clock) -> CompiledModel:
    model, walker = expansion.model, Walker(clock)
    component = active_objective(model)
    body, h, sign = _read_objective(component, walker)
    rows: list[Row] = []
    nodes_known = [len(walker.graph)]
    for statement in statements(model, kinds):
        clock.check()
        if (row := read_row(statement, walker)) is not None:
            rows.append(row)
            nodes_known.append(len(walker.graph))
    check_nodes(walker.graph, [component, *(row.statement.component for row in rows)], nodes_known)
    rows += (Row(Statement(None), term, conditions) for term, conditions in walker.cancelled)
    switched = [row for row in rows if row.conditions and not holds_as_data(row)]
    rows = [row for row in rows if not row.conditions]
    sos_constraints = list(model.component_data_objects(pyo.SOSConstraint, active=True))
    sets = [OrderedSet([*map(walker.form, ordered_members(sos))], sos.level) for sos in sos_constraints]
    for boolean in members(model, pyo.BooleanVar) if pyo.BooleanVar in kinds else ():
        walker.boolean(boolean)
    for variable in members(model, pyo.Var):
        if not variable.fixed:
            walker.column(variable)
    walker.forget()
    clock.check()
    domains = read_domains(walker.variables)
    lower, upper, integer = read_box(walker.variables, domains)
    objective = Forms.of([body])[0]  # with its many products, if it has them, as a matrix
    problem = Problem(walker.graph, objective, stacked(rows, len(lower)), lower, upper, integer, h)
    problem = replace(problem, rows=replace(problem.rows, origin=np.arange(len(rows))))
    sources = [row.statement for row in rows]
    return CompiledModel(
        problem=problem,
        switched=switched,
        definitions=walker.choices.definitions,
        gaps={j: gaps for j, (_, gaps) in enumerate(domains) if gaps},
        ordered_sets=sets,
        start=np.nan_to_num(start := read_start(walker.variables)),
        has_a_start=~np.isnan(start),
        sign=sign,
        expansion=expansion,
        variables=walker.variables,
        booleans=list(walker.booleans.values()),
        objective=component,
        rows=sources,
        sos_constraints=sos_constraints,
        bases_of_variable_powers=walker.operations.bases_of_variable_powers,
        contradiction=next(contradictions(problem, walker.variables, walker.fixed.values(), sources), None),
    )


def _read_objective(component: Any | None, walker: Walker) -> tuple[Form, Form | None, int]:
    """What to minimise, its h if it was declared as g − h, and its sign."""
    if component is None:
        return Form(), None, 1
    row = read_row(Statement(component, None, component.expr), walker)
    assert row is not None
    if component.is_minimizing():
        return row.body, row.h, 1
    return -row.body, row.h and row.body + row.h, -1  # −(g − h) = h − g
