"""Checking a point on the model's own expressions, without changing the model."""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import Expr_ifExpression, SumExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.compile.compiler import CompiledModel
from pyomo_dc.modeling.marks import Expression, read_atom

# The compiled rows sum their terms in another order, so allow for rounding at the tolerance's edge.
_LEEWAY = 2.0


def verified_objective(model: Any, compiled: CompiledModel, values: list[float]) -> float | None:
    """The model's objective at these values of `compiled.variables`, or None if they are infeasible."""
    evaluate = _Evaluator({id(v): value for v, value in zip(compiled.variables, values, strict=True)})
    for variable, value in zip(compiled.variables, values, strict=True):
        if not _within(value, variable.lb, variable.ub, _LEEWAY * TOLERANCE * max(1, abs(value))):
            return None
    for constraint, tolerance in zip(compiled.rows, compiled.problem.rows.tolerance, strict=True):
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        if not _within(evaluate(body), lower, upper, _LEEWAY * tolerance):
            return None
    for ordered_set in model.component_data_objects(pyo.SOSConstraint, active=True):
        members = sorted(ordered_set.get_items(), key=lambda item: pyo.value(item[1]))
        nonzero = [i for i, (v, _) in enumerate(members) if abs(evaluate(v)) > _LEEWAY * TOLERANCE]
        if nonzero and nonzero[-1] - nonzero[0] >= ordered_set.level:
            return None
    objective = 0.0 if compiled.objective is None else evaluate(compiled.objective.expr)
    return objective if math.isfinite(objective) else None


def _within(value: float, lower: float | None, upper: float | None, tolerance: float) -> bool:
    above = lower is None or value >= lower - tolerance
    return math.isfinite(value) and above and (upper is None or value <= upper + tolerance)


class _Evaluator(StreamBasedExpressionVisitor):
    """Pyomo's `value`, with variables read from a table, and NaN outside the domain."""

    def __init__(self, values: Mapping[int, float]) -> None:
        super().__init__()
        self._known = dict(values)

    def __call__(self, expression: Expression) -> float:
        try:
            return float(self.walk_expression(expression))
        except (ArithmeticError, ValueError, TypeError):
            return math.nan

    def initializeWalker(self, root: Expression) -> tuple[bool, Any]:
        return self.beforeChild(None, root, 0)

    def beforeChild(self, parent: Expression, node: Expression, index: int) -> tuple[bool, Any]:
        if type(node) in (int, float):
            return False, node
        if id(node) in self._known:
            return False, self._known[id(node)]
        if getattr(node, "is_expression_type", bool)():
            return True, None
        return False, pyo.value(node)

    def enterNode(self, node: Expression) -> tuple[Any, list[float]]:
        if isinstance(node, SumExpression) and (atom := read_atom(node)):
            return atom.arguments, []
        if isinstance(node, Expr_ifExpression):
            return [node.arg(1 if pyo.value(node.arg(0)) else 2)], []
        return node.args, []

    def exitNode(self, node: Expression, values: list[float]) -> float:
        if isinstance(node, SumExpression):
            return atom.value(values) if (atom := read_atom(node)) else sum(values)
        if node.is_named_expression_type():
            self._known[id(node)] = values[0]
        if node.is_named_expression_type() or isinstance(node, Expr_ifExpression):
            return values[0]
        result = node._apply_operation(values)
        return math.nan if isinstance(result, complex) else result
