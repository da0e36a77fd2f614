"""Least squares with far more rows than variables, reduced to its triangular factor."""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_array
from scipy.sparse.csgraph import connected_components

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.reductions.reduction import Reduction

_FEWEST_SQUARES = 10  # fewer cost nothing
_MOST_ENTRIES = 5e7  # of the dense matrix: 400 MB, and seconds
_MOST_CANCELLATION = 1e6  # of the constants over the residual, which then keeps ten digits
_ROUNDING = 1e-13  # of a column's norm: what the factor has in place of a zero


class TallSquares(Reduction):
    """‖A·x + b‖² = ‖R·(x, 1)‖², with R from the QR factorisation of [A b]. Each block is taken alone.

    A square stays if it is also inside another function, such as a maximum, or in a declared h.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        rows, graph, terms = problem.rows, problem.graph, problem.terms
        if len(terms.nodes) < _FEWEST_SQUARES:
            return
        is_free = problem.subgraph.marked(lambda batch: batch.are_quadratics & batch.kind.is_second_power)
        is_free[problem.subgraph.arguments.nodes] = False
        is_free[np.intersect1d(graph.subgraph([*problem.splits.values()]).nodes, terms.nodes)] = False
        is_square = terms.is_node & (terms.weights > 0)
        is_square[is_square] = is_free[terms.first[is_square]]
        squares, graph, objective = terms.only(is_square), graph.copy(), problem.objective
        changes = {
            i: change
            for i in np.flatnonzero(squares.sizes >= _FEWEST_SQUARES).tolist()
            if (change := _to_the_factor(squares.select(np.array([i])), graph, problem.size)).size
        }
        if changes:
            objective = objective + changes.pop(len(rows)) if len(rows) in changes else objective
            rows = rows.with_terms({i: terms[i] + change for i, change in changes.items()}, problem.size)
            self.problem = replace(problem, graph=graph, objective=objective, rows=rows)


def _to_the_factor(total: Forms, graph: Graph, width: int) -> Form:
    """What to add to one sum of squares, so that those of the factor take their place."""
    squares, weights, (args, _) = total.first, total.weights, graph.table.arguments_of(total.first)
    matrix, constants = args.matrix(width), args.constants
    labels = connected_components(block_array([[None, matrix.T], [matrix, None]]), directed=False)[1]
    change = Form()
    for label in np.flatnonzero(np.bincount(labels[width:]) >= _FEWEST_SQUARES):
        variables, members = np.flatnonzero(labels[:width] == label), np.flatnonzero(labels[width:] == label)
        block, size = matrix[members], len(variables) + 1
        if 2 * size > len(members) or size * (size - 1) > block.nnz or size * len(members) > _MOST_ENTRIES:
            continue
        typical = float(np.median(weights[members]))  # so that the terms keep the sizes that they had
        whole = np.column_stack([block[:, variables].toarray(), constants[members]])
        factor = np.asarray(np.linalg.qr(whole * np.sqrt(weights[members] / typical)[:, None], mode="r"))
        if np.linalg.norm(factor[:, -1]) < _MOST_CANCELLATION * max(abs(factor[-1, -1]), 1.0):
            change.add(_sum_of_squares(factor, variables.tolist(), graph), typical)
            change.add(
                Form(nodes=dict(zip(squares[members].tolist(), weights[members].tolist(), strict=True))), -1
            )
    return change


def _sum_of_squares(factor: Vector, variables: list[int], graph: Graph) -> Form:
    total = Form()
    factor[np.abs(factor) < _ROUNDING * np.linalg.norm(factor, axis=0)] = 0.0
    for *coefficients, constant in factor.tolist():
        root = Form(constant, dict(zip(variables, coefficients, strict=True))).pruned()
        total.add(graph.power(root, 2) if root.size else Form(constant**2))
    return total
