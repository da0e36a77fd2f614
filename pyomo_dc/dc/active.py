"""Tangents in x and in the convex terms that `pieces.py` finds. Only the active pieces get a weight."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.layers import Layer
from pyomo_dc.algebra.tape import Tape

# Gives a layer's slopes at its arguments. A search may choose other pieces than the active ones.
Choice = Callable[[Layer, Vector], Vector]


def each_term(terms: Form) -> list[Form]:
    """In the order in which they follow x."""
    squares = [Form(quadratic={pair: 1.0}) for pair in terms.quadratic]
    return squares + [Form.node(k, sign) for k, sign in terms.nodes.items()]


class ActivePieces:
    """Slopes of forms in z = (x, terms). A term whose slope would be negative is linearised in its turn."""

    def __init__(self, graph: Graph, forms: Sequence[Form], width: int, terms: Form) -> None:
        self.tape = tape = Tape(graph, forms, width)
        of_pairs = np.array([tape.column_of_pair.get(pair, -1) for pair in terms.quadratic], dtype=int)
        columns = np.concatenate([np.arange(width), of_pairs, tape.column_of_node[list(terms.nodes)]])
        signs = np.concatenate([np.ones(width), np.fromiter(terms.coefficients(), float)])
        places = np.flatnonzero(columns >= 0)
        self._to_z = csr_array((signs[places], (places, columns[places])), (len(columns), tape.size))
        self.kept = self._to_z.sum(axis=0)  # by column: the sign of a weight that stays on it
        self._first_weights = tape.outputs[:1].toarray().ravel()
        self._top = np.flatnonzero(self._first_weights)

    def value_and_slopes(self, x: Vector, choice: Choice = Layer.slopes) -> tuple[float, Vector]:
        """Of the first form."""
        tape, weights = self.tape, self._first_weights.copy()
        sweep = tape.sweep(x)
        value = float(tape.constants[0] + weights[self._top] @ sweep.values[self._top])
        for layer, args in zip(reversed(tape.layers), reversed(sweep.arguments), strict=True):
            if (moved := self._taken(weights, layer.columns)) is not None:
                tape.push_back(weights, layer, choice(layer, args), moved)
        if len(tape.first) and (moved := self._taken(weights, tape.products)) is not None:
            tape.push_back_products(weights, x, moved)
        return value, self._to_z @ weights

    def with_terms(self, x: Vector) -> Vector:
        """z, with zero for a term that these forms lack."""
        return self._to_z @ self.tape.sweep(x).values

    def slopes(self, x: Vector) -> csr_array:
        """Of every form."""
        tape = self.tape
        weights = tape.pushed_back(tape.outputs, tape.local_jacobians(tape.sweep(x)), self.kept)
        return csr_array(weights @ self._to_z.T)

    def _taken(self, weights: Vector, columns: slice) -> Vector | None:
        """Takes the weights that may not stay from these columns, if there are any."""
        here = weights[columns]
        if not here.any():
            return None
        stays = here * self.kept[columns] > 0
        if np.count_nonzero(stays) == np.count_nonzero(here):
            return None
        moved = here * ~stays
        here *= stays
        return moved
