"""Quadratic rows that are convex as sets though not as functions: second-order cones, rotated or not."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Mask
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.quadratic import Shape, blocks
from pyomo_dc.algebra.ranges import Ranges

_LONGEST_EXPANDED = 4  # terms in a factor: (y + z)² − (y − z)² is a way to write y·z


def as_a_cone(body: Form, limit: float, ranges: Ranges) -> Form | None:
    """A convex form that is at most zero exactly where body ≤ limit, or None.

    With a, b ≥ 0 and s a sum of squares, s ≤ a·b is √(4·s + (a − b)²) ≤ a + b.
    """
    graph = ranges.graph
    if not all(graph[k].affine_factors for k in body.nodes) or (body.linear and not body.nodes):
        return None
    excess = body - limit
    for form in (excess, _short_products_expanded(graph, excess)) if body.nodes else (excess,):
        if (parts := _squares_and_factors(graph, form)) is not None:
            squares, a, b = parts
            if (sign := ranges.of(a).sign) and sign == ranges.of(b).sign:
                if a == b:
                    norm = Form(squares.constant**0.5) if squares.is_constant else graph.power(squares, 0.5)
                    return norm - a * sign
                return graph.power(squares * 4 + graph.power(a - b, 2), 0.5) - (a + b) * sign
    return None


def with_norms(problem: Problem) -> Problem:
    """The same problem, whose nonlinear rows have only an upper side, with each cone as a convex function."""
    if not problem.rows.nonlinear:
        return problem
    rows, ranges = problem.rows, Ranges(graph := problem.graph.copy(), *problem.box, problem.terms)
    is_quadratic = problem.subgraph.marked(lambda batch: batch.are_quadratics)
    chosen = np.flatnonzero(may_be_cones(rows.bodies, ~rows.terms.has_any(~is_quadratic))).tolist()
    found = {i: cone for i in chosen if (cone := as_a_cone(rows.body(i), float(rows.upper[i]), ranges))}
    if not found:
        return problem
    parts = {i: cone + float(rows.upper[i]) for i, cone in found.items()}
    return replace(problem, graph=graph, rows=rows.with_terms(parts, problem.size))


def may_be_cones(bodies: Forms, have_only_quadratics: Mask) -> Mask:
    """Those for which `as_a_cone` is worth asking. The mask is about their nodes."""
    has_a_hollow = bodies.any(~bodies.is_linear & (bodies.weights < 0)) | bodies.any(
        bodies.is_product & (bodies.first != bodies.second)
    )
    return have_only_quadratics & (
        bodies.any(bodies.is_node) | (has_a_hollow & ~bodies.any(bodies.is_linear))
    )


def _short_products_expanded(graph: Graph, form: Form) -> Form:
    short = {k: w for k, w in form.nodes.items() if all(a.size <= _LONGEST_EXPANDED for a in graph[k].args)}
    return form - Form(nodes=short) + graph.expand_products(Form(nodes=short))


def _squares_and_factors(graph: Graph, form: Form) -> tuple[Form, Form, Form] | None:
    """s, a and b, if the form is s − a·b."""
    squares, products = Form(form.constant), []
    for block in blocks(form.quadratic):
        if block.shape == Shape.CONVEX:
            squares.add(block.form)
        else:
            products += [(Form.variable(i), Form.variable(j), w) for (i, j), w in block.terms.items()]
    for k, weight in form.nodes.items():
        if weight > 0 and graph[k].is_square:
            squares.nodes[k] = weight
        elif factors := graph[k].affine_factors:
            products.append((*factors, weight))
    if len(products) != 1 or form.linear or form.constant < 0 or squares == Form():
        return None
    ((a, b, weight),) = products
    root = abs(weight) ** 0.5
    return squares, a * root, b * math.copysign(root, -weight)
