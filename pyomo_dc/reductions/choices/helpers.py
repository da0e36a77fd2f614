"""The values of helper variables at a point, and where their definitions jump."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector, finite
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.interval import Interval
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.compile.choices import Conditions, Definition

_AT_THE_JUMP = 1e-12  # of the terms' sizes: rounding error
_MOST_PASSES = 50  # each settles one level of nesting
_LARGEST_DENOMINATOR = 10_000  # of a coefficient over the least


class Side(NamedTuple):
    """Under its conditions, a point is on this side of a jump or a domain's edge: form ≥ 0, or form > 0."""

    form: Form
    conditions: Conditions
    is_strict: bool = False
    big_m: float = math.inf  # that switches it off
    spacing: float = math.inf  # to the next jump


def are_on(conditions: Conditions, x: Vector) -> bool:
    return all(condition.affine_value(x) for condition in conditions)


class HelperValues:
    """Sets each helper by its definition. A truth of several arguments is one if all are at least zero."""

    def __init__(self, definitions: Sequence[Definition], problem: Problem) -> None:
        self._definitions, self._box = definitions, problem.box
        self._args = Functions.of(problem.graph, [arg for d in definitions for arg in d.args], problem.size)

    def __call__(self, x: Vector) -> Vector:
        columns, x = [definition.column for definition in self._definitions], x.copy()
        for _ in range(_MOST_PASSES):
            values = finite(self._args(x))
            args = iter(zip(values, values + _AT_THE_JUMP * finite(self._args.sizes(x)), strict=True))
            new = [_value(d.op, [next(args) for _ in d.args]) for d in self._definitions]
            before, x[columns] = x[columns], np.clip(new, self._box[0][columns], self._box[1][columns])
            if np.array_equal(before, x[columns]):
                break
        return x


def _value(op: str, args: list[tuple[float, float]]) -> float:
    """Each argument comes as it is, and raised by its rounding error."""
    if op == "branch":
        return args[1 if args[0][0] > 0.5 else 2][0]
    return math.floor(args[0][1]) if op == "floor" else all(raised >= 0 for _, raised in args)


def nearest_to_zero(form: Form, integer: Mask) -> Interval | None:
    """The form's greatest negative value and its least other, if it takes only separate values."""
    if form.nodes or not all(integer[j] for j in chain(form.linear, *form.quadratic)):
        return None
    weights = list(map(abs, form.coefficients()))
    least = min(weights)
    ratios = [Fraction(weight / least).limit_denominator(_LARGEST_DENOMINATOR) for weight in weights]
    step = least * float(reduce(_common_step, ratios))
    if step < least / _LARGEST_DENOMINATOR or any(
        abs(ratio * least - weight) > min(_AT_THE_JUMP * weight, TOLERANCE * step)
        for ratio, weight in zip(ratios, weights, strict=True)
    ):
        return None
    steps = form.constant / step
    is_whole = abs(steps - round(steps)) <= min(_AT_THE_JUMP * abs(steps), TOLERANCE)
    above = 0.0 if is_whole else step * (steps - math.floor(steps))
    return Interval(above - step, above)


def _common_step(a: Fraction, b: Fraction) -> Fraction:
    return Fraction(math.gcd(a.numerator, b.numerator), math.lcm(a.denominator, b.denominator))
