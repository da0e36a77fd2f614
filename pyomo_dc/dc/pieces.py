"""Finding the part of a function that is concave in convex terms, such as min(q₁, q₂) or min(|w|, cap).

With each such term as a variable t ≥ term, that part is concave, and its tangent keeps the active piece
whole. A split in x alone has to add every other piece to both g and h, and so takes shorter steps.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import substitute
from pyomo_dc.algebra.node import Node
from pyomo_dc.algebra.quadratic import Shape, blocks, quadratic_shape
from pyomo_dc.dc.curvature import Curvature
from pyomo_dc.dc.squares import in_squares

_REMNANT = 1e-12  # of a weight, after a long sum


class Pieces(NamedTuple):
    """The function is concave + others. `terms` has the convex terms inside `concave`, with their signs."""

    concave: Form
    terms: Form
    others: Form


@dataclass
class _Inside:
    terms: Form = field(default_factory=Form)
    passed: Form = field(default_factory=Form)  # what a tangent goes through

    def update(self, other: "_Inside") -> None:
        for mine, theirs in ((self.terms, other.terms), (self.passed, other.passed)):
            mine.nodes.update(theirs.nodes)
            mine.open_products().update(theirs.quadratic)


class PieceFinder:
    def __init__(self, curvature: Curvature) -> None:
        self._curvature, self._graph = curvature, curvature.graph
        self._opened: dict[tuple[int, int], _Inside | None] = {}

    def __call__(self, form: Form) -> Pieces | None:
        """None if no convex term would be kept."""
        form = self._with_plain_maxima(form)
        concave, inside = Form(), _Inside()
        for k, weight in form.nodes.items():
            if not self._is_convex(k, weight) and (opened := self._open(k, _sign(weight))) is not None:
                concave.nodes[k] = weight
                inside.update(opened)
        # A term that also stands outside must share its weight, so that Σ r² − (the k largest r²) cancels.
        for k in form.nodes.keys() & (inside.terms.nodes.keys() | inside.passed.nodes.keys()):
            if self._is_convex(k, form.nodes[k]):
                concave.nodes[k], inside.terms.nodes[k] = form.nodes[k], _sign(form.nodes[k])
        shared = inside.terms.quadratic.keys() | inside.passed.quadratic.keys()
        for block in blocks(form.quadratic) if shared else ():
            if block.terms.keys() <= shared and len(block.variables) == 1 and block.shape == Shape.CONVEX:
                concave.open_products().update(block.terms)
                inside.terms.open_products().update(dict.fromkeys(block.terms, 1.0))
        return None if inside.terms.is_constant else Pieces(concave, inside.terms, form - concave)

    def _is_convex(self, k: int, weight: float) -> bool:
        return self._curvature.node(k).times(weight) == Shape.CONVEX

    def _open(self, k: int, sign: int) -> _Inside | None:
        """For sign·node. None unless a tangent in the terms inside it lies above it."""
        if (k, sign) not in self._opened:
            node, inside = self._graph[k], _Inside()
            signs = self._signs_of_arguments(k, sign)
            is_open = bool(signs) and all(self._enter(arg, s, inside) for arg in node.args for s in signs)
            if not is_open and self._is_convex(k, -sign):
                is_open, inside = True, _Inside()
            self._opened[k, sign] = inside if is_open else None
        return self._opened[k, sign]

    def _signs_of_arguments(self, k: int, sign: int) -> tuple[int, ...]:
        """Those that the slopes of sign·node can have, if it is concave in its arguments."""
        if (node := self._graph[k]).is_maximum:
            return (-1,) if sign < 0 else ()
        if node.univariate is None:
            return ()
        outer, trend = self._curvature.of_the_function(k)
        if Shape.CONCAVE not in outer.times(sign):
            return ()
        return (sign * trend,) if trend else (1, -1)

    def _enter(self, form: Form, sign: int, inside: _Inside) -> bool:
        for k, weight in form.nodes.items():
            if self._is_convex(k, sign * weight):
                inside.terms.nodes[k] = _sign(sign * weight)
            elif (opened := self._open(k, _sign(sign * weight))) is not None:
                inside.passed.nodes[k] = 1.0
                inside.update(opened)
            else:
                return False
        if any(i != j for i, j in form.quadratic):
            return quadratic_shape(form.quadratic).times(sign) == Shape.CONCAVE
        for pair, weight in form.quadratic.items():
            (inside.terms if sign * weight > 0 else inside.passed).open_products()[pair] = 1.0
        return True

    def _with_plain_maxima(self, form: Form) -> Form:
        """With what cancels taken out of each maximum that is subtracted."""
        rewritten = {}
        for k, weight in form.nodes.items():
            if weight < 0 and (node := self._graph[k]).op in ("max", "sum_largest"):
                common, plain = (_less_common_terms if node.op == "max" else _as_the_smallest)(node, form)
                if (
                    plain := plain._replace(args=tuple(in_squares(self._graph, arg) for arg in plain.args))
                ) != node:
                    rewritten[k] = self._graph.apply(*plain) + common
        return _without_remnants(substitute(form, rewritten), form) if rewritten else form


def _sign(weight: float) -> int:
    return 1 if weight > 0 else -1


def _less_common_terms(node: Node, outside: Form) -> tuple[Form, Node]:
    """max(c + a, c + b) = c + max(a, b). So Σⱼ qⱼ − maxⱼ Σₗ≠ⱼ qₗ becomes −maxⱼ −qⱼ."""
    common = Form(
        linear=_common([arg.linear for arg in node.args], outside.linear),
        quadratic=_common([arg.quadratic for arg in node.args], outside.quadratic),
        nodes=_common([arg.nodes for arg in node.args], outside.nodes),
    )
    if common.is_affine:
        return Form(), node
    return common, node._replace(args=tuple(arg - common for arg in node.args))


def _as_the_smallest(node: Node, outside: Form) -> tuple[Form, Node]:
    """The k largest are all less the n − k smallest, which is plainer if all stand outside too."""
    total = Form.total(node.args)
    if not total.nodes or any(outside.nodes.get(k, 0.0) * weight <= 0 for k, weight in total.nodes.items()):
        return Form(), node
    return total, Node(node.op, tuple(-arg for arg in node.args), len(node.args) - node.parameter)


def _common(pieces: Sequence[Mapping[Any, float]], outside: Mapping[Any, float]) -> dict[Any, float]:
    """The weight that at least half of the pieces give a term, where that cancels its weight outside."""
    weights = defaultdict(list)
    for piece in pieces if outside else ():
        for term, weight in piece.items():
            if outside.get(term, 0.0) * weight > 0:
                weights[term].append(weight)
    modes = {term: Counter(found).most_common(1)[0] for term, found in weights.items()}
    return {term: weight for term, (weight, count) in modes.items() if 2 * count >= len(pieces)}


def _without_remnants(form: Form, original: Form) -> Form:
    """A weight that cancelled only to rounding error would count as a term."""
    for new, old in zip(*((f.linear, f.open_products(), f.nodes) for f in (form, original)), strict=True):
        new.update(
            {term: 0.0 for term, weight in new.items() if abs(weight) < _REMNANT * abs(old.get(term, 0))}
        )
    return form.pruned()
