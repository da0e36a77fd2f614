"""The best changes to a support, for a quadratic model of the objective."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, tril

from pyomo_dc.algebra.arrays import Indices, Mask, Vector, finite
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Function
from pyomo_dc.algebra.node_sums import work_of
from pyomo_dc.algebra.problem import TOLERANCE, Cuts, Problem

_STIFFNESS = 1e4  # of a row that is to hold, beside the objective's curvature
_RIDGE = 1e-10  # of the diagonal, for supports whose columns depend on each other
_GAIN = 1e-9  # of the quadratic's value: less is rounding error
_MOST_EXCHANGES = 100


def tight_rows(problem: Problem, x: Vector) -> Cuts:
    """The linear rows with no integer and no slack at x, as equalities."""
    rows, values = problem.rows, problem.rows.matrix @ x
    side = np.where(values - rows.lower < rows.upper - values, rows.lower, rows.upper)
    is_tight = (rows.lower == rows.upper) | (np.abs(values - side) < TOLERANCE)
    is_tight &= ~rows.is_nonlinear & (abs(rows.matrix) @ problem.discrete == 0)
    return Cuts(rows.matrix[is_tight], side[is_tight], side[is_tight])


def has_a_smooth_model(problem: Problem, form: Form) -> bool:
    """And one that is quick to build."""
    graph, work = problem.graph, work_of(problem.graph, [form])
    return not graph.subgraph([form]).has(lambda kind: kind.has_kink) and (
        work.suits_a_tape or not work.is_heavy
    )


def taylor_model(function: Function, x: Vector) -> tuple[csr_array, Vector]:
    """Its Hessian, and its slope at zero."""
    pattern, entries = function.vector.hessian_pattern, function.vector.hessian_entries(x, np.ones(1))
    half = csr_array((finite(entries), (pattern.rows, pattern.columns)), shape=(len(x), len(x)))
    hessian = csr_array(half + tril(half, -1).T)
    return hessian, finite(function.gradient(x)) - hessian @ x


class Subsets:
    """For xᵀ·hessian·x/2 + slope·x, with x zero outside a support. Only `optional` members come and go."""

    def __init__(self, hessian: Vector, slope: Vector, optional: Mask, lower: Vector, upper: Vector) -> None:
        self._diagonal = hessian.diagonal() * (1 + _RIDGE) + np.finfo(float).tiny ** 0.5
        self._hessian, self._slope, self._optional = hessian, slope, optional
        self._may_rise, self._may_fall = upper > 0, lower < 0

    @staticmethod
    def of(
        problem: Problem, hessian: csr_array, slope: Vector, rows: Cuts, x: Vector, optional: Mask
    ) -> "Subsets":
        """Over the continuous variables, with the others as in x, and stiff springs that hold the rows."""
        moving = problem.continuous
        others, matrix = np.where(moving, 0.0, x), rows.matrix[:, moving]
        slope, full = (slope + hessian @ others)[moving], hessian[moving][:, moving].toarray()
        springs = _STIFFNESS * full.diagonal().max() / np.maximum(matrix.power(2).sum(axis=1), TOLERANCE)
        pulls = matrix.T * springs
        full, slope = full + pulls @ matrix, slope - pulls @ (rows.lower - rows.matrix @ others)
        return Subsets(full, slope, optional[moving], problem.lower[moving], problem.upper[moving])

    def fit(self, support: Mask) -> Vector:
        x = np.zeros(len(support))
        x[support] = -self._inverse(np.flatnonzero(support)) @ self._slope[support]
        return x

    def resized(self, support: Mask, change: int, is_overdue: Callable[[], bool]) -> Mask:
        """With the best member added, or the least useful dropped, this many times."""
        support = support.copy()
        for _ in range(abs(change)):
            members, losses, gains, _ = self._prices(support)
            if change > 0 and gains.max() > 0:
                support[gains.argmax()] = True
            elif change < 0 and np.isfinite(losses).any():
                support[members[losses.argmin()]] = False
            if is_overdue():
                break
        return support

    def exchanged(self, support: Mask, barred: Mask | None, is_overdue: Callable[[], bool]) -> Mask:
        """After the best exchange, again and again, until none gains. The first may not take in `barred`."""
        support = support.copy()
        for _ in range(_MOST_EXCHANGES):
            members, losses, _, gains = self._prices(support)
            if not np.isfinite(losses).any():
                break
            net = gains - losses[:, None]
            if barred is not None:
                net[:, barred], barred = 0.0, None
            leaving, entering = np.unravel_index(net.argmax(), net.shape)
            if not net[leaving, entering] > _GAIN * losses[leaving]:
                break
            support[members[leaving]], support[entering] = False, True
            if is_overdue():
                break
        return support

    def _prices(self, support: Mask) -> tuple[Indices, Vector, Vector, Vector]:
        """The members, the loss from dropping each, the gain from adding another, and that after a drop.

        All are exact for a refit, by rank-one updates of the inverse.
        """
        members = np.flatnonzero(support)
        inverse, across = self._inverse(members), self._hessian[members]
        values, solved, pivots = -inverse @ self._slope[members], inverse @ across, inverse.diagonal()
        slope, curvature = self._slope + values @ across, self._diagonal - (across * solved).sum(axis=0)
        losses = np.where(self._optional[members], values**2 / (2 * pivots), np.inf)
        after = slope - solved * (values / pivots)[:, None], curvature + solved**2 / pivots[:, None]
        return members, losses, self._gains(slope, curvature, support), self._gains(*after, support)

    def _gains(self, slope: Vector, curvature: Vector, support: Mask) -> Vector:
        may_enter = ~support & np.where(slope < 0, self._may_rise, self._may_fall)
        return may_enter * slope**2 / (2 * np.maximum(curvature, _RIDGE * self._diagonal))

    def _inverse(self, members: Indices) -> Vector:
        matrix = self._hessian[members[:, None], members]
        np.fill_diagonal(matrix, self._diagonal[members])
        return np.asarray(np.linalg.inv(matrix), float)
