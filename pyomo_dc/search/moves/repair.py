"""Large neighbourhood search on the violation, while there is no feasible point."""

import math

from pyomo_dc.algebra.points import Point
from pyomo_dc.search.context import Context
from pyomo_dc.search.local_solvers import closed
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.selection import integers_to_free
from pyomo_dc.search.moves.steps import cautious_step

_TAU_FACTOR = 1e5  # the objective only breaks ties
_SHARE_FREED_AT_FIRST, _MOST_FREED_AT_FIRST = 0.3, 30
_WHEN_STUCK = 1.3  # the factor on the number freed, which starts again once all were
_STUCK, _CLEAR_PROGRESS = 0.99, 0.8  # of the violation; the second earns the turn more time


class Repair(Move):
    """Frees the integers near the violated rows for a step that minimises the violation, and projects."""

    name = "repair"
    share = 4.0
    needs_a_point = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._integers = int(context.problem.discrete.sum())
        self._size = self._first_size = min(_SHARE_FREED_AT_FIRST * self._integers, _MOST_FREED_AT_FIRST)
        self._base: Point | None = None

    def suits(self) -> bool:
        return bool(self._integers and self.context.problem.rows.nonlinear)

    def is_ready(self) -> bool:
        return super().is_ready() and self.context.pool.best is None

    def run(self, turn: Turn) -> None:
        pool = self.context.pool
        while pool.best is None and not turn.is_overdue():
            base = min(filter(None, (self._base, pool.nearest_miss)), key=self._violation)
            point = self._step_from(turn, base)
            before, after = self._violation(base), self._violation(point)
            self._base = point if _STUCK * after <= before else base  # it drifts along a plateau
            if after < _CLEAR_PROGRESS * before:
                turn.renew()
            elif after > _STUCK * before:
                self._size = _WHEN_STUCK * self._size if self._size < self._integers else self._first_size
        if pool.best is not None:
            turn.finish(pool.best.x)

    def _step_from(self, turn: Turn, base: Point) -> Point:
        context, problem = self.context, self.context.problem
        freed = integers_to_free(context, base, math.ceil(self._size))
        box = problem.box_fixing(problem.discrete & ~freed, base.x)
        x = cautious_step(turn, base.x, box, tau_factor=_TAU_FACTOR, start=base.x)
        return base if x is None else turn.record(closed(context, context.evaluate(x)).x, base.x)

    def _violation(self, point: Point) -> float:
        """The sum: the pool goes by the largest, which does not fall when one of several rows is mended."""
        return float(self.context.evaluate.feasibility.violations(point.x).sum())
