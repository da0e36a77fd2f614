"""The value of a Pyomo expression at a point, without changing the model."""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import Expr_ifExpression, MonomialTermExpression, ProductExpression, SumExpression
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_dc.compile.logic import LOGIC, operation_value
from pyomo_dc.modeling.marks import Expression, read_atom

_NUDGE = 1e-9  # relative, for finite differences


class Values(StreamBasedExpressionVisitor):
    """Pyomo's `value`, with variables read from a table by their `id`, and NaN outside the domain."""

    def __init__(self, values: Mapping[int, float]) -> None:
        super().__init__()
        self._known: dict[int, Any] = dict(values)
        self.has_overflowed = False

    def __call__(self, expression: Expression) -> Any:
        if type(expression) in (int, float):  # as most sides of rows are
            return self._leaf(expression, float(expression))
        return self.walk_expression(expression)

    def initializeWalker(self, root: Expression) -> tuple[bool, Any]:
        return self.beforeChild(None, root, 0)

    def beforeChild(self, parent: Expression, node: Expression, index: int) -> tuple[bool, Any]:
        known = self._known
        if id(node) in known:
            return False, known[id(node)]
        if type(node) is MonomialTermExpression:  # the bulk of most models, so spared the walk
            weight, variable = node.args
            if type(weight) in (int, float) and id(variable) in known:
                return False, weight * known[id(variable)]
        if getattr(node, "is_expression_type", bool)():
            return True, None
        value = node if type(node) in (int, float) else pyo.value(node, exception=False)
        return False, self._leaf(node, math.nan if value is None else float(value))

    def enterNode(self, node: Expression) -> tuple[Any, list[float]]:
        if isinstance(node, SumExpression) and (atom := read_atom(node)):
            return atom.arguments, []
        return node.args, []

    def exitNode(self, node: Expression, values: list[Any]) -> Any:
        if node.is_named_expression_type():
            self._known[id(node)] = values[0]
            return values[0]
        return self._operate(node, values)

    def _leaf(self, leaf: Expression, value: float) -> Any:
        return value

    def _operate(self, node: Expression, values: list[Any]) -> Any:
        if isinstance(node, SumExpression):
            return atom.value(values) if (atom := read_atom(node)) else sum(values)
        if isinstance(node, ProductExpression) and 0 in values and _has_a_fixed_zero(node, values):
            return 0.0  # a term of weight zero has no say
        if isinstance(node, Expr_ifExpression):  # nor has the branch that is not taken
            return math.nan if math.isnan(values[0]) else values[1 if values[0] else 2]
        if isinstance(node, LOGIC) and any(map(math.isnan, values)):
            return math.nan
        try:
            return operation_value(node, values)
        except (ArithmeticError, ValueError, TypeError) as error:
            self.has_overflowed |= isinstance(error, OverflowError)
            return math.nan


def _has_a_fixed_zero(product: Expression, values: list[Any]) -> bool:
    """A variable that is zero does not excuse a factor that is undefined."""
    return any(value == 0 and is_fixed(arg) for arg, value in zip(product.args, values, strict=True))


class _Sizes(Values):
    """Gives each value with its size: how far it moves, to first order, if every number in it doubles."""

    def __init__(self, values: Mapping[int, float], least: Mapping[int, float]) -> None:
        super().__init__({})
        self._values, self._least = values, least

    def _leaf(self, leaf: Expression, value: float) -> tuple[float, float]:
        value = self._values.get(id(leaf), value)
        return value, abs(value) + self._least.get(id(leaf), 0.0)

    def _operate(self, node: Expression, values: list[Any]) -> tuple[float, float]:
        args, sizes = map(list, zip(*values, strict=True)) if values else ([], [])
        value = super()._operate(node, args)
        if isinstance(node, SumExpression):
            return value, sum(sizes)
        if isinstance(node, Expr_ifExpression):
            return value, sizes[1 if args[0] else 2]
        size = abs(value)
        if isinstance(node, LOGIC) or node.getname() in ("floor", "ceil"):  # a jump is no rounding error
            return value, size
        for i, arg_size in enumerate(sizes):
            moved = super()._operate(node, [*args[:i], args[i] + _NUDGE * arg_size, *args[i + 1 :]])
            size += abs(moved - value) / _NUDGE if math.isfinite(moved) else 0.0
        return value, size


def size_of(
    expression: Expression, values: Mapping[int, float], least: Mapping[int, float] | None = None
) -> float:
    """What the expression's rounding error is in proportion to. `least` is added to variables' sizes."""
    _, size = _Sizes(values, least or {})(expression)
    return size if math.isfinite(size) else 0.0
