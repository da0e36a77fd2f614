"""A linear relaxation: a variable for each nonlinear term, held by McCormick's rows or by tangents."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Node
from pyomo_dc.algebra.interval import Interval
from pyomo_dc.algebra.problem import Extension, Problem
from pyomo_dc.reductions.reduction import Exactness, Reduction
from pyomo_dc.runtime.clock import UNLIMITED, Clock

_LARGEST = 1e7  # a row with larger numbers does a solver more harm than good
_TANGENTS = (0.0, 0.1, 0.3, 0.6, 1.0)  # shares of the argument's range


class Envelopes(Reduction):
    """It is exact in a product with a binary. It only guides a search, so no bound is drawn from it."""

    exactness = Exactness.RELAXATION

    def __init__(self, problem: Problem, clock: Clock = UNLIMITED) -> None:
        super().__init__(problem)
        rows, graph, self._ranges = problem.rows, problem.graph, problem.ranges()
        self._clock = clock
        self._extension = extension = Extension(problem)
        self._pairs: dict[tuple[int, int], Form] = {}
        self._nodes: dict[int, Form] = {}
        for k in graph.reachable(problem.nonlinear_forms):
            self._nodes[k] = self._node(graph[k], self._ranges.node(k))
        objective = self._linear(problem.objective)
        parts = {i: self._linear(form) for i, form in rows.nonlinear.items()}
        linear = replace(rows.with_nonlinear_parts(parts, extension.size), declared={})
        self.problem = replace(extension.build(objective, linear), declared=None)

    def _linear(self, form: Form) -> Form:
        result = form.affine_part() * 1.0
        for pair, weight in form.quadratic.items():
            if pair not in self._pairs:
                a, b = map(Form.variable, pair)
                node = Node("power", (a,), 2.0) if a == b else Node("product", (a, b))
                self._pairs[pair] = self._node(node, self._ranges.pair(pair))
            result.add(self._pairs[pair], weight)
        for k, weight in form.nodes.items():
            result.add(self._nodes[k], weight)
        return result.pruned()

    def _node(self, node: Node, reach: Interval) -> Form:
        self._clock.check()
        args = [(self._linear(arg), self._ranges.of(arg)) for arg in node.args]
        if node.op == "product":
            product = args[0]
            for factor in args[1:]:
                product = self._product(*product, *factor)
            return product[0]
        value = self._variable(reach)
        if node.univariate is not None:
            self._curve(value, node, args[0][0])
        elif node.op == "max":
            for arg, _ in args:
                self._at_least(value, arg)
        return value

    def _product(self, a: Form, of_a: Interval, b: Form, of_b: Interval) -> tuple[Form, Interval]:
        """(a − p)·(b − q) has a known sign where p and q are ends of the ranges."""
        value = self._variable(reach := of_a * of_b)
        for p, of_p in ((of_a.lower, 1), (of_a.upper, -1)):
            for q, of_q in ((of_b.lower, 1), (of_b.upper, -1)):
                if max(abs(p), abs(q)) < _LARGEST:
                    self._at_least(value * (of_p * of_q), (a * q + b * p - p * q) * (of_p * of_q))
        return value, reach

    def _curve(self, value: Form, node: Node, u: Form) -> None:
        """Tangents on one side and the chord on the other, if the curvature has one sign."""
        function, reach = node.univariate, self._ranges.argument(node)
        assert function is not None
        if not (sign := function.second_derivative(reach).sign):
            return
        low, high = max(reach.lower, min(reach.upper, 0.0) - 100), min(reach.upper, max(reach.lower, 0) + 100)
        is_bounded = math.isfinite(reach.upper - reach.lower)
        low, high = (reach.lower, reach.upper) if is_bounded else (low, high)
        points = [Interval(at, at) for at in (low + (high - low) * np.array(_TANGENTS)).tolist()]
        heights = [function.image(at).lower for at in points]
        for at, height in zip(points, heights, strict=True):
            self._at_least(value * sign, ((u - at.lower) * function.slope(at).lower + height) * sign)
        if is_bounded and low < high:
            chord = (u - low) * ((heights[-1] - heights[0]) / (high - low)) + heights[0]
            self._at_least(chord * sign, value * sign)

    def _variable(self, reach: Interval) -> Form:
        lower = reach.lower if abs(reach.lower) < _LARGEST else -math.inf
        return self._extension.add_variable(lower, reach.upper if abs(reach.upper) < _LARGEST else math.inf)

    def _at_least(self, larger: Form, smaller: Form) -> None:
        excess = larger - smaller
        if all(abs(number) < _LARGEST for number in (excess.constant, *excess.coefficients())):
            self._extension.add_row(excess, lower=0)
