"""The last digits of the best point."""

import math

from pyomo_dc.algebra.points import Point
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.piecewise.descent import EXACT
from pyomo_dc.search.steps.finishing import Finisher
from pyomo_dc.search.steps.local_solver import LocalSolver


class Polish(Move):
    """Takes each new best point to the last digit, and so onto its kinks.

    Reweighted norms only come near a kink. So a solver follows, once the point has outlasted its loading.
    """

    kind, name = Kind.LOCAL_SEARCH, "polish"

    def __init__(self, finisher: Finisher, local: LocalSolver) -> None:
        self._finisher, self._solvers, self._pool = finisher, local.solvers, local.results.pool
        self._meter, self._loading = local.budget.meter, local.traits.loading_seconds
        self._polished: Point | None = None
        self._solver_is_due = math.inf  # on the meter

    def is_ready(self) -> bool:
        is_due = self._solver_is_due <= self._meter.seconds and self._loading < self._meter.clock.remaining
        return is_due or self._has_a_new_point

    def run(self) -> Work:
        light, is_new = self._solvers.light, self._has_a_new_point
        self._finisher.by_scmip(self._pool.points[0].x, EXACT, by_solver=not is_new)
        squares = light.least_squares if is_new and light.has_closed_form else None
        is_rough = squares is not None and squares.model.reweights
        self._polished = self._pool.best
        self._solver_is_due = self._meter.seconds + self._loading if is_rough else math.inf
        yield from ()

    @property
    def _has_a_new_point(self) -> bool:
        return self._pool.best is not None and self._pool.best.beats(self._polished)
