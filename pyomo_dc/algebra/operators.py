"""What is known about each function of one variable: its domain, range and two derivatives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from pyomo_dc.algebra.interval import INF, NONNEGATIVE, REALS, Interval

Enclosure = Callable[[Interval], Interval]
_UNIT = Interval(-1.0, 1.0)


@dataclass(frozen=True)
class Univariate:
    """Each enclosure takes an interval inside the domain."""

    image: Enclosure
    slope: Enclosure
    second_derivative: Enclosure
    domain: Interval = field(default_factory=lambda: REALS)
    open_domain: bool = False


def _monotone(function: Callable[[float], float]) -> Enclosure:
    def image(t: Interval) -> Interval:
        with np.errstate(all="ignore"):
            return t.image(function)

    return image


def _reaches(t: Interval, phase: float, period: float) -> bool:
    """Whether t holds phase + k·period for some integer k."""
    if not t.upper - t.lower < period:
        return True
    return phase + period * math.ceil((t.lower - phase) / period) <= t.upper


def _wave(function: Callable[[float], float], crest: float) -> Enclosure:
    def image(t: Interval) -> Interval:
        extremes = [y for y, at in ((1.0, crest), (-1.0, crest + math.pi)) if _reaches(t, at, math.tau)]
        if len(extremes) == 2:
            return _UNIT
        # sin(π) is 1e-16 in floating point, which would hide a sign.
        return Interval.spanning(*extremes, round(function(t.lower), 15), round(function(t.upper), 15))

    return image


def _tan(t: Interval) -> Interval:
    return REALS if _has_tan_pole(t) else t.image(math.tan)


def _has_tan_pole(t: Interval) -> bool:
    return _reaches(t, math.pi / 2, math.pi)


def _cosh(t: Interval) -> Interval:
    return _monotone(np.cosh)(abs(t))


_sin, _cos = _wave(math.sin, math.pi / 2), _wave(math.cos, 0.0)
_exp, _sinh, _tanh = _monotone(np.exp), _monotone(np.sinh), _monotone(np.tanh)

UNIVARIATES = {
    "exp": Univariate(_exp, _exp, _exp),
    "log": Univariate(_monotone(np.log), lambda t: t**-1, lambda t: -(t**-2), NONNEGATIVE, True),
    "sin": Univariate(_sin, _cos, lambda t: -_sin(t)),
    "cos": Univariate(_cos, lambda t: -_sin(t), lambda t: -_cos(t)),
    "tan": Univariate(
        _tan,
        lambda t: REALS if _has_tan_pole(t) else 1 + _tan(t) ** 2,
        lambda t: 2 * _tan(t) * (1 + _tan(t) ** 2),
    ),
    "asin": Univariate(
        _monotone(np.arcsin), lambda t: (1 - t**2) ** -0.5, lambda t: t * (1 - t**2) ** -1.5, _UNIT
    ),
    "atan": Univariate(
        _monotone(np.arctan),
        lambda t: (1 + t**2) ** -1,
        lambda t: (-2 * t * (1 + t**2) ** -2).clipped(_UNIT),
    ),
    "sinh": Univariate(_sinh, _cosh, _sinh),
    "cosh": Univariate(_cosh, _sinh, _cosh),
    "tanh": Univariate(_tanh, lambda t: 1 - _tanh(t) ** 2, lambda t: -2 * _tanh(t) * (1 - _tanh(t) ** 2)),
    "asinh": Univariate(
        _monotone(np.arcsinh),
        lambda t: (1 + t**2) ** -0.5,
        lambda t: (-t * (1 + t**2) ** -1.5).clipped(_UNIT),
    ),
    "acosh": Univariate(
        _monotone(np.arccosh),
        lambda t: (t**2 - 1) ** -0.5,
        lambda t: -t * (t**2 - 1) ** -1.5,
        Interval(1.0, INF),
    ),
    "atanh": Univariate(
        _monotone(np.arctanh), lambda t: (1 - t**2) ** -1, lambda t: 2 * t * (1 - t**2) ** -2, _UNIT, True
    ),
    "abs": Univariate(abs, lambda t: Interval(t.sign, t.sign) if t.sign else _UNIT, lambda t: NONNEGATIVE),
}


@lru_cache(maxsize=256)
def power(p: float) -> Univariate:
    """tᵖ. A negative whole power is defined on both sides of its pole, where nothing is enclosed."""

    def derivative(factor: float, exponent: float) -> Enclosure:
        return lambda t: REALS if p < 0 and not t.sign else factor * t**exponent

    domain = NONNEGATIVE if p % 1 else REALS
    return Univariate(lambda t: t**p, derivative(p, p - 1), derivative(p * (p - 1), p - 2), domain, p < 0)
