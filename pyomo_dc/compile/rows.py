"""A statement of the model, read into forms."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.problem import INFINITY, Rows
from pyomo_dc.compile.choices import Conditions
from pyomo_dc.compile.statements import Statement, label
from pyomo_dc.compile.walker import Walker
from pyomo_dc.errors import ModelError
from pyomo_dc.modeling.marks import Expression

_NOT_FINITE = "it holds a NaN or an infinite number; check the data"


@dataclass(slots=True)
class Row:
    """lower ≤ body ≤ upper, if all conditions are one. `h` is set if the user declared body = g − h."""

    statement: Statement
    body: Form
    conditions: Conditions = ()
    lower: float = -math.inf
    upper: float = math.inf
    h: Form | None = None


def read_row(statement: Statement, walker: Walker) -> Row | None:
    """None if it is switched off for good."""
    switches = [walker.form(switch) for switch in statement.switches]
    if any(switch.is_constant and not switch.constant for switch in switches):
        return None
    conditions = tuple(switch for switch in switches if not switch.is_constant)
    walker.choices.component, walker.choices.conditions = statement.component, conditions
    try:
        body, h = _finite_form(statement.body, walker)
        lower, upper = _side(statement.lower, -math.inf, walker), _side(statement.upper, math.inf, walker)
    except ModelError as error:
        raise ModelError(f"{label(statement.component)}: {error}") from None
    if body.is_affine:  # as for a bound. A function can reach such a side, and scaling copes with that
        lower = -math.inf if lower <= -INFINITY else lower
        upper = math.inf if upper >= INFINITY else upper
    return Row(statement, body, conditions, lower, upper, h)


def _finite_form(expression: Expression, walker: Walker) -> tuple[Form, Form | None]:
    definitions = walker.choices.definitions
    known = len(definitions)
    body, h = walker.form_and_h(expression)
    for form in chain([body], *(new.args for new in definitions[known:])):
        if not math.isfinite(sum(form.coefficients(), form.constant)):
            raise ModelError(_NOT_FINITE)
    return body, h


def check_nodes(graph: Graph, components: Sequence[Any], known_after: Sequence[int]) -> None:
    """Blame the first component with a NaN or an infinity in a node. After each, so many nodes were known."""
    args = graph.table.arguments
    for arg in np.flatnonzero(~np.isfinite(args.constants) | args.any(~np.isfinite(args.weights)))[:1]:
        node = graph.table.slots.searchsorted(arg, side="right") - 1
        raise ModelError(f"{label(components[bisect_right(known_after, node)])}: {_NOT_FINITE}")


def _side(side: Expression | None, absent: float, walker: Walker) -> float:
    if side is None:
        return absent
    value = side if type(side) in (int, float) else _number(walker.form(side))
    if not math.copysign(1, absent) * value > -INFINITY:
        raise ModelError(f"it has the bound {value}; check the data or rescale it")
    return float(value)


def _number(side: Form) -> float:
    if not side.is_constant:
        raise ModelError("a bound of it holds a variable; write two inequalities")
    return side.constant


def stacked(rows: Sequence[Row], width: int) -> Rows:
    """Whatever their conditions."""
    lower, upper = np.array([(row.lower, row.upper) for row in rows], dtype=float).reshape(-1, 2).T
    declared = {i: row.h for i, row in enumerate(rows) if row.h is not None}
    return replace(Rows.of([row.body for row in rows], lower, upper, width), declared=declared)
