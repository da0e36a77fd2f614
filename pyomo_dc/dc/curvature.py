"""Proofs of convexity and concavity inside a box, by composition rules on whole batches of nodes."""

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, places_among
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.operators.univariate import Univariate
from pyomo_dc.algebra.quadratic import Shape, quadratic_shape
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.algebra.subgraph import Batch, Subgraph
from pyomo_dc.dc.patterns import Patterns
from pyomo_dc.runtime.clock import UNLIMITED, Clock

MOST_EXPANDED_TERMS = 100_000

# In arrays, a shape is its value.
UNKNOWN, CONVEX, CONCAVE, AFFINE = (
    s.value for s in (Shape.UNKNOWN, Shape.CONVEX, Shape.CONCAVE, Shape.AFFINE)
)
_SHAPES = [Shape(value) for value in range(4)]
_NEGATED = np.array([UNKNOWN, CONCAVE, CONVEX, AFFINE])

_FACTS = np.dtype(
    [
        ("is_known", bool),
        ("shape", int),
        ("outer", int),  # the shape of a function of one variable, over its argument's range
        ("trend", int),  # and the sign of its slope there
        ("is_quadratic", bool),  # a square or a product of affine forms
        ("is_square", bool),
        ("has_exp", bool),  # in it or under it
        ("has_power", bool),  # the same for a power, logarithm, product or absolute value
    ]
)


def times(shapes: Indices, weights: np.ndarray) -> Indices:
    """The shapes of multiples."""
    return np.where(weights >= 0, shapes, _NEGATED[shapes])


class Curvature:
    """All nodes that `ranges` expects are judged when the first is asked about."""

    def __init__(self, ranges: Ranges, clock: Clock = UNLIMITED) -> None:
        self.ranges, self.graph, self._clock = ranges, ranges.graph, clock
        self._facts, self._is_new = np.zeros(0, _FACTS), True

    # Of one form

    def of(self, form: Form) -> Shape:
        shape = self.termwise(form)
        return shape if shape or not form.nodes else self.termwise(self.rearranged(form))

    def rearranged(self, form: Form) -> Form:
        """The form multiplied out if that reveals a shape, as in x·y + (x − y)²."""
        if not self.termwise(form) and any(self._fact("is_quadratic", k) for k in form.nodes):
            expanded = self.graph.expand_products(form, MOST_EXPANDED_TERMS)
            return expanded if self.termwise(expanded) else form
        return form

    def is_convex(self, form: Form) -> bool:
        return Shape.CONVEX in self.of(form)

    def is_concave(self, form: Form) -> bool:
        return Shape.CONCAVE in self.of(form)

    def termwise(self, form: Form) -> Shape:
        """The shape that each node and each quadratic block has on its own."""
        shape = Shape.AFFINE
        for k, weight in form.nodes.items():
            if (own := self.node(k).times(weight)) is not shape and not (shape := shape & own):
                break
        return shape & quadratic_shape(form.quadratic) if shape and form.quadratic else shape

    def node(self, k: int) -> Shape:
        return _SHAPES[self._fact("shape", k)]

    def of_the_function(self, k: int) -> tuple[Shape, int]:
        """The shape of a node's function of one variable over its argument's range, and its slope's sign."""
        return _SHAPES[self._fact("outer", k)], self._fact("trend", k)

    def within(self, ranges: Ranges) -> "Curvature":
        """A judge of another graph or box."""
        return Curvature(ranges, self._clock)

    # Of many

    def of_each(self, forms: Forms) -> tuple[Indices, Forms]:
        """The shape of each form, and the forms, multiplied out where that reveals it."""
        shapes, is_quadratic = self.termwise_of_each(forms), self._of_nodes(forms, "is_quadratic")
        if not is_quadratic.any():
            return shapes, forms
        has_hope = self.termwise_of_each(forms.only(forms.is_node & ~is_quadratic)) != UNKNOWN
        chosen = np.flatnonzero((shapes == UNKNOWN) & forms.any(is_quadratic) & has_hope)
        rearranged = [self.rearranged(form) for form in self._clock.watching(forms.select(chosen))]
        shapes[chosen] = [self.termwise(form).value for form in rearranged]
        return shapes, forms.replaced(chosen, rearranged)

    def termwise_of_each(self, forms: Forms) -> Indices:
        is_square, is_mixed = forms.first == forms.second, forms.is_product & (forms.first != forms.second)
        terms = np.where(forms.is_node, self._of_nodes(forms, "shape"), np.where(is_square, CONVEX, AFFINE))
        shapes = forms.reduce(np.bitwise_and, times(terms, forms.weights), AFFINE)
        if is_mixed.any():
            # A definite block has the square of each of its variables.
            owners = forms.owners * (forms.second.max() + 1)
            squares = (owners + forms.first)[is_square]
            for factor in (forms.first, forms.second):
                shapes[forms.owners[is_mixed][places_among(squares, (owners + factor)[is_mixed]) < 0]] = (
                    UNKNOWN
                )
            for i in self._clock.watching(np.flatnonzero(forms.any(is_mixed) & (shapes != UNKNOWN)).tolist()):
                shapes[i] &= quadratic_shape(forms[i].quadratic).value
        return shapes

    def have_only_quadratics(self, forms: Forms) -> Mask:
        """Whether each form's nodes are all squares or products of affine forms."""
        return ~forms.any(forms.is_node & ~self._of_nodes(forms, "is_quadratic"))

    def _fact(self, name: str, k: int) -> int:
        if k >= len(self._facts) or not self._facts["is_known"].item(k):
            self._learn(np.array([k]))
        return self._facts[name].item(k)

    def _of_nodes(self, forms: Forms, name: str) -> np.ndarray:
        """For each term a fact of its node, or zero."""
        nodes, found = forms.nodes, np.zeros(len(forms.first), _FACTS[name])
        if len(nodes) and (nodes.max() >= len(self._facts) or not self._facts["is_known"][nodes].all()):
            self._learn(nodes)
        found[forms.is_node] = self._facts[name][nodes]
        return found

    def _learn(self, nodes: Indices) -> None:
        if len(self._facts) < len(self.graph):
            self._facts = np.append(self._facts, np.zeros(len(self.graph), _FACTS))
        if self._is_new:
            self._is_new = False
            self._sweep(self.graph.subgraph(self.ranges.expected))
        if not self._facts["is_known"][nodes].all():
            self._sweep(self.graph.under(nodes))

    @np.errstate(all="ignore")
    def _sweep(self, subgraph: Subgraph) -> None:
        for batch in subgraph.batches:
            if not (is_known := self._facts["is_known"][batch.nodes]).all():
                self._clock.check()
                facts = self._facts_of(batch, is_known)
                self._facts[batch.nodes[~is_known]] = facts[~is_known]

    def _facts_of(self, batch: Batch, is_known: Mask) -> np.ndarray:
        facts, op, args = np.zeros(len(batch.nodes), _FACTS), batch.kind.op, batch.args
        has_exp, has_power = (args.any(self._of_nodes(args, name)) for name in ("has_exp", "has_power"))
        facts["is_known"], facts["is_quadratic"] = True, batch.are_quadratics
        facts["is_square"] = batch.are_quadratics & batch.kind.is_second_power
        facts["has_exp"] = batch.in_any_slot(has_exp) | (op == "exp")
        facts["has_power"] = batch.in_any_slot(has_power) | (op in ("power", "log", "product", "abs"))
        may_fit_a_pattern = np.zeros(len(facts), dtype=bool)
        if batch.univariate is not None:
            inner = self.of_each(args)[0]
            self._compose(batch, batch.univariate, inner, facts)
            if op == "power":
                facts["shape"][(batch.parameters == 0.5) & self._are_sums_of_squares(args)] = CONVEX
                may_fit_a_pattern = (inner != UNKNOWN) | args.are_one_term
            elif op == "log":
                may_fit_a_pattern = has_exp
        elif batch.kind.is_maximum:
            facts["shape"] = CONVEX * batch.in_every_slot(self.of_each(args)[0] & CONVEX != 0)
        elif op == "product":
            may_fit_a_pattern = _may_be_a_pattern(batch, has_exp, has_power)
        for i in self._clock.watching(
            np.flatnonzero(may_fit_a_pattern & (facts["shape"] == UNKNOWN) & ~is_known)
        ):
            facts["shape"][i] = Patterns(self).shape(batch.nodes.item(i)).value
        return facts

    def _compose(self, batch: Batch, function: Univariate, inner: Indices, facts: np.ndarray) -> None:
        reach, domain = self.ranges.of_each(batch.args), function.domain
        second = function.second_derivative(inside := reach.clipped(domain))
        facts["outer"] = outer = CONVEX * (second.lower >= 0) + CONCAVE * (second.upper <= 0)
        facts["trend"] = trend = function.slope(inside).sign
        has_a_convex_domain = ((reach.lower >= domain.lower) | (inner == CONCAVE)) & (
            (reach.upper <= domain.upper) | (inner == CONVEX)
        )
        shapes = np.where(
            inner == AFFINE, outer, (outer & times(inner, trend)) * (has_a_convex_domain & (trend != 0))
        )
        # Callers take an affine shape to mean an affine form.
        facts["shape"] = np.where((shapes == AFFINE) | facts["is_square"], CONVEX, shapes)

    def _are_sums_of_squares(self, forms: Forms) -> Mask:
        is_square = (forms.first == forms.second) | self._of_nodes(forms, "is_square")
        return ~forms.any(~is_square | (forms.weights < 0)) & (forms.constants >= 0)


def _may_be_a_pattern(products: Batch, has_exp: Mask, has_power: Mask) -> Mask:
    """Unless factors cancel, no pattern has two different plain ones, or one beside only exponentials."""
    args, is_plain = products.args, ~(has_exp | has_power)
    leading = np.append(args.first, -1)[args.starts[:-1]]  # equal factors begin with the same term
    last = np.where(is_plain, leading, -1).reshape(products.shape).max(axis=0)
    has_two = products.in_any_slot(is_plain & (leading != np.tile(last, products.shape[0])))
    is_alike = products.in_every_slot(is_plain) | products.in_every_slot(has_exp)
    return ~has_two & (is_alike | products.in_any_slot(has_power))
