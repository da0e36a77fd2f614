"""Convex quadratics plus Σ λⱼ·|xⱼ − kinkⱼ| over a box: in closed form, or by a warm active-set method."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from pyomo_dc.algebra.arrays import Indices, Mask, Vector

_RIDGE = 1e-12  # of the diagonal: it keeps a singular face solvable, and a variable with no say in place
_FLAT = 1e-10  # of the gradient's terms: a slope below this is rounding error
_ROUNDS_A_VARIABLE, _MORE_ROUNDS = 4, 20  # each enters and leaves about once


class Separable(NamedTuple):
    """The part of the problem that is a sum over the variables."""

    lower: Vector
    upper: Vector
    weight: Vector  # λ
    kink: Vector

    def of(self, chosen: Indices) -> "Separable":
        return Separable(*(part[chosen] for part in self))


def minimise_apart(
    curvature: Vector, slope: Vector, rest: Separable, integer: Mask | None, x: Vector
) -> Vector:
    """Of curvature·x²/2 + slope·x + rest, for each variable alone. One that nothing pulls stays at x."""
    best = left = right = -slope / curvature
    if not (is_curved := curvature.all()) or rest.weight.any():
        left, right = (rest.weight - slope) / curvature, (-rest.weight - slope) / curvature
        best = np.where(right > rest.kink, right, np.where(left < rest.kink, left, rest.kink))
    if not is_curved:
        # Flat on the side where 0/0 arose, so as far towards x as that side goes.
        low, high = np.where(np.isnan(left), -np.inf, best), np.where(np.isnan(right), np.inf, best)
        best = np.clip(x, low, high)
    best = np.minimum(np.maximum(best, rest.lower), rest.upper)
    if integer is not None:
        ends = np.array([np.floor(best), np.ceil(best)])
        below, above = (curvature * ends / 2 + slope) * ends + rest.weight * np.abs(ends - rest.kink)
        best = np.where(integer, np.where(below <= above, *ends), best)
    return best


def newton_step(hessian: Vector, slope: Vector) -> Vector | None:
    """It overwrites `hessian`."""
    diagonal = hessian.reshape(-1)[:: len(slope) + 1]
    diagonal += _RIDGE * (diagonal + (diagonal == 0))
    _, step, failed = dposv(hessian.T, -slope, overwrite_a=True, overwrite_b=True)
    return None if failed else step


def minimise_together(hessian: Vector, slope: Vector, rest: Separable, x: Vector) -> Vector | None:
    """From x, where the quadratic has this slope. None if it is unbounded or the method cycles.

    Newton steps on the variables that are between breakpoints alternate with freeing one that is not.
    """
    (lower, upper, weight, kink), x, slope = rest, x.copy(), slope.copy()
    noise, has_kink = _FLAT * (np.abs(slope) + weight + hessian.diagonal() * (1 + np.abs(x))), weight > 0
    free, is_right = (lower < x) & (x < upper) & ~(has_kink & (x == kink)), x > kink
    for _ in range(_ROUNDS_A_VARIABLE * len(x) + _MORE_ROUNDS):
        if len(face := np.flatnonzero(free)):
            side = is_right[face]
            step = newton_step(
                hessian[face[:, None], face], slope[face] + np.where(side, weight[face], -weight[face])
            )
            if step is None:
                return None
            is_up = step > 0
            stop = np.where(is_up, upper[face], lower[face])
            at_kink = np.clip(kink[face], lower[face], upper[face])
            stop = np.where(has_kink[face] & (is_up != side), at_kink, stop)
            room = np.where(step != 0, (stop - x[face]) / step, np.inf)
            step *= min(1.0, room[first := room.argmin()])
            x[face] += step
            slope += step @ hessian[face]
            if room[first] < 1:
                x[face[first]], free[face[first]] = stop[first], False
                continue
        up = np.where(x < upper, -slope - np.where(x >= kink, weight, -weight), 0.0)
        down = np.where(x > lower, slope + np.where(x > kink, weight, -weight), 0.0)
        pull = np.maximum(up, down) - noise
        if pull[j := pull.argmax()] <= 0:
            return np.clip(x, lower, upper)
        if not free[j]:  # else the ridge held it back, and the next step goes on
            free[j], is_right[j] = True, x[j] >= kink[j] if up[j] > down[j] else x[j] > kink[j]
    return None
