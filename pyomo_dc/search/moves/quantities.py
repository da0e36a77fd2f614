"""Integers of a wide range, such as lot sizes, over which steps of one would only crawl."""

from pyomo_dc.algebra.arrays import Box, Mask, Vector
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.search.local_solvers import local_optimum
from pyomo_dc.search.move import Turn
from pyomo_dc.search.moves.dives import InteriorDive
from pyomo_dc.search.rounding import Node, Rounding

_WIDE_RANGE = 100
_WORTH_REPEATING = 0.01  # a smaller relative gain since the last run mostly lies in the same basin


class Quantities(InteriorDive):
    """Ipopt from the best point, with the wide integers relaxed and the others kept; then a dive."""

    name = "quantities"
    share = 2.0
    _HEAD_START, _PACE = 0.3, 0.5
    _last_best: Point | None = None

    def suits(self) -> bool:
        return bool(self._is_wide.any()) and super().suits()

    def is_ready(self) -> bool:
        best, last = self.context.pool.best, self._last_best
        if best is None or last is None:
            return best is not None
        return self._rounding is not None or gains(last.objective, best.objective, _WORTH_REPEATING)

    def present_delay(self) -> float:
        return -self._HEAD_START

    def run(self, turn: Turn) -> None:
        super().run(turn)
        self._last_best = self.context.pool.best

    def _start(self) -> tuple[Vector, Box]:
        problem, x = self.context.problem, self.context.pool.points[0].x
        return x, problem.box_fixing(problem.discrete & ~self._is_wide, x)

    def _begin(self, turn: Turn, start: Vector, box: Box) -> Rounding | None:
        root = local_optimum(self.context, start, box, is_warm=True)
        return root and Rounding(self.context, Node(root, box), self._by_ipopt, self._PACE)

    @property
    def _is_wide(self) -> Mask:
        problem = self.context.problem
        return problem.integer & (problem.upper - problem.lower > _WIDE_RANGE)
