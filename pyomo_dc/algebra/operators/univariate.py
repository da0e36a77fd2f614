"""`Univariate`: an operator of one argument, given by its enclosures and formulas."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.interval import REALS, Interval
from pyomo_dc.algebra.intervals import Intervals
from pyomo_dc.algebra.operators.base import Library, Operator, ScipWriter, Term

Enclosure = Callable[[Intervals], Intervals]
Preimage = Callable[[Intervals, Intervals], Intervals]
Formula = Callable[[Library, Term], Term]
OnNumbers = Callable[[Vector], Vector]


def _anywhere(value: Intervals, t: Intervals) -> Intervals:
    return t.like(REALS)


def of_either_sign(size: Intervals, t: Intervals) -> Intervals:
    """The part of t with a magnitude in `size`."""
    is_above, is_below = (t.lower > -size.lower) | (t.lower >= 0), (t.upper < size.lower) | (t.upper <= 0)
    return Intervals.where(
        is_above, size, Intervals.where(is_below, -size, Intervals(-size.upper, size.upper))
    )


@dataclass(frozen=True)
class Univariate(Operator):
    """Each enclosure takes intervals inside the domain. `preimage` encloses the t that give a value.

    A library that has no function of this one's name gets the `formula`. The three fields after it
    replace both for one back end. The last two of those may return None where they are not needed.
    """

    name: str
    image: Enclosure
    slope: Enclosure
    second_derivative: Enclosure
    preimage: Preimage = _anywhere
    domain: Interval = field(default_factory=lambda: REALS)
    open_domain: bool = False
    formula: Formula | None = None
    for_casadi: Formula | None = None
    for_scip: Callable[[ScipWriter, Form], Term | None] | None = None
    for_a_pyomo_solver: Callable[[Library, Term, Interval], Term | None] | None = None
    of_a_number: Callable[[float], float] | None = None  # if users get it as an atom
    on_numbers: tuple[OnNumbers, ...] = ()  # the value and its derivatives, where NumPy beats CasADi
    grows_as: OnNumbers = np.ones_like  # its typical size, by its argument's
    is_piecewise_linear: bool = False

    @property
    def has_a_domain(self) -> bool:
        """Whether the function is undefined for some arguments."""
        return self.open_domain or self.domain != REALS

    @property
    def poles(self) -> list[float]:
        """Where the function is infinite: at the ends of an open domain, or at zero within it."""
        ends = [end for end in (self.domain.lower, self.domain.upper) if math.isfinite(end)]
        return (ends or [0.0]) if self.open_domain else []

    @property
    def edges(self) -> list[tuple[float, float]]:
        """The ends of the domain at which the function is still defined, each with the sign of the way in."""
        ends = (self.domain.lower, 1.0), (self.domain.upper, -1.0)
        return [] if self.open_domain else [(end, sign) for end, sign in ends if math.isfinite(end)]

    def written(self, library: Library, t: Term) -> Term:
        if self.formula is None or hasattr(library, self.name):
            return getattr(library, self.name)(t)
        return self.formula(library, t)

    def enclose(self, args: Intervals) -> Intervals:
        return self.image(args[0].clipped(self.domain))

    def invert(self, value: Intervals, args: Intervals) -> Intervals:
        return self.preimage(value, args[0].clipped(self.domain))[None]

    def trends(self, args: Intervals) -> Indices:
        return self.slope(args.clipped(self.domain)).sign

    def size(self, sizes: Vector) -> Vector:
        return self.grows_as(sizes[0])

    def values(self, args: Vector) -> Vector | None:
        return self.on_numbers[0](args[0]) if self.on_numbers else None

    def slopes(self, args: Vector) -> Vector | None:
        return self.on_numbers[1](args) if self.on_numbers else None

    def curvatures(self, args: Vector) -> Vector | None:
        return self.on_numbers[2](args[None]) if self.on_numbers else None

    def in_casadi(self, casadi: Library, args: Sequence[Term]) -> Term:
        return (self.for_casadi or self.written)(casadi, args[0])

    def in_scip(self, scip: ScipWriter, args: Sequence[Form]) -> Term:
        own = self.for_scip(scip, args[0]) if self.for_scip else None
        return self.written(scip.library, scip.operand(args[0])) if own is None else own

    def in_pyomo(self, pyomo: Library, args: Sequence[Term]) -> Term:
        return pyomo.special(self.name, args[0]) if self.of_a_number else self.written(pyomo, args[0])
