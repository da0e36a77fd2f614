"""The intervals that forms and nodes can reach inside a box."""

from collections.abc import Sequence

import numpy as np

from pyomo_dc.algebra.arrays import Box, Indices, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.interval import REALS, Interval
from pyomo_dc.algebra.intervals import Intervals
from pyomo_dc.algebra.node import Node
from pyomo_dc.algebra.products import MANY_PRODUCTS, Pair
from pyomo_dc.algebra.subgraph import Batch

_UNKNOWN = Interval(np.nan, np.nan)


class Ranges:
    """Nodes are enclosed when the first is asked for, together with all under the `expected` forms.

    Bounds with two axes are many boxes, one in each row. Only the methods that give arrays take those.
    """

    def __init__(
        self, graph: Graph, lower: Vector, upper: Vector, expected: Forms | Sequence[Form] = ()
    ) -> None:
        self.graph, self.expected, self._is_new = graph, expected, True
        self.variables, self._size = Intervals(lower.astype(float), upper.astype(float)), lower.shape[-1]
        self._nodes = self._required = self.variables[..., :0]

    @property
    def box(self) -> Box:
        return self.variables.lower[..., : self._size].copy(), self.variables.upper[..., : self._size].copy()

    def within(self, lower: Vector, upper: Vector) -> "Ranges":
        """The ranges in a smaller box, under the same requirements."""
        other = Ranges(self.graph, lower, upper, self.expected)
        other._required = _padded(self._required, len(self.graph), REALS)
        return other

    def add_variable(self, bounds: Interval) -> None:
        if self._size == len(self.variables.lower):
            self.variables = _padded(self.variables, 2 * self._size + 1, REALS)
        self.variables[self._size], self._size = bounds, self._size + 1

    # Of one

    def variable(self, j: int) -> Interval:
        return self.variables.item(j)

    def pair(self, pair: Pair) -> Interval:
        i, j = pair
        return self.variable(i).squared() if i == j else self.variable(i) * self.variable(j)

    def node(self, k: int) -> Interval:
        if k >= len(self._nodes.lower) or np.isnan(self._nodes.lower[k]):
            self._enclose(np.array([k]))
        return self._nodes.item(k)

    def of(self, form: Form) -> Interval:
        if form.size > MANY_PRODUCTS:
            return self.of_each(Forms.of([form])).item()
        lower = upper = form.constant
        lowest, highest = self.variables.lower.item, self.variables.upper.item
        for j, weight in form.linear.items():
            lower += weight * (lowest if weight > 0 else highest)(j)
            upper += weight * (highest if weight > 0 else lowest)(j)
        total = Interval(lower, upper)
        for pair, weight in form.quadratic.items():
            total += self.pair(pair) * weight
        for k, weight in form.nodes.items():
            total += self.node(k) * weight
        return total

    def argument(self, node: Node) -> Interval:
        """The range of a one-variable function's argument, within its domain."""
        assert node.univariate is not None
        return self.of(node.args[0]).clipped(node.univariate.domain)

    # Of many

    def of_nodes(self, nodes: Indices) -> Intervals:
        if len(nodes) and (nodes.max() >= self._nodes.lower.shape[-1] or self._lacks_any(nodes)):
            self._enclose(nodes)
        return self._nodes[..., nodes]

    def of_terms(self, forms: Forms) -> Intervals:
        """The range of each term, without its weight."""
        self.of_nodes(forms.nodes)
        with np.errstate(all="ignore"):
            return self._of_terms(forms)

    def of_each(self, forms: Forms) -> Intervals:
        self.of_nodes(forms.nodes)
        with np.errstate(all="ignore"):
            return self._of_each(forms)

    def of_arguments(self, batch: Batch) -> Intervals:
        """With a first axis over the slots, as operators take them."""
        return _by_slot(self.of_each(batch.args), batch)

    def of_the_argument(self, batch: Batch) -> Intervals:
        """For a function of one variable, within its domain."""
        assert batch.univariate is not None
        return self.of_each(batch.args).clipped(batch.univariate.domain)

    def require(self, nodes: Indices, allowed: Intervals) -> None:
        """Narrow these distinct nodes for good, as the rows that they stand in do."""
        self._required = _padded(self._required, self._nodes.lower.shape[-1], REALS, may_be_itself=True)
        self._nodes[..., nodes] = self._required[..., nodes] = allowed

    def _lacks_any(self, nodes: Indices) -> bool:
        return bool(np.isnan(self._nodes.lower[..., nodes]).any())

    def _enclose(self, nodes: Indices) -> None:
        graph = self.graph
        if (room := self._nodes.lower.shape[-1]) < len(graph):
            self._nodes = _padded(self._nodes, max(len(graph), 2 * room), _UNKNOWN)
        if self._required.lower.shape[-1]:
            self._required = _padded(self._required, self._nodes.lower.shape[-1], REALS, may_be_itself=True)
        if self._is_new:
            self._is_new = False
            self._sweep(graph.subgraph(self.expected).batches)
        if self._lacks_any(nodes):
            self._sweep(graph.under(nodes).batches)

    def _sweep(self, batches: Sequence[Batch]) -> None:
        with np.errstate(all="ignore"):
            for batch in (batch for batch in batches if self._lacks_any(batch.nodes)):
                reach = batch.operator.enclose(_by_slot(self._of_each(batch.args), batch)) + 0.0
                if self._required.lower.shape[-1]:
                    reach = reach.clipped(self._required[..., batch.nodes])
                self._nodes[..., batch.nodes] = reach

    def _of_terms(self, forms: Forms) -> Intervals:
        if forms.is_node.all():
            return self._nodes[..., forms.first]
        terms = self.variables[..., np.where(forms.is_node, 0, forms.first)]
        if len(nodes := forms.nodes):
            terms[..., forms.is_node] = self._nodes[..., nodes]
        if len(places := forms.is_product.nonzero()[0]):
            first, second = forms.first[places], forms.second[places]
            products = self.variables[..., first] * self.variables[..., second]
            products.lower[..., first == second] = np.maximum(products.lower[..., first == second], 0.0)
            terms[..., places] = products
        return terms

    def _of_each(self, forms: Forms) -> Intervals:
        terms = self._of_terms(forms) * forms.weights
        return (
            Intervals(forms.reduce(np.add, terms.lower), forms.reduce(np.add, terms.upper)) + forms.constants
        )


def _by_slot(args: Intervals, batch: Batch) -> Intervals:
    shape = *args.lower.shape[:-1], *batch.shape
    return Intervals(args.lower.reshape(shape).swapaxes(0, -2), args.upper.reshape(shape).swapaxes(0, -2))


def _padded(intervals: Intervals, length: int, filling: Interval, may_be_itself: bool = False) -> Intervals:
    """A copy that is at least this long in its last axis."""
    *boxes, old = intervals.lower.shape
    if may_be_itself and old >= length:
        return intervals
    shape = *boxes, max(length, old)
    longer = Intervals(np.full(shape, filling.lower), np.full(shape, filling.upper))
    longer[..., :old] = intervals
    return longer
