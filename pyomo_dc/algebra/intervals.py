"""Interval arithmetic on whole arrays. Callers silence NumPy's warnings, as infinite ends are usual."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, Vector
from pyomo_dc.algebra.interval import INF, NONNEGATIVE, REALS, Interval

Numbers = Vector | Indices | float

_LARGEST = sys.float_info.max


@dataclass(slots=True)
class Intervals:
    """Arrays of lower and upper ends. An operand may also be one `Interval`, or numbers."""

    lower: Vector
    upper: Vector

    __array_ufunc__ = None  # so that an array on the left leaves the operation to this class

    @staticmethod
    def of(*intervals: Interval) -> "Intervals":
        return Intervals(*np.array([[t.lower for t in intervals], [t.upper for t in intervals]], dtype=float))

    @staticmethod
    def spanning(a: Vector, b: Vector) -> "Intervals":
        return Intervals(np.minimum(a, b), np.maximum(a, b))

    @staticmethod
    def stacked(rows: Sequence["Intervals"]) -> "Intervals":
        return Intervals(np.array([row.lower for row in rows]), np.array([row.upper for row in rows]))

    @staticmethod
    def where(is_first: Mask, a: "Intervals | Interval", b: "Intervals | Interval") -> "Intervals":
        return Intervals(np.where(is_first, a.lower, b.lower), np.where(is_first, a.upper, b.upper))

    def like(self, interval: Interval) -> "Intervals":
        """As many copies of one interval as there are of these."""
        return Intervals(np.full(self.lower.shape, interval.lower), np.full(self.lower.shape, interval.upper))

    def item(self, i: int = 0) -> Interval:
        return Interval(self.lower.item(i), self.upper.item(i))

    def __getitem__(self, index: Any) -> "Intervals":
        return Intervals(self.lower[index], self.upper[index])

    def __setitem__(self, index: Any, other: "Intervals | Interval") -> None:
        self.lower[index], self.upper[index] = other.lower, other.upper

    @property
    def sign(self) -> Indices:
        """+1 where never negative, −1 where never positive, else 0."""
        return np.where(self.lower >= 0, 1, -1 * (self.upper <= 0))

    def holds(self, value: Numbers) -> Mask:
        return (self.lower <= value) & (value <= self.upper)

    def within(self, other: "Intervals | Interval") -> Mask:
        return (other.lower <= self.lower) & (self.upper <= other.upper)

    def clipped(self, other: "Intervals | Interval") -> "Intervals":
        """The part inside `other`, or its nearest end if they do not meet."""
        if other is REALS:
            return self
        return Intervals(
            *(np.minimum(np.maximum(end, other.lower), other.upper) for end in (self.lower, self.upper))
        )

    def image(self, monotone: Callable[[Vector], Vector]) -> "Intervals":
        """An end that overflows is only known to be beyond the largest float."""
        a, b = monotone(self.lower), monotone(self.upper)
        return Intervals(np.minimum(np.minimum(a, b), _LARGEST), np.maximum(np.maximum(a, b), -_LARGEST))

    def widened(self, share: float) -> "Intervals":
        """Each end moved outwards by this share of itself, so that signs stay."""
        lower, upper = np.minimum(self.lower, _LARGEST), np.maximum(self.upper, -_LARGEST)
        return Intervals(lower - share * np.abs(lower), upper + share * np.abs(upper))

    def __add__(self, other: "Intervals | Interval | Numbers") -> "Intervals":
        lower, upper = (
            (other.lower, other.upper) if isinstance(other, Intervals | Interval) else (other, other)
        )
        return Intervals(np.fmax(self.lower + lower, -INF), np.fmin(self.upper + upper, INF))  # ∞ − ∞

    def __neg__(self) -> "Intervals":
        return Intervals(-self.upper, -self.lower)

    def __sub__(self, other: "Intervals | Interval | Numbers") -> "Intervals":
        return self + -other

    def __rsub__(self, other: Numbers) -> "Intervals":
        return -self + other

    def __mul__(self, other: "Intervals | Numbers") -> "Intervals":
        factors = (other.lower, other.upper) if isinstance(other, Intervals) else (other,)
        ends = np.array([end * factor for end in (self.lower, self.upper) for factor in factors])
        ends[np.isnan(ends)] = 0.0  # 0·∞
        return Intervals(np.minimum.reduce(ends), np.maximum.reduce(ends))

    def __abs__(self) -> "Intervals":
        least = np.maximum(np.maximum(self.lower, -self.upper), 0.0)
        return Intervals(least + 0.0, np.maximum(-self.lower, self.upper) + 0.0)  # 1/−0 would be −∞

    def __pow__(self, exponent: Numbers) -> "Intervals":
        is_fractional, is_odd = np.asarray(exponent % 1 != 0), np.asarray(exponent % 2 == 1)
        base = (
            Intervals.where(is_fractional, self.clipped(NONNEGATIVE), self) if is_fractional.any() else self
        )
        size = abs(base).image(lambda t: t**exponent)
        if not (is_odd.any() and (self.lower < 0).any()):
            return size
        across = Intervals(-(np.abs(self.lower) ** exponent), np.abs(self.upper) ** exponent)
        signed = Intervals.where(self.upper <= 0, -size, Intervals.where(np.less(exponent, 0), REALS, across))
        return Intervals.where(is_odd & (self.lower < 0), signed, size)

    __radd__ = __add__
    __rmul__ = __mul__
