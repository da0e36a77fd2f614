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
    The objective is ⟨linear, v⟩ + vᵀ·hessian·v/2 in the values v, less a constant.
    """

    is_integer: Mask  # by decision

    combinations: Indices  # by gate
    functions: Indices
    parameters: Vector
    constants: Vector
    lower: Vector
    upper: Vector
    units: Vector
    linear: Vector
    hessian: csr_array

    starts: Indices  # of each gate's terms
    inputs: Indices
    partners: Indices
    weights: Vector
    offsets: Vector

    @staticmethod
    def of_binaries(linear: Vector, hessian: csr_array) -> "Circuit":
        """With no gate but the decisions."""
        zeros, no_terms = np.zeros(len(linear), int), (np.zeros(0, int),) * 2 + (np.zeros(0),) * 2
        gates = zeros, zeros, 0.0 * zeros, 0.0 * zeros, 0.0 * zeros, 1.0 + zeros, 1.0 + zeros
        hessian.sort_indices()
        return Circuit(zeros == 0, *gates, linear, hessian, np.append(zeros, 0), *no_terms)
