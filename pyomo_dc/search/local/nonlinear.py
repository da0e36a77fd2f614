"""The parts of an integer problem that are not quadratic: further objective terms, and nonlinear rows."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Vector, places_among
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Function, Functions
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
        self.has_terms, whole = bool(terms.nodes), Forms.of([Form(nodes=terms.nodes)])
        each = Forms.of_nodes(whole.first) * whole.weights
        variables = graph.subgraph(each).incidence(each)
        places = places_among(columns, variables.reduce(np.maximum, variables.first, -1))
        is_own = (variables.sizes == 1) & (places >= 0)
        own = Forms.total(len(columns), (places[is_own], each.select(np.flatnonzero(is_own))))
        self._separable = Functions.of(graph, own, problem.size) if is_own.any() else None
        mixed = whole.only(~is_own)[0]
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
