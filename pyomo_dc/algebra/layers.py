"""Many nodes of one kind, as one array operation. Arguments come with a row for each slot."""

from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Vector, fastest
from pyomo_dc.algebra.subgraph import Batch
from pyomo_dc.algebra.symbolic import Buffered


class Layer:
    """A batch of nodes, whose arguments are matrix·v + constants and whose values go to v[columns]."""

    def __init__(self, batch: Batch, columns: slice, matrix: csr_array, width: int) -> None:
        self.batch, self.columns, self.matrix, self.constants = batch, columns, matrix, batch.args.constants
        self.kind, self.shape, self._operator = batch.kind, batch.shape, batch.operator
        self.is_piecewise_linear = batch.operator.is_piecewise_linear
        self._width, self._is_tame = width, batch.kind.is_second_power or batch.kind.op == "abs"
        self._mapped: dict[int, Buffered] = {}

    @cached_property
    def inputs(self) -> slice:
        """The columns that the arguments use."""
        used = self.matrix.indices
        return slice(int(used.min()), int(used.max()) + 1) if len(used) else slice(0)

    @cached_property
    def _transposed(self) -> Any:
        return self._compact.T

    @cached_property
    def _is_a_copy(self) -> bool:
        """Whether the arguments are the inputs as they stand, as for the largest of some squares."""
        matrix, columns = self.matrix, np.arange(self.inputs.stop)[self.inputs]
        is_diagonal = (np.diff(matrix.indptr) == 1).all() and np.array_equal(matrix.indices, columns)
        return bool(is_diagonal and (matrix.data == 1).all() and not self.constants.any())

    @cached_property
    def _compact(self) -> Any:
        """Dense only where all is finite, since a dense product spreads a NaN to every entry."""
        matrix = self.matrix[:, self.inputs]
        return fastest(matrix) if self.inputs.stop <= self._width and self._is_tame else matrix

    def arguments(self, v: Vector) -> Vector:
        inputs = v[self.inputs]
        return (inputs if self._is_a_copy else self._compact @ inputs + self.constants).reshape(self.shape)

    def on_inputs(self, weights: Vector) -> Vector:
        """What weights on the arguments are worth to the inputs."""
        return weights.ravel() if self._is_a_copy else self._transposed @ weights.ravel()

    def values(self, args: Vector) -> Vector:
        return self._by_casadi(args, order=0)[0] if (own := self._operator.values(args)) is None else own

    def slopes(self, args: Vector) -> Vector:
        """Where pieces tie, abs has the slope zero, and a maximum takes any one piece."""
        return self._by_casadi(args, order=1) if (own := self._operator.slopes(args)) is None else own

    def curvatures(self, args: Vector) -> Vector:
        """The second derivatives, by slot, slot and node."""
        own = self._operator.curvatures(args)
        return self._by_casadi(args, order=2).reshape(-1, *self.shape) if own is None else own

    def _by_casadi(self, args: Vector, order: int) -> Vector:
        """One node's formula, differentiated once and mapped over the layer."""
        if order not in self._mapped:
            symbols = casadi.SX.sym("arguments", self.shape[0])
            formula = self._operator.in_casadi(casadi, casadi.vertsplit(symbols))
            for _ in range(order):
                formula = casadi.vec(casadi.jacobian(formula, symbols))
            one = casadi.Function("f", [symbols], [casadi.densify(formula)])
            self._mapped[order] = Buffered(one.map(self.shape[1]))
        return self._mapped[order](args.T.ravel()).reshape(self.shape[1], -1).T
