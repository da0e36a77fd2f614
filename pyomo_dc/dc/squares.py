"""Convex terms as sums of squares and as norms, which closed forms and conic solvers take."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.products import Pair
from pyomo_dc.algebra.quadratic import LARGEST_EIGEN_SPLIT, Shape, blocks

_LARGEST_FACTORED = 1000  # variables in a quadratic block; its eigenvectors take a few tenths of a second

Root = tuple[float, Form]  # a positive weight and an affine form


class Squares(NamedTuple):
    """Σ weight·form² over the roots or, for a norm, the square root of that; plus `affine`."""

    roots: list[Root]
    is_norm: bool = False
    affine: Form | None = None


def as_squares(graph: Graph, k: int) -> Squares | None:
    op, args, parameter = graph[k]
    first = args[0]
    if op == "power" and parameter == 0.5:
        roots = _roots(graph, first)
        return None if roots is None else Squares(roots, is_norm=True)
    if not all(arg.is_affine for arg in args):
        return None
    if op == "abs" or (op == "power" and parameter == 2):
        return Squares([(1.0, first)], is_norm=op == "abs")
    if op == "max" and len(args) == 2:  # max(a, b) = |a − b|/2 + (a + b)/2
        return Squares([(0.25, first - args[1])], is_norm=True, affine=(first + args[1]) * 0.5)
    return None


def quadratic_roots(terms: Mapping[Pair, float]) -> list[Root] | None:
    """None unless the quadratic is convex."""
    roots: list[Root] = []
    for block in blocks(terms):
        if len(block.variables) > _LARGEST_FACTORED or block.shape != Shape.CONVEX:
            return None
        roots += [(value, axis) for value, axis in block.axes() if value > 0]
    return roots


def in_squares(graph: Graph, form: Form) -> Form:
    """The same function with squares in place of products of affine forms, unless they are very many.

    The factors are not multiplied out, so (x − p)ᵀ·Q·(x − p) keeps its digits however far p is.
    """
    products = {k: pair for k in form.nodes if (pair := graph[k].affine_factors)}
    if all(i == j for i, j in form.quadratic) and all(graph[k].is_square for k in products):
        return form
    terms = [(Form.variable(i), Form.variable(j), weight) for (i, j), weight in form.quadratic.items()]
    terms += [(*pair, form.nodes[k]) for k, pair in products.items()]
    factors, in_factors = _Factors(), Form()
    for a, b, weight in terms:
        in_factors.add(factors.variable(a).expand_product(factors.variable(b)), weight)
    if len(factors.forms) > LARGEST_EIGEN_SPLIT:
        return form
    result = Form(
        form.constant, dict(form.linear), {}, {k: w for k, w in form.nodes.items() if k not in products}
    )
    for value, axis in (pair for block in blocks(in_factors.pruned().quadratic) for pair in block.axes()):
        root = Form.total(factors.forms[i] * weight for i, weight in axis.linear.items())
        result.add(graph.power(root, 2) if root.size else Form(root.constant**2), value)
    return result.pruned()


class _Factors:
    """Numbers affine forms, and multiples of one alike."""

    def __init__(self) -> None:
        self.forms: list[Form] = []
        self._places: dict[Hashable, int] = {}

    def variable(self, form: Form) -> Form:
        leading = form.linear[min(form.linear)] if form.linear else form.constant or 1.0
        unit = form * (1 / leading)
        key = tuple((j, f"{a:.14e}") for j, a in sorted([(-1, unit.constant + 0.0), *unit.linear.items()]))
        if (place := self._places.setdefault(key, len(self.forms))) == len(self.forms):
            self.forms.append(unit)
        return Form(0.0, {place: leading})


def _roots(graph: Graph, form: Form) -> list[Root] | None:
    """If the form is a sum of squares as it is written."""
    if form.linear or form.constant < 0:
        return None
    if (roots := quadratic_roots(form.quadratic) if form.quadratic else []) is None:
        return None
    for k, weight in form.nodes.items():
        if weight < 0 or not graph[k].is_square:
            return None
        roots.append((weight, graph[k].args[0]))
    return [*roots, (form.constant, Form(1.0))] if form.constant else roots
