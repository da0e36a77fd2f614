"""Forms with many terms of few kinds, evaluated and differentiated a whole layer at a time.

Every form is linear in the columns v = (x, products xᵢ·xⱼ, nodes). A derivative pushes weights on these
columns back through the layers, until only x has any.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Mask, Vector, are_identical, sum_by, widen
from pyomo_dc.algebra.columns import Columns
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.layers import Layer


class Sweep(NamedTuple):
    """At one point: the values of all columns, and the arguments of each layer."""

    values: Vector
    arguments: list[Vector]


class Tape(Columns):
    """The forms are outputs·v + constants."""

    def __init__(self, graph: Graph, forms: Forms | Sequence[Form], width: int) -> None:
        super().__init__(graph, forms := Forms.of(forms), width)
        self.layers = [
            Layer(batch, span, self.matrix(batch.args, span.start), width)
            for batch, span in zip(self.batches, self.spans, strict=True)
        ]
        self.outputs, self.constants = self.matrix(forms, self.size), forms.constants
        self._last: Sweep | None = None

    def sweep(self, x: Vector) -> Sweep:
        if (last := self._last) is not None and are_identical(last.values[: self.width], x):
            return last
        values, arguments = np.empty(self.size), []
        values[: self.width] = x
        if len(self.first):
            values[self.products] = x[self.first] * x[self.second]
        for layer in self.layers:
            arguments.append(layer.arguments(values))
            values[layer.columns] = layer.values(arguments[-1])
        self._last = sweep = Sweep(values, arguments)
        return sweep

    def push_back(self, weights: Vector, layer: Layer, slopes: Vector, moved: Vector) -> None:
        """Add to `weights` what the `moved` weights of one layer's nodes are worth to their arguments."""
        shares = slopes * moved
        if not layer.is_piecewise_linear:
            shares[:, moved == 0] = 0.0  # even where the slope is infinite
        weights[layer.inputs] += layer.on_inputs(shares)

    def push_back_products(self, weights: Vector, x: Vector, moved: Vector) -> None:
        if len(moved):
            weights[: self.width] += sum_by(self.first, moved * x[self.second], self.width)
            weights[: self.width] += sum_by(self.second, moved * x[self.first], self.width)

    def adjoints(self, sweep: Sweep, multipliers: Vector) -> Vector:
        """The slope of Σ multiplierᵢ·formᵢ in each column. The first `width` are its gradient."""
        weights = self.outputs.T @ multipliers
        for layer, args in zip(reversed(self.layers), reversed(sweep.arguments), strict=True):
            self.push_back(weights, layer, layer.slopes(args), weights[layer.columns])
        self.push_back_products(weights, sweep.values, weights[self.products])
        return weights

    def local_jacobians(self, sweep: Sweep | None) -> list[tuple[slice, csr_array]]:
        """Of the products and then each layer, in the columns before it. With no sweep, their patterns."""
        count, x = len(self.first), np.ones(self.width) if sweep is None else sweep.values
        places = np.tile(np.arange(count), 2), np.append(self.first, self.second)
        found = [
            (self.products, csr_array((x[np.append(self.second, self.first)], places), (count, self.size)))
        ]
        for i, layer in enumerate(self.layers):
            slopes = np.ones(layer.shape) if sweep is None else layer.slopes(sweep.arguments[i])
            chosen = np.flatnonzero(slopes)
            choice = csr_array(
                (slopes.ravel()[chosen], (chosen % layer.shape[1], chosen)), (layer.shape[1], slopes.size)
            )
            found.append(
                (
                    layer.columns,
                    widen(choice @ (abs(layer.matrix) if sweep is None else layer.matrix), self.size),
                )
            )
        return found

    def pushed_back(
        self, rows: csr_array, jacobians: Sequence[tuple[slice, csr_array]], kept: Vector | None = None
    ) -> csr_array:
        """Many rows of weights at once. A weight stays on its column if `kept` has its sign there."""
        rows = widen(rows, self.size)
        for columns, jacobian in reversed(jacobians):
            moves = (columns.start <= rows.indices) & (rows.indices < columns.stop)
            if kept is not None:
                moves &= rows.data * kept[rows.indices] <= 0
            if moves.any():
                rows = _entries(rows, ~moves) + _entries(rows, moves)[:, columns] @ jacobian
        return rows


def _entries(matrix: csr_array, chosen: Mask) -> csr_array:
    part = csr_array((matrix.data * chosen, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    part.eliminate_zeros()
    return part
