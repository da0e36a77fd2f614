"""The functions of one variable: their domains, ranges, derivatives, inverses and formulas."""

import math
from functools import partial

import numpy as np
import scipy  # which loads scipy.special on first use

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.interval import EPSILON, INF, NONNEGATIVE, REALS, Interval
from pyomo_dc.algebra.intervals import Intervals
from pyomo_dc.algebra.operators.base import Library, ScipWriter, Term
from pyomo_dc.algebra.operators.univariate import Enclosure, OnNumbers, Preimage, Univariate, of_either_sign

_LARGEST_EXPONENT = 16.0  # beside a larger exponential, solvers' tolerances swallow the other terms
_UNIT = Interval(-1.0, 1.0)

# Enclosures


def _monotone(function: OnNumbers) -> Enclosure:
    return lambda t: t.image(function)


def _reaches(t: Intervals, phase: float, period: float) -> Mask:
    """Whether t holds phase + k·period for some integer k."""
    return ~(t.upper - t.lower < period) | (phase + period * np.ceil((t.lower - phase) / period) <= t.upper)


def _wave(function: OnNumbers, crest: float) -> Enclosure:
    def image(t: Intervals) -> Intervals:
        ends = t.image(at)
        lower = np.where(_reaches(t, crest + math.pi, math.tau), -1.0, ends.lower)
        return Intervals(lower, np.where(_reaches(t, crest, math.tau), 1.0, ends.upper))

    def at(t: Vector) -> Vector:
        """sin(π) is 1e-16 in floating point, which would hide a sign."""
        return np.where(np.abs(value := function(t)) < EPSILON * np.abs(t), 0.0, value)

    return image


def _tan(t: Intervals) -> Intervals:
    return _unless_at_a_tan_pole(t, t.image(np.tan))


def _unless_at_a_tan_pole(t: Intervals, values: Intervals) -> Intervals:
    return Intervals.where(_reaches(t, math.pi / 2, math.pi), REALS, values)


def _cosh(t: Intervals) -> Intervals:
    return abs(t).image(np.cosh)


def _valley(function: OnNumbers, bottom: float) -> Enclosure:
    """For a function that falls until `bottom`, and then rises."""

    def image(t: Intervals) -> Intervals:
        lowest = np.clip(bottom, t.lower, t.upper)
        return Intervals(Intervals(lowest, lowest).image(function).lower, t.image(function).upper)

    return image


def _inverse(function: OnNumbers, values: Interval = REALS) -> Preimage:
    """For a monotone function that takes these `values`."""
    return lambda value, t: value.clipped(values).image(function)


def _expit(t: Vector) -> Vector:
    return scipy.special.expit(t)


def _sigmoid_slope(t: Intervals) -> Intervals:
    return abs(t).image(lambda size: _expit(size) * _expit(-size))


def _erf_slope(t: Intervals) -> Intervals:
    return 2 / math.sqrt(math.pi) * _exp(-(t**2))


def log_gamma(t: float) -> float:
    if t <= 0:  # where Python's is log |Γ|, which has a pole at every whole number
        raise ValueError("math domain error")
    return math.lgamma(t)


_LEAST_GAMMA_AT = 1.4616321449683623
_sin, _cos = _wave(np.sin, math.pi / 2), _wave(np.cos, 0.0)
_exp, _sinh, _tanh = map(_monotone, (np.exp, np.sinh, np.tanh))
_sigmoid = _monotone(_expit)
_RIGHT_ANGLES = Interval(-math.pi / 2, math.pi / 2)
_FROM_ONE = Interval(1.0, INF)

# Formulas


def _log1pexp_for_casadi(casadi: Library, t: Term) -> Term:
    """The exponent is never positive. One test picks both parts, so the derivatives are right at zero."""
    return casadi.if_else(t > 0, t, 0) + casadi.log1p(casadi.exp(casadi.if_else(t > 0, -t, t)))


def _log1pexp_for_scip(scip: ScipWriter, u: Form) -> Term:
    """Where eᵘ could grow large, the t with eᵘ⁻ᵗ + e⁻ᵗ = 1, in which nothing exceeds one."""
    exp, value = scip.library.exp, scip.apply("log1pexp", u)
    if scip.reach(u).upper <= _LARGEST_EXPONENT:
        return scip.library.log(1 + exp(scip.operand(u)))
    reach = scip.reach(value)
    t, gap = scip.helper(value, reach.lower, reach.upper), scip.helper(u - value, upper=0.0)
    scip.require(scip(u) - t - gap == 0)
    scip.require(exp(gap) + exp(-t) == 1)
    return t


def _log1pexp_for_a_pyomo_solver(f: Library, t: Term, reach: Interval) -> Term | None:
    return None if reach.upper <= _LARGEST_EXPONENT else (t + abs(t)) / 2 + f.log(1 + f.exp(-abs(t)))


def _sigmoid_for_scip(scip: ScipWriter, u: Form) -> Term:
    if scip.reach(u).lower >= -_LARGEST_EXPONENT:
        return 1 / (1 + scip.library.exp(scip.operand(-u)))
    return scip.library.exp(-_log1pexp_for_scip(scip, -u))


def _asinh_for_scip(scip: ScipWriter, u: Form) -> Term | None:
    """Far below zero u + √(u² + 1) cancels, so there it is defined by its inverse."""
    if scip.reach(u).lower >= -_LARGEST_EXPONENT:
        return None
    exp, value = scip.library.exp, scip.helper(scip.apply("asinh", u))
    scip.require(0.5 * exp(value) - 0.5 * exp(-value) - scip(u) == 0)
    return value


def _angle_for_scip(op: str, scip: ScipWriter, u: Form) -> Term:
    f, t, angle = scip.library, scip.operand(u), scip.helper(scip.apply(op, u), -math.pi / 2, math.pi / 2)
    scip.require(f.sin(angle) == (t if op == "asin" else t * f.cos(angle)))
    return angle


def _xlogx_for_scip(scip: ScipWriter, u: Form) -> Term:
    """SCIP finds its own entropy function in this product."""
    variable = scip.named(u)
    return variable * scip.library.log(variable)


_ERF_STEP, _ERF_TERMS = 0.6, 9
_ERF_STEEPNESS = math.pi / _ERF_STEP


def _tanh_less_erf(f: Library, t: Term) -> Term:
    """tanh(π·t/h) − erf t to 3e-12, by the midpoint rule with step h (Matta and Reichel)."""
    places = [_ERF_STEP * (k + 0.5) for k in range(_ERF_TERMS)]
    return 2 / _ERF_STEEPNESS * t * f.exp(-(t**2)) * sum(math.exp(-a * a) / (a * a + t**2) for a in places)


def _erf_for_scip(scip: ScipWriter, u: Form) -> Term:
    return scip(scip.apply("tanh", u * _ERF_STEEPNESS)) - _tanh_less_erf(scip.library, scip.named(u))


_STIRLING_SHIFT, _STIRLING_SERIES = 8, (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)


def _stirling(f: Library, t: Term) -> Term:
    """log Γ(t) to 3e-13, by Stirling's series at t + 8 and Γ(t + 1) = t·Γ(t)."""
    z = t + _STIRLING_SHIFT
    series = sum(weight * z ** -(2 * k + 1) for k, weight in enumerate(_STIRLING_SERIES))
    steps = sum(f.log(t + k) for k in range(_STIRLING_SHIFT))
    return z * f.log(z) - 0.5 * f.log(z) - z + math.log(math.tau) / 2 + series - steps


_FUNCTIONS = [
    Univariate("exp", _exp, _exp, _exp, _inverse(np.log, NONNEGATIVE), on_numbers=(np.exp, np.exp, np.exp)),
    Univariate(
        "log", _monotone(np.log), lambda t: t**-1, lambda t: -(t**-2), _inverse(np.exp), NONNEGATIVE, True
    ),
    Univariate("sin", _sin, _cos, lambda t: -_sin(t)),
    Univariate("cos", _cos, lambda t: -_sin(t), lambda t: -_cos(t)),
    Univariate(
        "tan",
        _tan,
        lambda t: _unless_at_a_tan_pole(t, 1 + _tan(t) ** 2),
        lambda t: 2 * _tan(t) * (1 + _tan(t) ** 2),
        formula=lambda f, t: f.sin(t) / f.cos(t),
    ),
    Univariate(
        "asin",
        _monotone(np.arcsin),
        lambda t: (1 - t**2) ** -0.5,
        lambda t: t * (1 - t**2) ** -1.5,
        _inverse(np.sin, _RIGHT_ANGLES),
        _UNIT,
        for_scip=partial(_angle_for_scip, "asin"),
    ),
    Univariate(
        "atan",
        _monotone(np.arctan),
        lambda t: (1 + t**2) ** -1,
        lambda t: (-2 * t * (1 + t**2) ** -2).clipped(_UNIT),
        lambda value, t: _tan(value),
        for_scip=partial(_angle_for_scip, "atan"),
    ),
    Univariate(
        "sinh",
        _sinh,
        _cosh,
        _sinh,
        _inverse(np.arcsinh),
        formula=lambda f, t: 0.5 * f.exp(t) - 0.5 * f.exp(-t),
    ),
    Univariate(
        "cosh",
        _cosh,
        _sinh,
        _cosh,
        lambda value, t: of_either_sign(_inverse(np.arccosh, _FROM_ONE)(value, t), t),
        formula=lambda f, t: 0.5 * f.exp(t) + 0.5 * f.exp(-t),
    ),
    Univariate(
        "tanh",
        _tanh,
        lambda t: 1 - _tanh(t) ** 2,
        lambda t: -2 * _tanh(t) * (1 - _tanh(t) ** 2),
        _inverse(np.arctanh, _UNIT),
        for_scip=lambda scip, u: 2 * _sigmoid_for_scip(scip, 2 * u) - 1,
    ),
    Univariate(
        "asinh",
        _monotone(np.arcsinh),
        lambda t: (1 + t**2) ** -0.5,
        lambda t: (-t * (1 + t**2) ** -1.5).clipped(_UNIT),
        _inverse(np.sinh),
        formula=lambda f, t: f.log(t + f.sqrt(t**2 + 1)),
        for_scip=_asinh_for_scip,
    ),
    Univariate(
        "acosh",
        _monotone(np.arccosh),
        lambda t: (t**2 - 1) ** -0.5,
        lambda t: -t * (t**2 - 1) ** -1.5,
        _inverse(np.cosh, NONNEGATIVE),
        _FROM_ONE,
        formula=lambda f, t: f.log(t + f.sqrt(t**2 - 1)),
    ),
    Univariate(
        "atanh",
        _monotone(np.arctanh),
        lambda t: (1 - t**2) ** -1,
        lambda t: 2 * t * (1 - t**2) ** -2,
        _inverse(np.tanh),
        _UNIT,
        True,
        formula=lambda f, t: 0.5 * f.log(1 + t) - 0.5 * f.log(1 - t),
    ),
    Univariate(
        "abs",
        abs,
        lambda t: Intervals(np.where(t.sign > 0, 1.0, -1.0), np.where(t.sign < 0, -1.0, 1.0)),
        lambda t: t.like(NONNEGATIVE),
        lambda value, t: of_either_sign(value.clipped(NONNEGATIVE), t),
        formula=lambda f, t: abs(t),
        for_casadi=lambda casadi, t: casadi.fabs(t),
        on_numbers=(np.abs, np.sign, np.zeros_like),
        grows_as=np.abs,
        is_piecewise_linear=True,
    ),
    # t·log t, and zero at zero
    Univariate(
        "xlogx",
        _valley(lambda t: np.where(t, t * np.log(t), 0.0), 1 / math.e),
        lambda t: _monotone(np.log)(t) + 1,
        lambda t: t**-1,
        domain=NONNEGATIVE,
        formula=lambda f, t: t * f.log(t + 1e-100),  # so that both derivatives are finite at zero
        for_scip=_xlogx_for_scip,
        grows_as=np.abs,
    ),
    # 1/(1 + e⁻ᵗ) and log(1 + eᵗ)
    Univariate(
        "sigmoid",
        _sigmoid,
        _sigmoid_slope,
        lambda t: -_tanh(0.5 * t) * _sigmoid_slope(t),
        _inverse(lambda value: scipy.special.logit(value), Interval(0.0, 1.0)),
        formula=lambda f, t: 1 / (1 + f.exp(-t)),
        for_casadi=lambda casadi, t: casadi.exp(-_log1pexp_for_casadi(casadi, -t)),
        for_scip=_sigmoid_for_scip,
        # It is convex or concave there, so t has one sign.
        for_a_pyomo_solver=lambda f, t, reach: f.exp(t) / (1 + f.exp(t)) if reach.upper <= 0 else None,
    ),
    Univariate(
        "log1pexp",
        _monotone(lambda t: np.logaddexp(0, t)),
        _sigmoid,
        _sigmoid_slope,
        _inverse(lambda y: y + np.log(-np.expm1(-y)), NONNEGATIVE),
        formula=lambda f, t: f.log(1 + f.exp(t)),
        for_casadi=_log1pexp_for_casadi,
        for_scip=_log1pexp_for_scip,
        for_a_pyomo_solver=_log1pexp_for_a_pyomo_solver,
    ),
    Univariate(
        "erf",
        _monotone(lambda t: scipy.special.erf(t)),
        _erf_slope,
        lambda t: (-2 * t * _erf_slope(t)).clipped(_UNIT),
        _inverse(lambda value: scipy.special.erfinv(value), _UNIT),
        formula=lambda f, t: f.tanh(_ERF_STEEPNESS * t) - _tanh_less_erf(f, t),
        for_scip=_erf_for_scip,
        of_a_number=math.erf,
    ),
    Univariate(
        "lgamma",
        _valley(lambda t: scipy.special.gammaln(abs(t)), _LEAST_GAMMA_AT),
        _monotone(lambda t: scipy.special.digamma(abs(t))),
        lambda t: Intervals((t**-1).lower, (t**-1 + t**-2).upper),
        domain=NONNEGATIVE,
        open_domain=True,
        formula=_stirling,
        for_scip=lambda scip, u: _stirling(scip.library, scip.named(u)),
        of_a_number=log_gamma,
    ),
]
UNIVARIATES = {function.name: function for function in _FUNCTIONS}
