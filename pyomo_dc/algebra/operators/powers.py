"""Powers and products."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.interval import NONNEGATIVE, REALS, Interval
from pyomo_dc.algebra.intervals import Intervals
from pyomo_dc.algebra.operators.base import Library, Operator, ScipWriter, Term
from pyomo_dc.algebra.operators.univariate import Enclosure, Univariate, of_either_sign

_LARGEST_FACTORED_OUT = math.log(8)  # each factor, as SCIP goes on to merge powers and products


def kind_of_power(p: Vector) -> Indices:
    """A small number that is equal for exponents whose powers have the same domain, signs and shape."""
    return np.searchsorted([0, 1, 2], p) * 8 + (p == 2) * 4 + (p % 1 == 0) * 2 + (p % 2 == 1)


def power(p: Any) -> Univariate:
    """tᵖ, for one exponent or for several of one kind.

    A negative whole power is defined on both sides of its pole, where nothing is enclosed.
    """
    example = float(np.ravel(p)[0])

    def derivative(factor: Any, exponent: Any) -> Enclosure:
        return lambda t: Intervals.where((t.sign == 0) & (example < 0), REALS, factor * t**exponent)

    def roots(value: Intervals) -> Intervals:
        return value.clipped(NONNEGATIVE) ** (1 / p)

    def preimage(value: Intervals, t: Intervals) -> Intervals:
        if example % 2 != 1:
            return of_either_sign(roots(value), t)
        side = np.where(t.sign, t.sign, value.sign)
        across = REALS if example < 0 else Intervals(-roots(-value).upper, roots(value).upper)
        return Intervals.where(side != 0, side * roots(side * value), across)

    return Univariate(
        "power",
        lambda t: t**p,
        derivative(p, p - 1),
        derivative(p * (p - 1), p - 2),
        preimage,
        NONNEGATIVE if example % 1 else REALS,
        example < 0,
        formula=lambda f, t: f.sqrt(t) if p == 0.5 else t ** (p if p % 1 else int(p)),
        for_casadi=lambda casadi, t: t**p,
        for_scip=lambda scip, u: _factor_for_scip(scip, u, p) ** p,
        on_numbers=(lambda t: t**p, lambda t: p * t ** (p - 1), lambda t: p * (p - 1) * t ** (p - 2)),
        grows_as=lambda size: size**p,
    )


class Product(Operator):
    """The product of all arguments."""

    def enclose(self, args: Intervals) -> Intervals:
        return reduce(mul, _slots(args))

    def invert(self, value: Intervals, args: Intervals) -> Intervals:
        return quotient(value, _of_the_others(args))

    def trends(self, args: Intervals) -> Indices:
        signs = args.sign.astype(float)
        return _of_the_others(Intervals(signs, signs)).lower.astype(int)

    def size(self, sizes: Vector) -> Vector:
        return sizes.prod(axis=0)

    def values(self, args: Vector) -> Vector:
        return args.prod(axis=0)

    def in_casadi(self, casadi: Library, args: Sequence[Term]) -> Term:
        return reduce(casadi.times, args)

    def in_scip(self, scip: ScipWriter, args: Sequence[Form]) -> Term:
        """SCIP would multiply two sums out, into terms that cancel or that it drops."""
        is_a_sum = [factor.size + bool(factor.constant) > 1 for factor in args]
        first, *others = (
            scip.named(factor)
            if is_sum and sum(is_a_sum) > 1 and not factor.is_affine
            else _factor_for_scip(scip, factor, len(args))
            for factor, is_sum in zip(args, is_a_sum, strict=True)
        )
        return math.prod(others, start=first)

    def in_pyomo(self, pyomo: Library, args: Sequence[Term]) -> Term:
        return math.prod(args)


def quotient(product: Intervals, factor: Intervals) -> Intervals:
    """Where the other factor of a product lies."""
    says_nothing = factor.holds(0) & (product.holds(0) | (factor.sign == 0))
    return Intervals.where(says_nothing, REALS, product * factor**-1)


def _slots(args: Intervals) -> list[Intervals]:
    return [args[slot] for slot in range(len(args.lower))]


def _of_the_others(args: Intervals) -> Intervals:
    """For each slot, the product of those before it and those after it."""
    if len(slots := _slots(args)) == 2:
        return args[::-1]
    one = slots[0].like(Interval(1.0, 1.0))
    before, after = (list(accumulate(order[:-1], mul, initial=one)) for order in (slots, slots[::-1]))
    return Intervals.stacked(before) * Intervals.stacked(after[::-1])


def _factor_for_scip(scip: ScipWriter, form: Form, degree: float) -> Term:
    """SCIP would write (t/1000)⁻⁴ as 1e12·t⁻⁴, and then take t⁻⁴ for zero."""
    is_one_term = form.size == 1 and not form.constant
    if is_one_term and abs(degree * math.log(abs(next(form.coefficients())))) > _LARGEST_FACTORED_OUT:
        return scip.named(form)
    return scip.operand(form)
