"""Fast values and derivatives: sparse arrays for the polynomial part, `node_sums` for the graph."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Vector, entry_rows, stack_rows, sum_by
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.node_sums import ByCasadi, ByTape, node_sums
from pyomo_dc.algebra.problem import Problem


class Functions:
    """The vector function constants + matrix·x + nonlinear(x). Outside its domain it is not finite."""

    def __init__(
        self, graph: Graph, matrix: csr_array, nonlinear: Mapping[int, Form], constants: Vector | float = 0.0
    ) -> None:
        self.count, self.width = matrix.shape
        self._graph, self._matrix, self._constants = graph, matrix, constants
        forms = nonlinear.values()
        self._term_row = np.repeat(np.array(list(nonlinear), int), [len(form.quadratic) for form in forms])
        pairs = np.fromiter(chain.from_iterable(p for form in forms for p in form.quadratic), int)
        self._first, self._second = pairs[0::2].copy(), pairs[1::2].copy()
        self._weight = np.fromiter(chain.from_iterable(form.quadratic.values() for form in forms), float)
        self._node_rows = np.array([i for i, form in nonlinear.items() if form.nodes], int)
        self._node_forms = [Form(nodes=form.nodes) for form in forms if form.nodes]

    @staticmethod
    def of(graph: Graph, forms: Sequence[Form], width: int) -> "Functions":
        nonlinear = {i: form for i, form in enumerate(forms) if not form.is_affine}
        constants = np.array([form.constant for form in forms])
        return Functions(graph, stack_rows([form.linear for form in forms], width), nonlinear, constants)

    @staticmethod
    def of_rows(problem: Problem) -> "Functions":
        return Functions(problem.graph, problem.rows.matrix, problem.rows.nonlinear)

    def __call__(self, x: Vector) -> Vector:
        values = self._matrix @ x + self._constants
        if len(self._weight):
            values += sum_by(self._term_row, self._weight * x[self._first] * x[self._second], self.count)
        if self._node_forms:
            values[self._node_rows] += self._nodes.values(x)
        return values

    def sizes(self, x: Vector) -> Vector:
        """Σ |term| for each function, the constant aside: what its rounding error is in proportion to."""
        sizes = self._absolute_matrix @ np.abs(x)
        if len(self._weight):
            sizes += sum_by(
                self._term_row, np.abs(self._weight * x[self._first] * x[self._second]), self.count
            )
        if self._node_forms:
            sizes[self._node_rows] += self._nodes.sizes(x)
        return sizes

    @cached_property
    def _absolute_matrix(self) -> csr_array:
        return abs(self._matrix)

    @cached_property
    def jacobian_pattern(self) -> "Pattern":
        rows = [entry_rows(self._matrix), self._term_row, self._term_row]
        columns = [self._matrix.indices, self._first, self._second]
        if self._node_forms:
            rows.append(self._node_rows[self._nodes.jacobian.rows])
            columns.append(self._nodes.jacobian.columns)
        return Pattern(rows, columns, self.width)

    def jacobian_entries(self, x: Vector) -> Vector:
        parts = [self._matrix.data, self._weight * x[self._second], self._weight * x[self._first]]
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
        rows, columns = [self._second], [self._first]
        if self._node_forms:
            rows.append(self._nodes.hessian.rows)
            columns.append(self._nodes.hessian.columns)
        return Pattern(rows, columns, self.width)

    def hessian_entries(self, x: Vector, multipliers: Vector) -> Vector:
        """Of Σ multiplierᵢ·functionᵢ."""
        parts = [self._weight * multipliers[self._term_row] * (1 + (self._first == self._second))]
        if self._node_forms:
            parts.append(self._nodes.hessian.entries(x, multipliers[self._node_rows]))
        return self.hessian_pattern.gather(parts)

    @cached_property
    def _nodes(self) -> ByCasadi | ByTape:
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
        distinct, self._slots = np.unique(flat, return_inverse=True)
        self.rows, self.columns = np.divmod(distinct, max(width, 1))

    def gather(self, parts: Sequence[Vector]) -> Vector:
        return sum_by(self._slots, np.concatenate(parts), len(self.rows))
