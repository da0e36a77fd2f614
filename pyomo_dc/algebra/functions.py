"""Fast values and derivatives: sparse arrays for the polynomial part, `node_sums` for the graph."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Vector, distinct, entry_rows, sum_by
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.node_sums import ByCasadi, ByTape, node_sums
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.products import MANY_PRODUCTS

_DENSE_ENTRIES = 30  # that cost as much as one term of a list


class _Dense(NamedTuple):
    """One function's quadratic terms, as xᵀ·hessian·x/2 over some variables."""

    row: int
    variables: Indices
    hessian: Vector


class Functions:
    """matrix·x plus the constants, products and nodes of `terms`. Outside its domain it is not finite."""

    def __init__(self, graph: Graph, matrix: csr_array, terms: Forms) -> None:
        self.count, self.width = matrix.shape
        self._graph, self._matrix, self._constants = graph, matrix, terms.constants
        self._products, self._product_rows = terms.products, terms.owners[terms.is_product]
        self._dense = self._dense_parts()
        is_listed = ~np.isin(self._product_rows, [part.row for part in self._dense]) if self._dense else ...
        self._first, self._second = self._products.first[is_listed], self._products.second[is_listed]
        self._weight, self._term_row = self._products.weights[is_listed], self._product_rows[is_listed]
        self._node_rows = terms.any(terms.is_node).nonzero()[0]
        self._node_forms = terms.only(terms.is_node).select(self._node_rows) if len(self._node_rows) else None

    @staticmethod
    def of(graph: Graph, forms: Forms | Sequence[Form], width: int) -> "Functions":
        forms = Forms.of(forms)
        return Functions(graph, forms.matrix(width), forms)

    @staticmethod
    def of_rows(problem: Problem) -> "Functions":
        return Functions(problem.graph, problem.rows.matrix, problem.rows.terms)

    def __call__(self, x: Vector) -> Vector:
        values = self._matrix @ x + self._constants
        if len(self._weight):
            values += sum_by(self._term_row, self._weight * x[self._first] * x[self._second], self.count)
        for row, variables, hessian in self._dense:
            values[row] += x[variables] @ hessian @ x[variables] / 2
        if self._node_forms:
            values[self._node_rows] += self._nodes.values(x)
        return values

    def sizes(self, x: Vector) -> Vector:
        """Σ |term| for each function, the constant aside: what its rounding error is in proportion to."""
        size = np.abs(x)
        sizes = self._absolute_matrix @ size
        if len(self._weight):
            sizes += sum_by(
                self._term_row, np.abs(self._weight * x[self._first] * x[self._second]), self.count
            )
        for row, variables, hessian in self._absolute_dense:
            sizes[row] += size[variables] @ hessian @ size[variables] / 2
        if self._node_forms:
            sizes[self._node_rows] += self._nodes.sizes(x)
        return sizes

    @cached_property
    def jacobian_pattern(self) -> "Pattern":
        rows = [entry_rows(self._matrix), self._term_row, self._term_row]
        columns = [self._matrix.indices, self._first, self._second]
        rows += [np.full(len(part.variables), part.row) for part in self._dense]
        columns += [part.variables for part in self._dense]
        if self._node_forms:
            rows.append(self._node_rows[self._nodes.jacobian.rows])
            columns.append(self._nodes.jacobian.columns)
        return Pattern(rows, columns, self.width)

    def jacobian_entries(self, x: Vector) -> Vector:
        parts = [self._matrix.data, self._weight * x[self._second], self._weight * x[self._first]]
        parts += [part.hessian @ x[part.variables] for part in self._dense]
        if self._node_forms:
            parts.append(self._nodes.jacobian.entries(x))
        return self.jacobian_pattern.gather(parts)

    def jacobian(self, x: Vector) -> csr_array:
        pattern = self.jacobian_pattern
        starts = np.searchsorted(pattern.rows, np.arange(self.count + 1))
        return csr_array((self.jacobian_entries(x), pattern.columns, starts), shape=(self.count, self.width))

    @cached_property
    def hessian_pattern(self) -> "Pattern":
        """The lower triangle."""
        rows, columns = [self._products.second], [self._products.first]
        if self._node_forms:
            rows.append(self._nodes.hessian.rows)
            columns.append(self._nodes.hessian.columns)
        return Pattern(rows, columns, self.width)

    def hessian_entries(self, x: Vector, multipliers: Vector) -> Vector:
        """Of Σ multiplierᵢ·functionᵢ."""
        parts = [self._curvatures * multipliers[self._product_rows]]
        if self._node_forms:
            parts.append(self._nodes.hessian.entries(x, multipliers[self._node_rows]))
        return self.hessian_pattern.gather(parts)

    def _dense_parts(self) -> list[_Dense]:
        products, parts = self._products, []
        for row in np.flatnonzero(np.bincount(self._product_rows) > MANY_PRODUCTS).tolist():
            span = slice(*self._product_rows.searchsorted([row, row + 1]))
            first, second = products.first[span], products.second[span]
            variables = distinct(np.concatenate([first, second]))
            if len(variables) ** 2 < _DENSE_ENTRIES * len(first):
                half = np.zeros((len(variables), len(variables)))
                half[variables.searchsorted(first), variables.searchsorted(second)] = products.weights[span]
                parts.append(_Dense(row, variables, half + half.T))
        return parts

    @cached_property
    def _absolute_matrix(self) -> csr_array:
        return abs(self._matrix)

    @cached_property
    def _absolute_dense(self) -> list[_Dense]:
        return [part._replace(hessian=np.abs(part.hessian)) for part in self._dense]

    @cached_property
    def _curvatures(self) -> Vector:
        return self._products.weights * (1 + (self._products.first == self._products.second))

    @cached_property
    def _nodes(self) -> ByCasadi | ByTape:
        assert self._node_forms is not None
        return node_sums(self._graph, self._node_forms, self.width)


class Function:
    """One form."""

    def __init__(self, graph: Graph, form: Form, width: int) -> None:
        self.vector = Functions.of(graph, [form], width)
        self._constant = form.constant if form.is_constant else None

    def __call__(self, x: Vector) -> float:
        return float(self.vector(x)[0]) if self._constant is None else self._constant

    def gradient(self, x: Vector) -> Vector:
        """At a kink, a subgradient."""
        gradient = np.zeros(self.vector.width)
        gradient[self.vector.jacobian_pattern.columns] = self.vector.jacobian_entries(x)
        return gradient


class Pattern:
    """The distinct positions, in row order, among several lists of entries."""

    def __init__(self, rows: Sequence[Indices], columns: Sequence[Indices], width: int) -> None:
        flat = np.concatenate(rows).astype(np.int64) * width + np.concatenate(columns)
        places, self._slots = np.unique(flat, return_inverse=True)
        self.rows, self.columns = np.divmod(places, max(width, 1))

    def gather(self, parts: Sequence[Vector]) -> Vector:
        return sum_by(self._slots, np.concatenate(parts), len(self.rows))
