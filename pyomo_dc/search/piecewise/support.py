"""Which variables of a sparse model are on, and the best exchanges among them for a quadratic."""

from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, Vector
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.dc.program import DCProgram

_RIDGE = 1e-10  # of the diagonal, for supports whose columns depend on each other
_GAIN = 1e-9  # of the quadratic's value: less is rounding error
_MOST_EXCHANGES = 100


class Switches(NamedTuple):
    """Variables that gain from being exactly zero, and the binaries that hold some of them there."""

    variables: Mask
    linked: Indices
    binaries: Indices  # for each linked variable
    when_off: Vector  # that binary's value


def find_switches(program: DCProgram) -> Switches:
    """Zero is special through a binary, through |x| inside a piece, or as a bound under a kink."""
    problem = program.problem
    linked, binaries, when_off = _indicator_links(problem)
    kinks = (problem.graph[k] for k in program.terms.nodes)
    args = [node.args[0] for node in kinks if node.op == "abs"]
    at_kinks = {j for arg in args if arg.size == 1 and not arg.constant for j in arg.linear}
    at_bounds = program.linearised & (problem.lower == 0) & program.has_kinks
    variables = problem.mask(at_kinks.union(linked.tolist())) | at_bounds
    return Switches(
        variables & problem.continuous & (problem.lower <= 0) & (problem.upper >= 0),
        linked,
        binaries,
        when_off,
    )


def _indicator_links(problem: Problem) -> tuple[Indices, Indices, Vector]:
    """From rows a·x + b·z ≤ c that keep x from passing zero at one value of z."""
    rows = problem.rows.linear_only()
    rows = rows.select(np.flatnonzero(np.diff(rows.matrix.indptr) == 2))
    matrix, found = rows.matrix, set()
    is_binary = (problem.binary & problem.free)[matrix.indices]
    partner = np.arange(matrix.nnz) ^ 1
    for entry in np.flatnonzero(is_binary & problem.continuous[matrix.indices[partner]]).tolist():
        z, x, i = matrix.indices[entry], matrix.indices[partner[entry]], entry // 2
        for off, on in ((problem.lower[z], problem.upper[z]), (problem.upper[z], problem.lower[z])):
            loosens = matrix.data[entry] * (on - off)
            if matrix.data[entry] * off == (rows.upper[i] if loosens < 0 else rows.lower[i]):
                found.add((x, z, off))
    linked, binaries, when_off = np.array(sorted(found)).reshape(-1, 3).T
    return linked.astype(int), binaries.astype(int), when_off


class Subsets:
    """For xᵀ·hessian·x/2 + slope·x, with x zero outside a support. Only `optional` members come and go."""

    def __init__(self, hessian: Vector, slope: Vector, optional: Mask, lower: Vector, upper: Vector) -> None:
        self._diagonal = hessian.diagonal() * (1 + _RIDGE) + np.finfo(float).tiny ** 0.5
        self._hessian, self._slope, self._optional = hessian, slope, optional
        self._may_rise, self._may_fall = upper > 0, lower < 0

    def fit(self, support: Mask) -> Vector:
        x = np.zeros(len(support))
        x[support] = -self._inverse(np.flatnonzero(support)) @ self._slope[support]
        return x

    def resized(self, support: Mask, change: int) -> Mask:
        """With the best member added, or the least useful dropped, this many times."""
        support = support.copy()
        for _ in range(abs(change)):
            members, losses, gains, _ = self._prices(support)
            if change > 0 and gains.max() > 0:
                support[gains.argmax()] = True
            elif change < 0 and np.isfinite(losses).any():
                support[members[losses.argmin()]] = False
        return support

    def exchanged(self, support: Mask, barred: Mask | None = None) -> Mask:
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
