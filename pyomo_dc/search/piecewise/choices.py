"""Other pieces than the active ones, for the first steps of a descent."""

from collections.abc import Iterator

import numpy as np
import scipy  # which loads scipy.special on first use

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.layers import Layer
from pyomo_dc.dc.active import Choice

_FEWEST_SHAKEN = 1.5  # on average, in each layer


def shaken(rng: np.random.Generator, level: float, share: float) -> Choice:
    """The pieces that are active once noise is added to a share of them. Near ties go first, as at a kink."""

    def choice(layer: Layer, args: Vector) -> Vector:
        if layer.is_piecewise_linear:
            is_shaken = rng.random(args.shape) < max(share, _FEWEST_SHAKEN / args.size)
            args = args + is_shaken * rng.standard_normal(args.shape) * (level * _margin(layer, args))
        return layer.slopes(args)

    return choice


def annealed(level: float, gamma: float, last_level: float) -> Iterator[Choice]:
    """The paper's smoothing of h by softplus, with μ a falling multiple of the typical margin."""
    while level > last_level:
        yield _softened(level)
        level *= gamma


def _softened(level: float) -> Choice:
    def choice(layer: Layer, args: Vector) -> Vector:
        if not layer.is_piecewise_linear:
            return layer.slopes(args)
        mu = level * _margin(layer, args)
        if layer.kind.op == "sum_largest":
            return scipy.special.expit((args - _threshold(layer, args)) / mu)
        return np.tanh(args / mu) if layer.kind.op == "abs" else scipy.special.softmax(args / mu, axis=0)

    return choice


def _margin(layer: Layer, args: Vector) -> float:
    """How far a piece typically is from changing sides."""
    gaps = np.abs(args if layer.kind.op == "abs" else args - _threshold(layer, args))
    gaps = gaps.min(axis=0) if layer.kind.op == "max" else gaps
    return float(np.median(gaps) or gaps.mean() or 1.0)


def _threshold(layer: Layer, args: Vector) -> Vector:
    """Midway between the last piece that counts and the first that does not."""
    return np.sort(args, axis=0)[-(int(layer.kind.parameter) or 1) - 1 :][:2].mean(axis=0)
