"""The closed edges of a problem's domains, such as that of √x, and the way back over them."""

from collections.abc import Iterator

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector, entry_rows, finite
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.problem import TOLERANCE, Problem

# Ever farther past an edge, as shares of the terms' sizes, since each way to evaluate them rounds otherwise.
PAST_ROUNDING = (0.0, 2e-16, 1e-15, 1e-13, 1e-11)
_PROJECTIONS = 4


class Edges:
    """`units` are those of the variables."""

    def __init__(self, problem: Problem, units: Vector | float = 1.0) -> None:
        self._problem, self._units = problem, units
        functions = [(batch.args, batch.univariate) for batch in problem.subgraph.batches if batch.univariate]
        depths = [(args - end) * sign for args, function in functions for end, sign in function.edges]
        self._depths = Functions.of(problem.graph, Forms.stacked(*depths), problem.size)

    def onto(self, x: Vector) -> Iterator[Vector]:
        """If x is on or beside an edge, and not far beyond any: x on those edges, and then just inside."""
        depths, reach = self._depths(x), self._reach(x) if self._depths.count else np.zeros(0)
        if (is_near := np.abs(depths) <= reach).any() and not (depths < -reach).any():
            sizes = finite(self._depths.sizes(x))
            for share in PAST_ROUNDING:
                yield pushed(self._problem, self._depths, x, is_near.astype(float), share * sizes)

    def holding(self, x: Vector) -> Mask:
        """The variables that keep x on an edge."""
        pattern = self._depths.jacobian_pattern
        is_near = self._depths(x) <= self._reach(x)
        return self._problem.mask(pattern.columns[is_near[pattern.rows]])

    def _reach(self, x: Vector) -> Vector:
        """How far a solver's tolerances may leave x from each edge."""
        slopes = abs(self._depths.jacobian(x))
        slopes.data = finite(slopes.data)
        return TOLERANCE * (slopes @ (np.abs(x) + self._units))


def pushed(problem: Problem, forms: Functions, x: Vector, signs: Vector, margins: Vector) -> Vector:
    """x, moved until sign × form reaches its margin. Each variable takes the mean of what the forms ask."""
    for _ in range(_PROJECTIONS if signs.any() else 0):
        lack = signs * np.maximum(margins - signs * finite(forms(x)), 0.0)
        slopes = forms.jacobian(x)
        slopes.data = finite(slopes.data) * problem.continuous[slopes.indices]
        rises = slopes.data * lack[entry_rows(slopes)] > 0
        has_room = np.where(rises, (x < problem.upper)[slopes.indices], (x > problem.lower)[slopes.indices])
        slopes.data *= has_room
        steps = slopes.T @ finite(lack / slopes.power(2).sum(axis=1))
        x = np.clip(x + finite(steps / ((slopes != 0).T @ (lack != 0).astype(float))), *problem.box)
    return x
