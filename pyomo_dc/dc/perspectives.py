"""Perspectives u·f(x/u), as the convex hull of a disjunction writes them. They are convex where f is."""

from functools import cache, reduce

import numpy as np

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.interval import Interval
from pyomo_dc.algebra.intervals import Intervals
from pyomo_dc.algebra.node import Node
from pyomo_dc.algebra.ranges import Ranges


class _NoPerspective(Exception):
    pass


def without_perspective(node: Node, ranges: Ranges) -> tuple[Form, Ranges] | None:
    """f, in a graph of its own with a variable for each ratio, if the node is u·f(x/u) with u ≥ 0.

    Any affine factor a will do for u, as a = u·(a/u). So x·log(x/u) is a perspective too.
    """
    if node.op != "product" or sum(arg.is_affine for arg in node.args) != 1:
        return None
    factor, *others = sorted(node.args, key=lambda arg: not arg.is_affine)
    ratios = _Ratios(ranges)
    try:
        parts = [*map(ratios.rewritten, others), ratios.of(factor)]
    except _NoPerspective:
        return None
    return reduce(ratios.graph.multiply, parts), ratios.ranges()


class _Ratios:
    """Rewrites forms whose variables all stand over one denominator."""

    def __init__(self, outer: Ranges) -> None:
        self.graph, self._outer = Graph(), outer
        self._denominator: Form | None = None
        self._node = cache(self._rewritten_node)
        self._variables: dict[int, int] = {}  # a numerator's variable, or −1 for its constant, to a new one

    def rewritten(self, form: Form) -> Form:
        if form.linear or form.quadratic:
            raise _NoPerspective
        return Form.total([Form(form.constant), *(self._node(k) * w for k, w in form.nodes.items())])

    def of(self, numerator: Form) -> Form:
        if (u := self._denominator) is None:
            raise _NoPerspective
        j, weight = next(iter(u.linear.items()))
        if numerator == u * (multiple := numerator.linear.get(j, 0.0) / weight):
            return Form(multiple)
        terms = numerator.linear | ({-1: numerator.constant} if numerator.constant else {})
        return Form(0.0, {self._variables.setdefault(j, len(self._variables)): a for j, a in terms.items()})

    def ranges(self) -> Ranges:
        assert self._denominator is not None
        with np.errstate(all="ignore"):
            inverse = (Intervals.of(self._outer.of(self._denominator)) ** -1).item()
        spans = [
            (self._outer.variable(j) if j >= 0 else Interval(1.0, 1.0)) * inverse for j in self._variables
        ]
        return Ranges(self.graph, np.array([s.lower for s in spans]), np.array([s.upper for s in spans]))

    def _rewritten_node(self, k: int) -> Form:
        graph = self._outer.graph
        op, args, parameter = graph[k]
        if op == "product" and len(args) == 2 and any(arg.is_affine for arg in args):
            numerator, inverse = args if args[0].is_affine else args[::-1]
            weight, (power, *more) = graph.factors(inverse)
            if more or power != Form.node(j := next(iter(power.nodes), -1)):
                raise _NoPerspective
            self._take_denominator(graph[j])
            return self.of(numerator) * weight
        inner = [self.rewritten(arg) for arg in args]
        if any(arg.is_constant for arg in inner) and op != "max":
            raise _NoPerspective
        if op == "product":
            return reduce(self.graph.multiply, inner)
        return self.graph.apply(op, inner, parameter)

    def _take_denominator(self, node: Node) -> None:
        u = node.args[0]
        if (node.op, node.parameter) != ("power", -1) or not u.is_affine or u.is_constant:
            raise _NoPerspective
        if self._outer.of(u).lower < 0 or self._denominator not in (None, u):
            raise _NoPerspective
        self._denominator = u
