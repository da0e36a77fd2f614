"""Rounding one integer after another, with each error carried forward to those that follow."""

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.sparse import csr_array, diags_array

from pyomo_dc.algebra.arrays import Indices, Vector, finite
from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.algebra.propagation import Propagator
from pyomo_dc.structure.chains import ChainOrder

_ACTIVE = 1e-3  # interior point methods come this near to a side
# Weights on the square of a change, beside that of a continuous variable. A side may be left, at a price.
_ON_AN_EQUALITY, _ON_A_SIDE, _ON_THE_REST = 1e6, 10.0, 1e-4


class Feedback:
    """Sager's sum-up rounding for any rows along a chain, as Babai's nearest plane method.

    It keeps the continuous variables as near to the relaxation's x as the linearised rows allow. Each
    variable in turn takes its best value given those before, and an integer is then rounded.
    """

    def __init__(self, evaluate: Evaluator, x: Vector, chain: ChainOrder) -> None:
        problem, values = evaluate.problem, evaluate.feasibility.values
        # An integer comes before the states that it acts on.
        places = np.arange(len(chain.order)) - chain.width * problem.integer[chain.order]
        self.order, rows, at = chain.order[places.argsort(kind="stable")], problem.rows, values(x)
        weights = np.where(
            rows.lower == rows.upper, _ON_AN_EQUALITY, _ON_A_SIDE * _is_at(at, rows.lower, rows.upper)
        )
        slopes = csr_array(values.jacobian(x)[chain.rows][:, self.order[::-1]])
        slopes.data = finite(slopes.data)
        lengths = np.maximum(slopes.power(2).sum(axis=1), TOLERANCE)
        own = np.where(
            problem.continuous & problem.is_in_a_nonlinear_term, 1.0, _ON_THE_REST
        ) + _ON_A_SIDE * _is_at(x, *problem.box)
        normal = slopes.T @ diags_array(weights[chain.rows] / lengths) @ slopes + diags_array(
            own[self.order[::-1]]
        )
        factor = cholesky_banded(_lower_band(csr_array(normal)), lower=True)
        # For each variable, its response to the changes of those just before it, the earliest first.
        self.gains: Vector = np.ascontiguousarray((-factor[:0:-1] / factor[0]).T[::-1])


def _is_at(values: Vector, lower: Vector, upper: Vector) -> Vector:
    return (np.minimum(values - lower, upper - values) < _ACTIVE).astype(float)


def _lower_band(matrix: csr_array) -> Vector:
    entries = matrix.tocoo()
    is_lower, offsets = entries.row >= entries.col, entries.row - entries.col
    band = np.zeros((offsets.max() + 1, matrix.shape[0]))
    band[offsets[is_lower], entries.col[is_lower]] = entries.data[is_lower]
    return band


class Rounder:
    """It goes up from the `threshold`, unless a linear row then leaves no room and the other way does."""

    def __init__(self, problem: Problem, x: Vector, threshold: Vector) -> None:
        self._problem, self._x, self._threshold, rows = problem, x, threshold, problem.rows.linear_only()
        least, most = Propagator(rows.matrix, rows.lower, rows.upper, problem.integer).activity(*problem.box)
        self._room, self._columns = np.array([rows.upper - least, most - rows.lower]), rows.matrix.tocsc()

    def rounded(self, feedback: Feedback | None) -> Vector:
        """Integers outside the chain come first, and of those the ones furthest above the threshold."""
        x, is_integer = self._x.copy(), self._problem.discrete
        others = np.setdiff1d(np.flatnonzero(is_integer), [] if feedback is None else feedback.order)
        lead = (x - _ACTIVE) % 1 - self._threshold
        for j in others[np.argsort(-lead[others])].tolist():
            x[j] = self._whole(j, x[j])
        if feedback is not None:
            x[feedback.order] += self._changes(feedback.order, feedback.gains)
        return self._problem.rounded(x)

    def _changes(self, order: Indices, gains: Vector) -> Vector:
        width, is_integer = gains.shape[1], self._problem.discrete
        changes = np.zeros(width + len(order))
        for place, j in enumerate(order.tolist()):
            change = gains[place] @ changes[place : place + width]
            changes[place + width] = (
                self._whole(j, self._x[j] + change) - self._x[j] if is_integer[j] else change
            )
        return changes[width:]

    def _whole(self, j: int, value: float) -> float:
        lower, upper, span = (
            self._problem.lower[j],
            self._problem.upper[j],
            slice(*self._columns.indptr[j : j + 2]),
        )
        rows, weights = self._columns.indices[span], self._columns.data[span]
        first = min(max(np.ceil(value - self._threshold[j]), lower), upper)
        for whole in (first, first - 1, first + 1):
            ends = weights * (whole - lower), weights * (whole - upper)
            room = self._room[:, rows] - finite(np.array([np.maximum(*ends), -np.minimum(*ends)]))
            if lower <= whole <= upper and (room >= -TOLERANCE).all():
                self._room[:, rows] = room
                return whole
        return first
