"""Points at a jump of the model, moved to the side on which they have the value that the search saw."""

from collections.abc import Iterator

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.edges import PAST_ROUNDING, Edges, pushed
from pyomo_dc.algebra.feasibility import Feasibility
from pyomo_dc.algebra.functions import Function
from pyomo_dc.algebra.points import gains
from pyomo_dc.algebra.problem import TOLERANCE, Extension
from pyomo_dc.nlp.repair import repaired
from pyomo_dc.reductions.choices.helpers import are_on
from pyomo_dc.reductions.choices.jumps import Jumps

# Distances from a jump, as shares of the size of what is compared.
_NEAR = TOLERANCE  # a solver's point may be on either side
_FOR_AN_ANSWER = 1e-8  # where the rows hold to rounding error


class BesideJumps:
    def __init__(self, jumps: Jumps) -> None:
        self._jumps, self._problem, self._formulation = jumps, jumps.original, jumps.formulation
        self._sides, self._is_strict, self._scales = jumps.sides, jumps.is_strict, jumps.scales

    def cleared(self, feasibility: Feasibility, x: Vector) -> Vector | None:
        """A point as good as x that is on no strict side's edge, or None if x exists only there."""
        if not (at_the_edge := self._near(x) & self._is_strict).any():
            return x
        across = self._across(x, at_the_edge)
        objective = Function(self._problem.graph, self._problem.objective, len(x))
        if feasibility.violations(across).max() <= TOLERANCE and not gains(
            objective(across), objective(x), _FOR_AN_ANSWER
        ):
            return across
        extension, margins = Extension(feasibility.problem), _FOR_AN_ANSWER * self._jumps.sizes(x)
        for i in np.flatnonzero(at_the_edge).tolist():
            extension.add_row(self._sides[i].form, lower=margins[i])
        inside = Feasibility(extension.build(), self._scales.magnitude)
        past = self._pushed(x, at_the_edge.astype(float), 2 * _FOR_AN_ANSWER)
        moved = repaired(inside, np.where(self._problem.integer, x, self._formulation.forward(past)))
        return None if inside.excess_beyond_rounding(moved).any() else moved

    def versions(self, feasibility: Feasibility, x: Vector) -> Iterator[Vector]:
        """Of x, to try on the model. It rounds in its own way, so they go ever deeper into closed sides."""
        if (cleared := self.cleared(feasibility, x)) is None:
            cleared = self._across(x, self._near(x) & self._is_strict)
        closed = self._near(cleared) & ~self._is_strict
        for margin in PAST_ROUNDING if closed.any() else (0.0,):
            deeper = self._pushed(cleared, closed.astype(float), margin)
            yield self._formulation.into_the_domains(deeper)
            if (moved := deeper != cleared).any():  # beside the edge of a root, a hair changes its value
                deeper = np.where(self._problem.integer, deeper, self._formulation.forward(deeper))
                held = moved | Edges(self._problem, self._scales.magnitude).holding(deeper)
                yield self._formulation.into_the_domains(repaired(feasibility, deeper, held))

    def _across(self, x: Vector, at_the_edge: Mask) -> Vector:
        """Onto these jumps, where the closed side holds."""
        return self._formulation.forward(self._pushed(x, -at_the_edge.astype(float), 0.0))

    def _pushed(self, x: Vector, signs: Vector, margin: float) -> Vector:
        if not signs.any():
            return x
        return pushed(self._problem, self._jumps.forms, x, signs, margin * self._jumps.sizes(x))

    def _near(self, x: Vector) -> Mask:
        if not self._sides:
            return self._is_strict
        is_on = np.array([are_on(side.conditions, x) for side in self._sides])
        return is_on & (self._jumps.forms(x) <= _NEAR * self._jumps.sizes(x))
