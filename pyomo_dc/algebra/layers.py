"""Many nodes of one kind, as one array operation. Arguments come with a row for each slot."""

from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Vector, fastest
from pyomo_dc.algebra.graph import NONSMOOTH, Node
from pyomo_dc.algebra.symbolic import Buffered, operate


class Layer:
    """Nodes like `node`, whose arguments are matrix·v + constants and whose values go to v[columns]."""

    def __init__(self, node: Node, columns: slice, matrix: csr_array, constants: Vector, width: int) -> None:
        self.node, self.columns, self.matrix, self.constants = node, columns, matrix, constants
        self.shape = len(node.args), columns.stop - columns.start
        self.is_piecewise_linear = node.op in NONSMOOTH
        self._width, self._is_tame = width, node.is_square or node.op == "abs"
        self.top = int(node.parameter) or 1  # the number of pieces that a maximum adds up
        self._counted = self.top * self.shape[1]  # with more at the top, some tie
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
        match self.node.op:
            case "power":
                return args[0] ** self.node.parameter
            case "abs":
                return np.abs(args[0])
            case "max":
                return args.max(axis=0)
            case "sum_largest":
                return self._largest(args).sum(axis=0)
            case "product":
                return args.prod(axis=0)
        return self._by_casadi(args, order=0)[0]

    def slopes(self, args: Vector) -> Vector:
        """Where pieces tie, abs has the slope zero, and a maximum takes any one piece."""
        match self.node.op:
            case "power":
                return self.node.parameter * args ** (self.node.parameter - 1)
            case "abs":
                return np.sign(args)
            case "max" if np.count_nonzero(is_top := args == args.max(axis=0)) == self._counted:
                return is_top.astype(float)
            case "sum_largest" if np.count_nonzero(is_top := args >= self._largest(args)[0]) == self._counted:
                return is_top.astype(float)
            case "max" | "sum_largest":
                slopes = np.zeros(self.shape)
                np.put_along_axis(slopes, np.argpartition(-args, self.top - 1, axis=0)[: self.top], 1.0, 0)
                return slopes
        return self._by_casadi(args, order=1)

    def curvatures(self, args: Vector) -> Vector:
        """The second derivatives, by slot, slot and node."""
        if self.node.op == "power":
            exponent = self.node.parameter
            return exponent * (exponent - 1) * args[None] ** (exponent - 2)
        return self._by_casadi(args, order=2).reshape(-1, *self.shape)

    def _largest(self, args: Vector) -> Vector:
        """The least of them first."""
        return np.partition(args, -self.top, axis=0)[-self.top :]

    def _by_casadi(self, args: Vector, order: int) -> Vector:
        """One node's formula, differentiated once and mapped over the layer."""
        if order not in self._mapped:
            symbols = casadi.SX.sym("arguments", self.shape[0])
            formula = operate(self.node, casadi.vertsplit(symbols))
            for _ in range(order):
                formula = casadi.vec(casadi.jacobian(formula, symbols))
            one = casadi.Function("f", [symbols], [casadi.densify(formula)])
            self._mapped[order] = Buffered(one.map(self.shape[1]))
        return self._mapped[order](args.T.ravel()).reshape(self.shape[1], -1).T
