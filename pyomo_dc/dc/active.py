"""Tangents in x and in the convex terms that `pieces.py` finds. Only the active pieces get a weight."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.layers import Layer
from pyomo_dc.algebra.products import Products
from pyomo_dc.algebra.tape import Tape

# Gives a layer's slopes at its arguments. A search may choose other pieces than the active ones.
Choice = Callable[[Layer, Vector], Vector]


def each_term(terms: Form) -> list[Form]:
    """In the order in which they follow x."""
    squares = [Form(quadratic={pair: 1.0}) for pair in terms.quadratic]
    return squares + [Form.node(k, sign) for k, sign in terms.nodes.items()]


class _Keeps(NamedTuple):
    """The signs of the weights that may stay on some columns."""

    columns: slice
    signs: Vector
    has_any: bool
    has_all: bool

    def taken_from(self, weights: Vector) -> Vector | None:
        """The weights that have to move on, if there are any."""
        here = weights[self.columns]
        if not self.has_any:
            return here if np.count_nonzero(here) else None
        signed = here * self.signs
        if self.has_all and signed.min() >= 0:
            return None
        moved = np.where(signed > 0, 0.0, here)
        here -= moved
        return moved


class ActivePieces:
    """Slopes of forms in z = (x, terms). A term whose slope would be negative is linearised in its turn."""

    def __init__(self, graph: Graph, forms: Forms | Sequence[Form], width: int, terms: Form) -> None:
        self.tape = tape = Tape(graph, forms, width)
        of_pairs, of_nodes = (
            tape.of_products(Products.of(terms.quadratic)),
            tape.of_nodes(np.array(list(terms.nodes), int)),
        )
        columns = np.concatenate([np.arange(width), of_pairs, of_nodes])
        signs = np.concatenate([np.ones(width), np.fromiter(terms.coefficients(), float)])
        places = np.flatnonzero(columns >= 0)
        self._columns, self._signs = np.maximum(columns, 0), np.where(columns >= 0, signs, 0.0)
        self._to_z = csr_array((signs[places], (places, columns[places])), (len(columns), tape.size))
        self.kept = self._to_z.sum(axis=0)  # by column: the sign of a weight that stays on it
        self._first_weights = tape.outputs[:1].toarray().ravel()
        self._top = np.flatnonzero(self._first_weights)
        self._top_weights, self._constant = self._first_weights[self._top], float(tape.constants[0])
        spans = [tape.products, *(layer.columns for layer in tape.layers)]
        self._keeps = [
            _Keeps(span, self.kept[span], self.kept[span].any(), self.kept[span].all()) for span in spans
        ]

    def value_and_slopes(self, x: Vector, choice: Choice = Layer.slopes) -> tuple[float, Vector]:
        """Of the first form."""
        tape, weights = self.tape, self._first_weights.copy()
        sweep = tape.sweep(x)
        value = self._constant + float(self._top_weights @ sweep.values.take(self._top))
        for i in reversed(range(len(tape.layers))):
            if (moved := self._keeps[i + 1].taken_from(weights)) is not None:
                tape.push_back(weights, tape.layers[i], choice(tape.layers[i], sweep.arguments[i]), moved)
        if len(tape.first) and (moved := self._keeps[0].taken_from(weights)) is not None:
            tape.push_back_products(weights, x, moved)
        return value, weights.take(self._columns) * self._signs

    def with_terms(self, x: Vector) -> Vector:
        """z, with zero for a term that these forms lack."""
        return self._to_z @ self.tape.sweep(x).values

    def slopes(self, x: Vector) -> csr_array:
        """Of every form."""
        tape = self.tape
        weights = tape.pushed_back(tape.outputs, tape.local_jacobians(tape.sweep(x)), self.kept)
        return csr_array(weights @ self._to_z.T)
