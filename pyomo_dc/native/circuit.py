"""`Circuit`: a problem as a flat list of gates, each of which reads only those before it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Mask, Vector

COMBINATIONS = ("sum", "product", "max", "min", "sum_largest")
FUNCTIONS = (
    "identity", "ceil", "floor", "power", "abs", "exp", "log", "xlogx", "sigmoid", "log1pexp", "erf",
    "lgamma", "sin", "cos", "tan", "asin", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Circuit:
    """The first gates are the decisions, which lie between their sides. Each other gate has terms.

    | of a gate | is                                                                         |
    |-----------|----------------------------------------------------------------------------|
    | a term    | weight · input · partner + offset; the gate after the last has the value 1 |
    | total     | the combination of its constant and its terms                              |
    | violation | how far the total is beyond a side, times the gate's unit                  |
    | value     | the function of the total, once that is put between the sides              |

    So a row, the bounds of a state and the domain of a function are all the sides of a gate.
    The objective is its constant plus ⟨linear, v⟩ + vᵀ·hessian·v/2, in the values v.
    """

    is_integer: Mask  # by decision

    combinations: Indices  # by gate
    functions: Indices
    parameters: Vector
    constants: Vector
    lower: Vector
    upper: Vector
    units: Vector
    objective_constant: float
    linear: Vector
    hessian: csr_array

    starts: Indices  # of each gate's terms
    inputs: Indices
    partners: Indices
    weights: Vector
    offsets: Vector

    @staticmethod
    def of_binaries(constant: float, linear: Vector, hessian: csr_array) -> "Circuit":
        """With no gate but the decisions."""
        size = len(linear)
        hessian.sort_indices()
        zeros, ones, codes = np.zeros(size), np.ones(size), np.zeros(size, int)
        return Circuit(
            is_integer=np.ones(size, bool),
            combinations=codes, functions=codes, parameters=zeros, constants=zeros, lower=zeros, upper=ones,
            units=ones, objective_constant=constant, linear=linear, hessian=hessian,
            starts=np.append(codes, 0), inputs=codes[:0], partners=codes[:0],
            weights=zeros[:0], offsets=zeros[:0],
        )  # fmt: skip
