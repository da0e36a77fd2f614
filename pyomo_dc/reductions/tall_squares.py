"""Least squares with far more rows than variables, reduced to its triangular factor."""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_array
from scipy.sparse.csgraph import connected_components

from pyomo_dc.algebra.arrays import Vector, stack_rows
from pyomo_dc.algebra.form import Form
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
        rows, graph = problem.rows, problem.graph
        if all(len(form.nodes) < _FEWEST_SQUARES for form in problem.nonlinear_forms):
            return
        needed = {inner for k in graph.reachable(problem.nonlinear_forms) for inner in graph.children[k]}
        needed.update(graph.reachable(problem.splits.values()))
        graph = graph.copy()
        objective = _factored(problem.objective, graph, needed, problem.size)
        parts = {i: _factored(form, graph, needed, problem.size) for i, form in rows.nonlinear.items()}
        if any(parts[i] is not form for i, form in rows.nonlinear.items()):
            rows = rows.with_nonlinear_parts(parts, problem.size)
        if objective is not problem.objective or rows is not problem.rows:
            self.problem = replace(problem, graph=graph, objective=objective, rows=rows)


def _factored(form: Form, graph: Graph, needed: set[int], width: int) -> Form:
    squares = np.array([k for k, w in form.nodes.items() if w > 0 and k not in needed and graph[k].is_square])
    if len(squares) < _FEWEST_SQUARES:
        return form
    args = [graph[k].args[0] for k in squares]
    matrix, constants = (
        stack_rows([arg.linear for arg in args], width),
        np.array([arg.constant for arg in args]),
    )
    weights = np.array([form.nodes[k] for k in squares])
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
            change.add(Form(nodes={k: form.nodes[k] for k in squares[members].tolist()}), -1)
    return form + change if change.size else form


def _sum_of_squares(factor: Vector, variables: list[int], graph: Graph) -> Form:
    total = Form()
    factor[np.abs(factor) < _ROUNDING * np.linalg.norm(factor, axis=0)] = 0.0
    for *coefficients, constant in factor.tolist():
        root = Form(constant, dict(zip(variables, coefficients, strict=True))).pruned()
        total.add(graph.power(root, 2) if root.size else Form(constant**2))
    return total
