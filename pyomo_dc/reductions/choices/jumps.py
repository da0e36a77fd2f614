"""Strict inequalities, which no solver can state: the open side of each comparison and of each floor."""

from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Vector, finite
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.problem import TOLERANCE, Extension
from pyomo_dc.reductions.choices.big_m import switched_off
from pyomo_dc.reductions.choices.formulation import Formulation
from pyomo_dc.reductions.reduction import Exactness, Reduction
from pyomo_dc.reductions.scales import Scales

_FOR_SOLVERS = 10 * TOLERANCE  # the distance from a jump, as a share of the size of what is compared
_MOST_SIZE = 1e3  # times the spacing of the jumps, so that no distance spans two of them


class Jumps(Reduction):
    """f < 0 is taken as f ≤ 0, a relaxation. With `keeps_clear` it is f ≤ −ε, a restriction.

    It follows a `Formulation`, and answers for that one's exactness too.
    """

    def __init__(self, formulation: Formulation, scales: Scales, start: Vector, keeps_clear: bool) -> None:
        super().__init__(formulation.problem)
        self.formulation, self.sides, self.scales = formulation, formulation.sides, scales
        self.is_strict = np.array([side.is_strict for side in self.sides], dtype=bool)
        self.exactness = formulation.exactness
        if self.is_strict.any():
            self.exactness |= Exactness.RESTRICTION if keeps_clear else Exactness.RELAXATION
        if keeps_clear:
            extension, margins = Extension(self.original), _FOR_SOLVERS * self.sizes(start)
            for side, margin in zip(self.sides, margins.tolist(), strict=True):
                if side.is_strict:
                    excess, most = -side.form + margin, side.big_m + margin
                    extension.add_row(
                        switched_off(excess, side.conditions, most, self.original.graph), upper=0
                    )
            self.problem = extension.build()

    def sizes(self, x: Vector) -> Vector:
        slopes = abs(self.forms.jacobian(x))
        slopes.data = finite(slopes.data)
        sizes = slopes @ self.scales.sizes_at(x)
        return np.minimum(sizes, [_MOST_SIZE * side.spacing for side in self.sides])

    @cached_property
    def forms(self) -> Functions:
        return Functions.of(self.original.graph, [side.form for side in self.sides], self.original.size)
