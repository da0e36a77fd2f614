"""The parts of an integer problem that are not quadratic: further objective terms, and nonlinear rows."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Vector, places_among
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Function, Functions
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.problem import Problem

# Arrays over steps have two lines: up by one, then down by one.
DIRECTIONS = np.array([[1.0], [-1.0]])
PROHIBITIVE = 1e12  # stands for an effect that is infinite or undefined


class NonlinearPart:
    """Functions of the whole point x = basis·z + offset, whose entries at `columns` are the integers z."""

    def __init__(self, problem: Problem, terms: Form, columns: Indices, basis: csr_array) -> None:
        graph, self.columns, self._transposed = problem.graph, columns, csr_array(basis.T)
        self.rows = problem.rows.select(np.flatnonzero(problem.rows.is_nonlinear))
        self.row_values = Functions(graph, self.rows.matrix, self.rows.terms)
        bodies = self.rows.bodies
        self.row_units = bodies.reduce(np.add, np.abs(bodies.weights)) / bodies.sizes
        self.has_terms, nodes = bool(terms.nodes), Forms.of([Form(nodes=terms.nodes)])
        place = places_among(columns, _only_variables(graph, nodes)[nodes.first])
        own = Forms.total(
            len(columns),
            (
                place[place >= 0],
                (Forms.of_nodes(nodes.first) * nodes.weights).select(np.flatnonzero(place >= 0)),
            ),
        )
        self._separable, mixed = (
            Functions.of(graph, own, problem.size) if len(own.weights) else None,
            nodes.only(place < 0)[0],
        )
        self._mixed = Function(graph, mixed, problem.size) if mixed.nodes else None

    def value_and_effects(self, x: Vector) -> tuple[float, Vector]:
        """The terms' sum, and each step's effect on it: exact for separable and for multilinear terms."""
        value, effects = 0.0, np.zeros((2, len(self.columns)))
        if self._separable is not None:
            here = self._separable(x)
            value += here.sum()
            effects += np.array([self._separable(x + 1), self._separable(x - 1)]) - here
        if self._mixed is not None:
            value += self._mixed(x)
            effects += DIRECTIONS * (self._transposed @ self._mixed.gradient(x))
        return value, np.fmax(np.fmin(effects, PROHIBITIVE), -PROHIBITIVE)


def _only_variables(graph: Graph, forms: Forms) -> Indices:
    """For each node under the forms, its variable if it has just one, and else −1."""
    only = np.full(len(graph), -1)
    for batch in graph.subgraph(forms).batches:
        args = batch.args
        of_terms = np.where(args.is_product & (args.first != args.second), -1, args.first)
        of_terms[args.is_node] = only[args.nodes]
        least = args.reduce(np.minimum, of_terms, np.iinfo(int).max).reshape(batch.shape).min(axis=0)
        most = args.reduce(np.maximum, of_terms, -1).reshape(batch.shape).max(axis=0)
        only[batch.nodes] = np.where(least == most, most, -1)
    return only
