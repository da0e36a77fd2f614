"""The last digits of the best point."""

import math

from pyomo_dc.algebra.points import Point
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.piecewise.descent import EXACT
from pyomo_dc.search.settling import settle


class Polish(Move):
    """Takes each new best point to the last digit, and so onto its kinks.

    Reweighted norms only come near a kink. So a solver follows, once the point has outlasted its loading.
    """

    name = "polish"
    share = 4.0
    is_cheap = True
    _polished: Point | None = None
    _solver_is_due = math.inf  # on the meter

    def suits(self) -> bool:
        context = self.context
        return bool(context.problem.continuous.any()) and (context.structure.has_kinks or context.has_pieces)

    def is_ready(self) -> bool:
        context = self.context
        is_due = (
            self._solver_is_due <= context.meter.seconds and context.loading_seconds < context.clock.remaining
        )
        return is_due or self._has_a_new_point

    def run(self, turn: Turn) -> None:
        context, light, is_new = self.context, self.context.solvers.light, self._has_a_new_point
        assert context.pool.best is not None
        settle(context, self.name, context.pool.best.x, EXACT, by_solver=not is_new)
        squares = light.least_squares if is_new and light.has_closed_form else None
        is_rough = squares is not None and squares.model.reweights
        self._polished = context.pool.best
        self._solver_is_due = context.meter.seconds + context.loading_seconds if is_rough else math.inf

    @property
    def _has_a_new_point(self) -> bool:
        best = self.context.pool.best
        return best is not None and best.beats(self._polished)
