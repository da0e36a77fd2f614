"""Fast values and derivatives: sparse arrays for the polynomial part, CasADi for the graph."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Vector, entry_rows, stack_rows, sum_by
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.symbolic import symbolic, symbolic_with_sizes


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
            values[self._node_rows] += self._node_values(x)[: len(self._node_rows)]
        return values

    def sizes(self, x: Vector) -> Vector:
        """Σ |term| for each function, the constant aside: what its rounding error is in proportion to."""
        sizes = self._absolute_matrix @ np.abs(x)
        if len(self._weight):
            sizes += sum_by(
                self._term_row, np.abs(self._weight * x[self._first] * x[self._second]), self.count
            )
        if self._node_forms:
            sizes[self._node_rows] += self._node_values(x)[len(self._node_rows) :]
        return sizes

    @cached_property
    def _absolute_matrix(self) -> csr_array:
        return abs(self._matrix)

    @cached_property
    def jacobian_pattern(self) -> "Pattern":
        rows = [entry_rows(self._matrix), self._term_row, self._term_row]
        columns = [self._matrix.indices, self._first, self._second]
        if self._node_forms:
            rows.append(self._node_rows[self._node_jacobian.rows])
            columns.append(self._node_jacobian.columns)
        return Pattern(rows, columns, self.width)

    def jacobian_entries(self, x: Vector) -> Vector:
        parts = [self._matrix.data, self._weight * x[self._second], self._weight * x[self._first]]
        if self._node_forms:
            parts.append(self._node_jacobian(x))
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
            rows.append(self._node_hessian.rows)
            columns.append(self._node_hessian.columns)
        return Pattern(rows, columns, self.width)

    def hessian_entries(self, x: Vector, multipliers: Vector) -> Vector:
        """Of Σ multiplierᵢ·functionᵢ."""
        parts = [self._weight * multipliers[self._term_row] * (1 + (self._first == self._second))]
        if self._node_forms:
            parts.append(self._node_hessian(x, multipliers[self._node_rows]))
        return self.hessian_pattern.gather(parts)

    def _compile(self, order: int) -> "_Compiled":
        return _Compiled(*_derivative(self._graph, self._node_forms, self.width, order))

    @cached_property
    def _node_values(self) -> "_Compiled":
        return self._compile(0)

    @cached_property
    def _node_jacobian(self) -> "_Compiled":
        return self._compile(1)

    @cached_property
    def _node_hessian(self) -> "_Compiled":
        return self._compile(2)


class Function:
    """One form."""

    def __init__(self, graph: Graph, form: Form, width: int) -> None:
        self.vector = Functions.of(graph, [form], width)

    def __call__(self, x: Vector) -> float:
        return float(self.vector(x)[0])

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


def _derivative(graph: Graph, forms: Sequence[Form], width: int, order: int) -> tuple[list[Any], Any]:
    x = casadi.SX.sym("x", width)
    if order == 0:
        return [x], casadi.vertcat(*symbolic_with_sizes(graph, forms, x))
    values = symbolic(graph, forms, x)
    if order == 1:
        return [x], casadi.jacobian(values, x)
    multipliers = casadi.SX.sym("multipliers", len(forms))
    return [x, multipliers], casadi.tril(casadi.hessian(casadi.dot(multipliers, values), x)[0])


class _Compiled:
    """A CasADi function called through its own buffers, which is ten times faster than by value."""

    def __init__(self, inputs: list[Any], output: Any) -> None:
        self._function = casadi.Function("f", inputs, [output])
        self.rows, self.columns = (np.array(part, int) for part in output.sparsity().get_triplet())
        self._inputs = [np.zeros(symbols.numel()) for symbols in inputs]
        self._output = np.zeros(output.nnz())
        self._buffer, self._run = self._function.buffer()
        for slot, array in enumerate(self._inputs):
            self._buffer.set_arg(slot, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *args: Vector) -> Vector:
        for array, arg in zip(self._inputs, args, strict=True):
            array[:] = arg
        self._run()
        return self._output.copy()
