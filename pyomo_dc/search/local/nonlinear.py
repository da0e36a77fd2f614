"""The parts of an integer problem that are not quadratic: further objective terms, and nonlinear rows."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Vector
from pyomo_dc.algebra.form import Form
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
        self.row_values = Functions(graph, self.rows.matrix, self.rows.nonlinear)
        sizes = [np.abs(list(self.rows.body(i).coefficients())).mean() for i in range(len(self.rows))]
        self.row_units, self.has_terms = np.array(sizes), bool(terms.nodes)
        own, mixed = {j: Form() for j in columns.tolist()}, Form()
        for k, weight in terms.nodes.items():
            first, *others = graph.nonlinear_variables([Form.node(k)])
            (mixed if others else own.get(first, mixed)).nodes[k] = weight
        has_own = any(form.nodes for form in own.values())
        self._separable = Functions.of(graph, list(own.values()), problem.size) if has_own else None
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
