"""Forms with many terms of few kinds, evaluated and differentiated a whole layer at a time.

Every form is linear in the columns v = (x, products xᵢ·xⱼ, nodes). A derivative pushes weights on these
columns back through the layers, until only x has any.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Mask, Vector, stack_rows, sum_by, widen
from pyomo_dc.algebra.form import Form, Pair
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.layers import Layer


class Sweep(NamedTuple):
    """At one point: the values of all columns, and the arguments of each layer."""

    values: Vector
    arguments: list[Vector]


class Tape:
    """The forms are outputs·v + constants."""

    def __init__(self, graph: Graph, forms: Sequence[Form], width: int) -> None:
        alike = defaultdict(list)
        for k in graph.reachable(forms):
            op, args, parameter = graph.nodes[k]
            alike[graph.depths[k], op, len(args), parameter].append(k)
        kinds = [alike[key] for key in sorted(alike)]
        by_slot = [
            [arg for slot in zip(*(graph.nodes[k].args for k in ks), strict=True) for arg in slot]
            for ks in kinds
        ]
        pairs = {pair for some in (forms, *by_slot) for form in some for pair in form.quadratic}

        self.width, self.size = width, width + len(pairs)
        self.products = slice(width, self.size)
        self.column_of_pair: dict[Pair, int] = {pair: width + i for i, pair in enumerate(sorted(pairs))}
        self.first, self.second = np.array(list(self.column_of_pair), dtype=int).reshape(-1, 2).T
        self.column_of_node = np.full(len(graph.nodes), -1)
        self.layers: list[Layer] = []
        for members, stacked in zip(kinds, by_slot, strict=True):
            columns = slice(self.size, self.size + len(members))
            self.layers.append(Layer(graph[members[0]], columns, *self._over_columns(stacked)))
            self.column_of_node[members], self.size = np.arange(columns.start, columns.stop), columns.stop
        self.outputs, self.constants = self._over_columns(forms)
        self._last: Sweep | None = None

    def sweep(self, x: Vector) -> Sweep:
        if (last := self._last) is not None and (last.values[: self.width] == x).all():
            return last
        values, arguments = np.empty(self.size), []
        values[: self.width], values[self.products] = x, x[self.first] * x[self.second]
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
        weights[: layer.matrix.shape[1]] += layer.transposed @ shares.ravel()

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

    def _over_columns(self, forms: Sequence[Form]) -> tuple[csr_array, Vector]:
        matrix = stack_rows([form.linear for form in forms], self.size)
        if any(form.quadratic for form in forms):
            column = self.column_of_pair
            matrix += stack_rows([{column[p]: q for p, q in f.quadratic.items()} for f in forms], self.size)
        nodes = stack_rows([form.nodes for form in forms], len(self.column_of_node))
        if nodes.nnz:
            matrix += csr_array((nodes.data, self.column_of_node[nodes.indices], nodes.indptr), matrix.shape)
        return matrix, np.array([form.constant for form in forms])


def _entries(matrix: csr_array, chosen: Mask) -> csr_array:
    part = csr_array((matrix.data * chosen, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    part.eliminate_zeros()
    return part
