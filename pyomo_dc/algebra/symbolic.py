"""Forms as CasADi expressions, built a whole batch of the graph at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Vector, entry_rows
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
    return _combined(forms := Forms.of(forms), *_columns_and_values(graph, forms, x))


def symbolic_with_sizes(graph: Graph, forms: Forms, x: Symbols) -> tuple[Symbols, Symbols]:
    """For sums of nodes: their values, and the sums of their terms' magnitudes."""
    columns, values = _columns_and_values(graph, forms, x)
    magnitudes = replace(forms, weights=np.abs(forms.weights))
    return _combined(forms, columns, values), _combined(magnitudes, columns, casadi.fabs(values))


def times(matrix: csr_array, column: Symbols) -> Symbols:
    """matrix · column, for a sparse matrix of numbers."""
    return _product(entry_rows(matrix), matrix.indices, matrix.data, matrix.shape[0], column)


def _columns_and_values(graph: Graph, forms: Forms, x: Symbols) -> tuple[Columns, Symbols]:
    columns, values = Columns(graph, forms, x.numel()), x
    if len(columns.first):
        values = casadi.vertcat(x, x[columns.first.tolist(), 0] * x[columns.second.tolist(), 0])
    for batch in columns.batches:
        args = casadi.vertsplit(_combined(batch.args, columns, values), batch.shape[1])
        values = casadi.vertcat(values, batch.operator.in_casadi(casadi, args))
    return columns, values


def _combined(forms: Forms, columns: Columns, values: Symbols) -> Symbols:
    total = _product(forms.owners, columns.of_terms(forms), forms.weights, len(forms), values)
    return total + casadi.DM(forms.constants) if forms.constants.any() else total


def _product(rows: Indices, columns: Indices, entries: Vector, height: int, column: Symbols) -> Symbols:
    """The matrix with these entries, which are in the order of their rows, times a column."""
    if not len(entries):
        return casadi.SX.zeros(height)
    order = columns.argsort(kind="stable")
    starts = columns[order].searchsorted(np.arange(column.numel() + 1))
    pattern = casadi.Sparsity(height, column.numel(), starts.tolist(), rows[order].tolist())
    return casadi.densify(casadi.mtimes(casadi.DM(pattern, entries[order]), column))
