"""Convex and concave terms that no composition rule shows: norms, entropies, monomials and perspectives."""

import math
from collections.abc import Hashable
from typing import Protocol

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.node import Node
from pyomo_dc.algebra.quadratic import Shape, quadratic_shape
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.dc.perspectives import without_perspective
from pyomo_dc.dc.squares import as_squares

Factors = dict[Hashable, tuple[Form, float]]  # bases and their exponents


class Judge(Protocol):
    """What a pattern asks of a `Curvature` about its parts."""

    ranges: Ranges

    def of(self, form: Form) -> Shape: ...

    def node(self, k: int) -> Shape: ...

    def is_convex(self, form: Form) -> bool: ...

    def is_concave(self, form: Form) -> bool: ...

    def within(self, ranges: Ranges) -> "Judge": ...


class Patterns:
    def __init__(self, judge: Judge) -> None:
        self._judge, self._ranges, self._graph = judge, judge.ranges, judge.ranges.graph

    def shape(self, k: int) -> Shape:
        node = self._graph[k]
        if node.op == "log":
            return Shape.CONVEX if self._root_degree(node.args[0]) == math.inf else Shape.UNKNOWN
        if node.op == "power" and node.parameter == 0.5 and as_squares(self._graph, k) is not None:
            return Shape.CONVEX
        return self._entropy(node) or self._monomial(k) or self._perspective(node)

    def _perspective(self, node: Node) -> Shape:
        if (found := without_perspective(node, self._ranges)) is None:
            return Shape.UNKNOWN
        shape = self._judge.within(found[1]).of(found[0])
        return Shape.CONVEX if shape == Shape.AFFINE else shape

    def _entropy(self, node: Node) -> Shape:
        """u·log(c·u), for an affine u."""
        if node.op == "product" and len(node.args) == 2:
            for u, other in (node.args, node.args[::-1]):
                if u.is_affine and other.size == 1 and other.nodes and not other.constant:
                    ((k, weight),) = other.nodes.items()
                    if self._graph[k].op == "log" and (ratio := _ratio(u, self._graph[k].args[0])):
                        return Shape.CONVEX.times(weight * ratio)
        return Shape.UNKNOWN

    def _monomial(self, k: int) -> Shape:
        """Π baseᵖ with bases ≥ 0. Norms and quadratic-over-linear are such products too."""
        factors: Factors = {}
        sign = self._collect(Form.node(k), 1.0, factors) if self._graph[k].op in ("power", "product") else 0
        if not sign:
            return Shape.UNKNOWN
        rising = [(base, p) for base, p in factors.values() if p > 0]
        falling = [(base, p) for base, p in factors.values() if p < 0]
        if (
            not falling
            and sum(p for _, p in rising) <= 1 + 1e-12
            and all(self._judge.is_concave(b) for b, _ in rising)
        ):
            return Shape.CONCAVE.times(sign)
        if not all(self._judge.is_concave(base) for base, _ in falling):
            return Shape.UNKNOWN
        degrees = [p * self._root_degree(base) for base, p in rising]
        if all(degree == math.inf for degree in degrees):  # every factor is log-convex
            return Shape.CONVEX.times(sign)
        if len(degrees) == 1 and degrees[0] + sum(p for _, p in falling) >= 1 - 1e-12:
            return Shape.CONVEX.times(sign)
        return Shape.UNKNOWN

    def _collect(self, form: Form, exponent: float, factors: Factors) -> int:
        """Add |form|^exponent to `factors` as powers of bases ≥ 0. Returns form's sign, or 0 if it varies."""
        weight, parts = self._graph.factors(form)
        sign = 1 if weight > 0 else -1
        for part in {part.key(): part for part in parts}.values():
            count = parts.count(part)
            inner = self._graph[next(iter(part.nodes))] if part.nodes and part.size == 1 else None
            if inner is not None and inner.op == "power" and not part.constant:
                sign *= self._sign_of_power(inner.args[0], count * inner.parameter, exponent, factors)
            else:
                sign *= self._add_factor(part, count, exponent, factors)
        return sign

    def _sign_of_power(self, base: Form, p: float, exponent: float, factors: Factors) -> int:
        """As `_add_factor`, but first tries to take the base apart."""
        trial = dict(factors)
        if base.size == 1 and not base.constant and (sign := self._collect(base, p * exponent, trial)):
            factors.update(trial)
            return _power_sign(sign, p)
        return self._add_factor(base, p, exponent, factors)

    def _add_factor(self, base: Form, p: float, exponent: float, factors: Factors) -> int:
        """Add |baseᵖ|^exponent to `factors`, and return the sign of baseᵖ."""
        sign = self._ranges.of(base).sign or (1 if self._root_degree(base) else 0)
        size = base * sign if sign else self._graph.apply("abs", [base])
        key = size.key()
        factors[key] = (size, factors.get(key, (size, 0.0))[1] + p * exponent)
        return _power_sign(sign, p)

    def _root_degree(self, form: Form) -> float:
        """A d for which form ≥ 0 and its d-th root is convex: 2 for a sum of squares, ∞ for Σ exp. Else 0."""
        polynomial = Form(form.constant, form.linear, form.quadratic)
        degrees = [self._node_degree(k) if weight > 0 else 0 for k, weight in form.nodes.items()]
        if polynomial.is_constant:
            degrees.append(math.inf if form.constant >= 0 else 0)
        else:
            degrees.append(2 if _is_sum_of_squares(polynomial) else 0)
        return min(degrees) or (1 if self._ranges.of(form).lower >= 0 and self._judge.is_convex(form) else 0)

    def _node_degree(self, k: int) -> float:
        node = self._graph[k]
        if node.op == "abs" and node.args[0].is_affine:  # each is new, and would take a sweep of its own
            return 1
        if node.op == "exp" and self._judge.is_convex(node.args[0]):
            return math.inf
        if node.op == "power" and node.parameter >= 1:
            is_even = node.parameter % 2 == 0 and node.args[0].is_affine
            return node.parameter * (1 if is_even else self._root_degree(node.args[0]))
        return 1 if self._ranges.node(k).lower >= 0 and Shape.CONVEX in self._judge.node(k) else 0


def _power_sign(sign: int, p: float) -> int:
    return 1 if sign > 0 or p % 2 == 0 else sign if p % 2 == 1 else 0


def _is_sum_of_squares(polynomial: Form) -> bool:
    """Whether it stays convex when a new variable takes the place of the number one."""
    terms = {(-1, j): weight for j, weight in polynomial.linear.items()}
    if polynomial.constant:
        terms[-1, -1] = polynomial.constant
    whole = dict(polynomial.quadratic.items()) | terms if terms else polynomial.quadratic
    return quadratic_shape(whole) == Shape.CONVEX


def _ratio(a: Form, b: Form) -> float:
    """c if a = c·b for affine forms, else 0."""
    if not (b.is_affine and a.linear and a.linear.keys() == b.linear.keys()):
        return 0.0
    pairs = [(a.linear[j], b.linear[j]) for j in a.linear] + [(a.constant, b.constant)]
    ratio = pairs[0][0] / pairs[0][1]
    return ratio if all(math.isclose(left, ratio * right, rel_tol=1e-14) for left, right in pairs) else 0.0
