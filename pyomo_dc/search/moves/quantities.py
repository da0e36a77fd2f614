"""Integers of a wide range, such as lot sizes, over which steps of one would only crawl."""

from pyomo_dc.algebra.arrays import Mask
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.search.local_solvers import local_optimum
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.steps import round_nearby

_WIDE_RANGE = 100
_WORTH_REPEATING = 0.01  # a smaller relative gain since the last run mostly lies in the same basin


class Quantities(Move):
    """Takes them for continuous, with the best point's other integers kept, and rounds the local optimum."""

    name = "quantities"
    share = 2.0
    delay = -0.3
    _last_best: Point | None = None

    def suits(self) -> bool:
        return bool(self._is_wide.any()) and not self.context.problem.is_linear

    def is_ready(self) -> bool:
        best, last = self.context.pool.best, self._last_best
        return best is not None and (last is None or gains(last.objective, best.objective, _WORTH_REPEATING))

    def run(self, turn: Turn) -> None:
        context, problem, x = self.context, self.context.problem, self.context.pool.points[0].x
        box = problem.box_fixing(problem.discrete & ~self._is_wide, x)
        if (relaxed := local_optimum(context, x, box, is_warm=True)) is not None:
            round_nearby(turn, relaxed.x, box)
        self._last_best = context.pool.best

    @property
    def _is_wide(self) -> Mask:
        problem = self.context.problem
        return problem.integer & (problem.upper - problem.lower > _WIDE_RANGE)
