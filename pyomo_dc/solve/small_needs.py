"""What the rows need of a point's continuous variables, however small that is in their units.

A big M can give a flow so large a unit that the whole demand for it passes for a solver's noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from pyomo_dc.algebra.arrays import Mask, Vector, entry_rows, finite
from pyomo_dc.algebra.feasibility import Feasibility
from pyomo_dc.algebra.problem import TOLERANCE, Cuts
from pyomo_dc.algebra.propagation import Propagator

TINY = 1e-4  # in a variable's unit: solvers' tolerances are then a hundredth of its value
_GUARD = TOLERANCE / 10  # in the model's units: less is a margin, as in x ≥ 1e-9, and not a demand
_CLEAR_MISS = 1e-3  # of a row's continuous terms
_ROUNDS = 6


class Needs(NamedTuple):
    nearest: Vector  # the point, moved into the ranges that the rows imply with its integers
    sizes: Vector  # that would meet the rows, of variables that are held near zero; else infinite
    is_unmet: bool = False  # whatever the continuous variables do

    @staticmethod
    def none_at(x: Vector) -> "Needs":
        return Needs(x, np.full(len(x), np.inf))


def needs_at(feasibility: Feasibility, x: Vector, origin: Vector, units: Vector) -> Needs:
    problem = feasibility.problem
    rows = _linearised(feasibility, x)
    if not (np.fmax((values := rows.matrix @ x) - rows.upper, rows.lower - values) > _GUARD).any():
        return Needs.none_at(x)
    propagator = Propagator(*rows, np.zeros(len(x), dtype=bool))
    lower, upper = propagator.squeeze(*problem.box_fixing(problem.integer, x), _ROUNDS)
    least, most = propagator.activity(lower, upper)
    nearest, slopes = np.clip(x, lower, upper), abs(rows.matrix)
    misses = np.fmax(least - rows.upper, rows.lower - most)
    is_missed = misses > np.maximum(_GUARD, _CLEAR_MISS * (slopes @ np.abs(nearest)))
    is_held = np.maximum(origin - lower, upper - origin) < TINY * units
    sizes = _passed_on(slopes, np.where(is_missed, misses, np.inf), is_held)
    return Needs(nearest, sizes, bool(is_missed.any()))


def _linearised(feasibility: Feasibility, x: Vector) -> Cuts:
    """In the continuous variables alone."""
    problem, rows = feasibility.problem, feasibility.problem.rows
    slopes = feasibility.values.jacobian(x)
    slopes.data = finite(slopes.data)
    slopes = csr_array(slopes @ diags_array(1.0 * ~problem.integer))
    slopes.eliminate_zeros()
    rest = np.where(
        rows.is_nonlinear, finite(feasibility.values(x)) - slopes @ x, rows.matrix @ (x * problem.integer)
    )
    lower, upper, rounding = rows.lower - rest, rows.upper - rest, feasibility.rounding(x)
    # A side that cancels to zero, as under a big M, has no rounding error.
    return Cuts(slopes, lower - rounding * (lower != 0), upper + rounding * (upper != 0))


def _passed_on(slopes: csr_array, demands: Vector, is_held: Mask) -> Vector:
    """From rows to their variables, and from those to the other rows that they are in."""
    chosen = is_held[slopes.indices]
    row, column, slope = entry_rows(slopes)[chosen], slopes.indices[chosen], slopes.data[chosen]
    sizes = np.full(len(is_held), np.inf)
    for _ in range(_ROUNDS):
        np.minimum.at(sizes, column, np.where(np.isinf(sizes[column]), demands[row] / slope, np.inf))
        np.minimum.at(demands, row, slope * sizes[column])
    return sizes
