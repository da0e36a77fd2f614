"""Where a problem's variables lie and how large they are, judged from its numbers alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector, finite, largest_by
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.reductions.size_fit import fitted_bits
from pyomo_dc.runtime.clock import UNLIMITED, Clock

FAR = 1e5  # times a variable's magnitude: a bound or a value beyond this belongs to another scale
_NARROW = 1e-3  # of its distance from zero: a narrower range gets an origin of its own
_CANCELS = 1e3  # an argument this much smaller than its terms has lost three digits


@dataclass(frozen=True, eq=False)
class Scales:
    """Variable j lies about `magnitude[j]` from `origin[j]`."""

    origin: Vector
    magnitude: Vector
    exponents: Mapping[int, float] = field(default_factory=dict)  # the typical argument of each exp node
    objective: float = math.inf  # the largest unit that still resolves the objective's value

    def extended(self, x: Vector) -> "Scales":
        """For a problem with more variables, each of the size that it has in x, or else near one."""
        more = np.abs(finite(x[len(self.origin) :]))
        magnitude = np.append(self.magnitude, np.where(more, more, 1.0))
        return replace(self, origin=np.pad(self.origin, (0, len(more))), magnitude=magnitude)

    def of_the_first(self, count: int) -> "Scales":
        return replace(self, origin=self.origin[:count], magnitude=self.magnitude[:count])

    def sizes_at(self, x: Vector) -> Vector:
        """Of the first variables, which are at x."""
        return np.abs(x - self.origin[: len(x)]) + self.magnitude[: len(x)]

    def within(self, problem: Problem, resolution: float = 0.0) -> "Scales":
        """Made to agree with the bounds. A relative width below `resolution` is taken for rounding error."""
        lower, upper = problem.lower - self.origin, problem.upper - self.origin
        width, nearest = upper - lower, np.abs(np.clip(0.0, lower, upper))
        is_narrow = (resolution * nearest < width) & (width < _NARROW * nearest)
        farthest = np.maximum(-lower, upper)
        is_known = (nearest > 0) | (farthest > resolution * self.magnitude)
        magnitude = np.where(is_known, np.clip(self.magnitude, nearest, farthest), self.magnitude)
        magnitude = np.where(is_narrow, width, magnitude)
        origin = np.where(is_narrow, problem.lower, self.origin)
        return replace(self, origin=origin, magnitude=np.maximum(magnitude, problem.integer))

    def centred_where_it_cancels(self, problem: Problem, x: Vector) -> "Scales":
        """With the origin at x for each variable whose functions feel far smaller moves, as in (x − 1e8)²."""
        args = problem.subgraph.arguments
        if not (np.abs(args.constants) > _CANCELS).any():
            return self
        values = np.fmax(np.abs(Functions.of(problem.graph, args, len(x))(x)), 1.0)
        linear = args.only(args.is_linear)
        felt = largest_by(linear.first, values[linear.owners] / linear.weights, len(x))
        moves = (felt > 0) & (_CANCELS * felt < np.abs(x - self.origin))
        return replace(
            self, origin=np.where(moves, x, self.origin), magnitude=np.where(moves, felt, self.magnitude)
        )


def plausible_box(start: Vector, sizes: Vector) -> Box:
    """Beyond it, a variable has left the scale that the model's numbers suggested."""
    return start - FAR * sizes, start + FAR * sizes


def estimate_scales(problem: Problem, start: Vector, clock: Clock = UNLIMITED) -> Scales:
    exps = problem.subgraph.where(lambda kind: kind.op == "exp")
    magnitude, exponents = np.ones(problem.size), {}
    if len(exps) or not problem.binary.all():
        bits = fitted_bits(problem, start, exps, FAR, clock)
        magnitude = 2**bits.of_variables
        exponents = dict(zip(exps.tolist(), (math.log(2) * bits.of_nodes).tolist(), strict=True))
    scales = Scales(np.zeros(problem.size), magnitude, exponents).within(problem)
    return scales.centred_where_it_cancels(problem, problem.rounded(start)).within(problem)
