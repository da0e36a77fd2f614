"""Forms as CasADi expressions, built a whole batch of the graph at a time."""

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.columns import Columns
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph

Symbols = Any  # a column of casadi.SX


class Buffered:
    """A CasADi function called through its own buffers, which is ten times faster than by value."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._inputs = [np.zeros(function.nnz_in(slot)) for slot in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(0))
        self._buffer, self._run = function.buffer()
        for slot, array in enumerate(self._inputs):
            self._buffer.set_arg(slot, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *args: Vector) -> Vector:
        for array, arg in zip(self._inputs, args, strict=True):
            array[:] = arg
        self._run()
        return self._output.copy()


def symbolic(graph: Graph, forms: Forms | Sequence[Form], x: Symbols) -> Symbols:
    """The column of the forms' values at the symbols x."""
    forms = Forms.of(forms)
    matrix, values = _over_columns(graph, forms, x)
    return _affine(matrix, values, forms.constants)


def symbolic_with_sizes(graph: Graph, forms: Forms, x: Symbols) -> tuple[Symbols, Symbols]:
    """For sums of nodes: their values, and the sums of their terms' magnitudes."""
    matrix, values = _over_columns(graph, forms, x)
    return times(matrix, values), times(abs(matrix), casadi.fabs(values))


def _over_columns(graph: Graph, forms: Forms, x: Symbols) -> tuple[csr_array, Symbols]:
    """The forms' weights on their `Columns`, and the values of those."""
    columns, values = Columns(graph, forms, x.numel()), x
    if len(columns.first):
        values = casadi.vertcat(x, x[columns.first.tolist(), 0] * x[columns.second.tolist(), 0])
    for batch in columns.batches:
        args = _affine(columns.matrix(batch.args, values.numel()), values, batch.args.constants)
        values = casadi.vertcat(
            values, batch.operator.in_casadi(casadi, casadi.vertsplit(args, batch.shape[1]))
        )
    return columns.matrix(forms, columns.size), values


def _affine(matrix: csr_array, column: Symbols, constants: Vector) -> Symbols:
    return times(matrix, column) + casadi.DM(constants)


def times(matrix: csr_array, column: Symbols) -> Symbols:
    """matrix · column, for a sparse matrix of numbers."""
    if not matrix.nnz:
        return casadi.SX.zeros(matrix.shape[0])
    by_column = matrix.tocsc()
    pattern = casadi.Sparsity(*matrix.shape, by_column.indptr.tolist(), by_column.indices.tolist())
    return casadi.densify(casadi.mtimes(casadi.DM(pattern, by_column.data), column))
