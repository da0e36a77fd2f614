"""Convex terms as sums of squares and as norms, which closed forms and conic solvers take."""

from collections.abc import Mapping
from typing import NamedTuple

from pyomo_dc.algebra.form import Form, Pair
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.dc.quadratic import Shape, blocks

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
