"""Many nodes of one kind, as one array operation. Arguments come with a row for each slot."""

from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.graph import NONSMOOTH, Node
from pyomo_dc.algebra.symbolic import Buffered, operate


class Layer:
    """Nodes like `node`, whose arguments are matrix·v + constants and whose values go to v[columns]."""

    def __init__(self, node: Node, columns: slice, matrix: csr_array, constants: Vector) -> None:
        self.node, self.columns, self.matrix, self.constants = node, columns, matrix, constants
        self.shape = len(node.args), columns.stop - columns.start
        self.is_piecewise_linear = node.op in NONSMOOTH
        self._mapped: dict[int, Buffered] = {}

    @cached_property
    def transposed(self) -> Any:
        return self.matrix.T

    def arguments(self, v: Vector) -> Vector:
        return (self.matrix @ v[: self.matrix.shape[1]] + self.constants).reshape(self.shape)

    def values(self, args: Vector) -> Vector:
        match self.node.op:
            case "power":
                return args[0] ** self.node.parameter
            case "abs":
                return np.abs(args[0])
            case "max":
                return args.max(axis=0)
            case "sum_largest":
                return np.partition(args, -self.top, axis=0)[-self.top :].sum(axis=0)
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
            case "max" if np.count_nonzero(is_top := args == args.max(axis=0)) == self.shape[1]:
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

    @property
    def top(self) -> int:
        """The number of pieces that a maximum adds up."""
        return int(self.node.parameter) or 1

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
