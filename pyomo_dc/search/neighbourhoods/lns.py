"""Large neighbourhood search with an adaptive size, after Hendel's in SCIP."""

from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.backends.protocol import Verdict
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.neighbourhoods.selections import Neighbourhood
from pyomo_dc.search.neighbourhoods.subsolvers import Subsolver
from pyomo_dc.search.parameters import tuned

_LEAST_SIZE = 2.0


class Size:
    """How many variables to free. It doubles until a region goes unsolved, and then takes small steps."""

    def __init__(self, first: float, most: int) -> None:
        self.value, self._most, self._growth = max(min(first, most / 2), _LEAST_SIZE), most, 2.0

    def adapt(self, verdict: Verdict) -> None:
        if not (is_solved := verdict in (Verdict.OPTIMAL, Verdict.INFEASIBLE)):
            self._growth = tuned.size_growth
        self.value = max(min(self.value * self._growth ** (1 if is_solved else -1), self._most), _LEAST_SIZE)


class LargeNeighbourhoodSearch(Move):
    """Solves a region around a point, and goes on from the result for as long as that improves."""

    kind = Kind.NEIGHBOURHOOD

    def __init__(self, subsolver: Subsolver, neighbourhood: Neighbourhood, size: Size) -> None:
        self.name, self.variant = subsolver.name, neighbourhood.name
        self.start_seconds = subsolver.start_seconds
        self._subsolver, self._neighbourhood, self._size = subsolver, neighbourhood, size

    def is_ready(self) -> bool:
        return self._neighbourhood.is_ready()

    def run(self) -> Work:
        base, last = self._neighbourhood.first_base(), None
        while base is not None and self.is_ready():
            outcome = self._subsolver.solve(base, self._neighbourhood.region(base, self._size.value))
            self._size.adapt(outcome.verdict)
            point = None if outcome.x is None else self._subsolver.complete(outcome.x, base)
            if point is None or not (last is None or _is_progress(last, point)):
                return
            base = last = point
            yield


def _is_progress(before: Point, after: Point) -> bool:
    """Beyond last digits, which would keep one variant going for ever."""
    if before.is_feasible:
        return after.is_feasible and gains(before.objective, after.objective, tuned.least_gain)
    return after.is_feasible or gains(before.total_violation, after.total_violation, tuned.lead)
