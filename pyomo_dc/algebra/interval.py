"""One interval of the extended reals, as rules use it. `Intervals` does the work on arrays."""

import math
import sys
from dataclasses import dataclass

INF = math.inf
EPSILON = sys.float_info.epsilon
ROUNDING = 16 * EPSILON  # of the terms' sizes; errors in a long sum mostly cancel
_LARGEST = sys.float_info.max


@dataclass(slots=True)
class Interval:
    """Never changed, though not frozen: that would double the cost of making one."""

    lower: float
    upper: float

    @staticmethod
    def spanning(*values: float) -> "Interval":
        return Interval(min(values), max(values))

    @property
    def sign(self) -> int:
        """+1 if never negative, −1 if never positive, else 0."""
        return 1 if self.lower >= 0 else -1 if self.upper <= 0 else 0

    def __contains__(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    def within(self, other: "Interval") -> bool:
        return other.lower <= self.lower and self.upper <= other.upper

    def clipped(self, other: "Interval") -> "Interval":
        """The part inside `other`, or its nearest end if they do not meet."""
        return Interval(*(min(max(end, other.lower), other.upper) for end in (self.lower, self.upper)))

    def widened(self, share: float) -> "Interval":
        """Each end moved outwards by this share of itself, so that signs stay."""
        lower, upper = min(self.lower, _LARGEST), max(self.upper, -_LARGEST)
        return Interval(lower - share * abs(lower), upper + share * abs(upper))

    def __add__(self, other: "Interval | float") -> "Interval":
        other = _as_interval(other)
        lower, upper = self.lower + other.lower, self.upper + other.upper
        return Interval(-INF if math.isnan(lower) else lower, INF if math.isnan(upper) else upper)

    def __neg__(self) -> "Interval":
        return Interval(-self.upper, -self.lower)

    def __sub__(self, other: "Interval | float") -> "Interval":
        return self + -other

    def __rsub__(self, other: float) -> "Interval":
        return -self + other

    def __mul__(self, other: "Interval | float") -> "Interval":
        if not isinstance(other, Interval):
            low, high = (self.lower * other, self.upper * other) if other else (0.0, 0.0)
            return Interval(low, high) if other > 0 else Interval(high, low)
        ends = [
            a * b if a and b else 0.0 for a in (self.lower, self.upper) for b in (other.lower, other.upper)
        ]
        return Interval(min(ends), max(ends))

    def __abs__(self) -> "Interval":
        return Interval(max(self.lower, -self.upper, 0.0), max(-self.lower, self.upper))

    def squared(self) -> "Interval":
        size = abs(self)
        return Interval(min(size.lower * size.lower, _LARGEST), size.upper * size.upper)

    __radd__ = __add__
    __rmul__ = __mul__


REALS = Interval(-INF, INF)
NONNEGATIVE = Interval(0.0, INF)


def _as_interval(value: Interval | float) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)
