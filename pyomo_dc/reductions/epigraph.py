"""Exact smooth models of nonsmooth terms.

Where a smaller value of max(a, b) can never hurt, a variable t with t ≥ a and t ≥ b can take its
place. In a convex problem that holds for every abs, max and sum_largest.
"""

import math
from collections.abc import Collection

import numpy as np

from pyomo_dc.algebra.arrays import Mask
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.monotonicity import DOWN, directions
from pyomo_dc.algebra.node import Node
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.subgraph import Batch
from pyomo_dc.reductions.reduction import Lifting


def _is_a_long_product(node: Node) -> bool:
    return node.op == "product" and len(node.args) > 2 and all(arg.nodes for arg in node.args)


def _may_lower(batch: Batch) -> Mask | bool:
    if batch.kind.op == "product" and batch.shape[0] > 2:
        return batch.in_every_slot(batch.args.any(batch.args.is_node))
    return batch.kind.op == "abs" or batch.kind.is_maximum


class Epigraph(Lifting):
    """Of every node that allows it, or `only` of these."""

    def __init__(self, problem: Problem, only: Collection[int] | None = None) -> None:
        super().__init__(problem)
        self._graph, self._only = problem.graph, only
        nodes = (
            np.array(sorted(only), int)
            if only is not None
            else np.flatnonzero(problem.subgraph.marked(_may_lower))
        )
        if len(nodes):
            self._ranges = problem.ranges()
            self._directions = directions(problem, self._ranges)
            self._rewrite(self._lower, nodes)

    def _lower(self, k: int, node: Node) -> Form | None:
        if self._only is not None and k not in self._only:
            return None
        if node.op == "abs" and (sign := self._ranges.of(self._graph[k].args[0]).sign):
            return node.args[0] * sign
        if self._directions[k] == DOWN and (logarithm := self._logarithm(k)) is not None:
            reach = self._ranges.of(logarithm)
            return self._graph.apply("exp", [self._above(logarithm, logarithm, reach.lower, reach.upper)])
        if not (node.op == "abs" or node.is_maximum) or self._directions[k] != DOWN:
            return None
        reach = self._ranges.node(k)
        t = self._extension.add_variable(reach.lower, reach.upper, value=Form.node(k))
        if node.op == "sum_largest":
            self._sum_largest(t, node, self._graph[k])
        elif node.op in ("abs", "max"):
            for arg in node.args if node.op == "max" else (node.args[0], -node.args[0]):
                self._extension.add_row(arg - t, upper=0)
        else:
            self._kernel(t, node, self._graph[k])
        return t

    def _logarithm(self, k: int) -> Form | None:
        """Of a product of negative powers. That is a separable sum, on which cuts converge far sooner."""
        graph, terms = self._graph, []
        for factor in graph[k].args if _is_a_long_product(graph[k]) else ():
            if len(factor.nodes) != 1 or factor != Form.node(j := next(iter(factor.nodes))):
                return None
            op, (base, *_), exponent = graph[j]
            if op != "power" or exponent > 0 or not base.is_affine or self._ranges.of(base).lower <= 0:
                return None
            terms.append(graph.apply("log", [base]) * exponent)
        return Form.total(terms) if terms else None

    def _sum_largest(self, t: Form, node: Node, original: Node) -> None:
        """The sum of the k largest is the least k·level + Σ max(argᵢ − level, 0)."""
        graph, count = self._graph, node.parameter
        best_level = graph.apply(*original) - graph.apply("sum_largest", original.args, count - 1)
        level = self._extension.add_variable(value=best_level)
        excesses = [
            self._above(arg - level, graph.apply("max", [old - best_level, Form()]), lower=0)
            for arg, old in zip(node.args, original.args, strict=True)
        ]
        self._extension.add_row(Form.total([level * count, *excesses]) - t, upper=0)

    def _kernel(self, t: Form, node: Node, original: Node) -> None:
        """t ≥ b + Φ(a − b, μ), in a shape that back ends recognise as convex and that cannot overflow."""
        graph, mu, add_row = self._graph, node.parameter, self._extension.add_row
        gaps = [old - graph.apply(*original) for old in original.args]
        a, b = (self._above(arg - t, gap, upper=0) for arg, gap in zip(node.args, gaps, strict=True))
        if node.op == "softplus":
            add_row(graph.apply("exp", [a * (1 / mu)]) + graph.apply("exp", [b * (1 / mu)]), upper=1)
        elif node.op == "chks":
            add_row(a + b + graph.power(graph.power(a - b, 2) + 4 * mu * mu, 0.5), upper=0)
        else:
            # The smoothed maximum is the least over |d| ≤ μ/2 of max(a − d/2, b + d/2) + d²/(2μ) + μ/8.
            gap = gaps[0] - gaps[1]
            clipped = graph.apply("max", [gap, Form(-mu / 2)]) - graph.apply("max", [gap - mu / 2, Form()])
            d = self._extension.add_variable(-0.5, 0.5, value=clipped * (1 / mu)) * mu
            bowl = graph.power(d, 2) * (0.5 / mu) + mu / 8
            add_row(a - d * 0.5 + bowl, upper=0)
            add_row(b + d * 0.5 + bowl, upper=0)

    def _above(self, form: Form, value: Form, lower: float = -math.inf, upper: float = math.inf) -> Form:
        variable = self._extension.add_variable(lower, upper, value=value)
        self._extension.add_row(form - variable, upper=0)
        return variable
