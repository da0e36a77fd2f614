"""Integers of a wide range, such as lot sizes, over which steps of one would only crawl."""

from pyomo_dc.algebra.arrays import Mask
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.steps.stepper import Stepper


def wide_integers(problem: Problem) -> Mask:
    return problem.integer & (problem.upper - problem.lower > tuned.wide_range)


class Quantities(Move):
    """Takes them for continuous, with the best point's other integers kept, and rounds the local optimum."""

    kind, name = Kind.LOCAL_SEARCH, "quantities"

    def __init__(self, stepper: Stepper, local: LocalSolver) -> None:
        self._stepper, self._local, self._pool = stepper, local, local.results.pool
        self._last_best: Point | None = None

    def is_ready(self) -> bool:
        """After a small gain the best point mostly lies in the same basin."""
        best, last = self._pool.best, self._last_best
        return best is not None and (last is None or gains(last.objective, best.objective, tuned.lead))

    def run(self) -> Work:
        problem, x = self._local.problem, self._pool.points[0].x
        box = problem.box_fixing(problem.discrete & ~wide_integers(problem), x)
        if (relaxed := self._local.optimum(x, box, is_warm=True)) is not None:
            yield
            self._stepper.round_nearby(relaxed.x, box)
        self._last_best = self._pool.best
