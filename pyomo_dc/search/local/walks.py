"""The compiled walks as moves: where each starts, and what becomes of its best point."""

import math
from abc import abstractmethod
from functools import cached_property

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.native.kernel import Kernel
from pyomo_dc.search.local.landscape import Landscape
from pyomo_dc.search.local.schedules import anneal, tabu_walk
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.finishing import Finisher, better
from pyomo_dc.search.steps.local_solver import LocalSolver

_SET_UP_SECONDS = 1e-3  # for the meter


class Walk(Move):
    kind = Kind.LOCAL_SEARCH
    _forgets_its_start = False

    def __init__(self, finisher: Finisher, sampler: Sampler, local: LocalSolver, has_blocks: bool) -> None:
        self._finish, self._sampler, self._local, self._has_blocks = finisher, sampler, local, has_blocks
        self._problem, self._pool, self._budget = local.problem, local.results.pool, local.budget
        self._weight, self._has_walked, self._meter = 1.0, False, local.budget.meter
        self._last_leader: Point | None = None
        self._leap: Point | None = None  # its last point that was far better than all before
        self._finished: dict[bytes, float] = {}

    @property
    def weight(self) -> float:
        """Where a few decisions determine the rest, other moves work on a far larger problem."""
        is_reduced = self._has_walked and self._landscape.reduction > tuned.few_decisions
        return self._weight * (tuned.few_decisions if is_reduced else 1.0)

    def is_ready(self) -> bool:
        """Once a first walk has failed on many blocks, their sweep needs the time more."""
        is_swept = self._budget.bulk > tuned.bulk_for_blocks and self._has_blocks
        return not is_swept or self._pool.best is not None or self.is_urgent()

    def run(self) -> Work:
        """A first feasible point is recorded at once."""
        base = self._base()
        start = base.x if base else self._sampler.random_point() if self._pool.leader else self._sampler.start
        self._meter.charge(_SET_UP_SECONDS)
        is_wanted = has_no_point = self._pool.best is None
        for _ in self._walk(self._landscape.decisions_near(start, self._sampler.rng)):
            if is_wanted and self._kernel["best_infeasibility"] == 0:
                is_wanted = False
                self._recorded(start)
            yield
        best, self._has_walked = None if has_no_point else self._pool.best, True
        point = self._recorded(start)
        if self._is_worth_finishing(point):
            yield
            point = better(point, self._finish(point.x))
        self._weight *= (self._score(point, best, base is None) / self._weight) ** tuned.walk_memory

    @abstractmethod
    def _walk(self, decisions: Vector) -> Work:
        """It leaves its result as the kernel's best point."""

    @property
    def _landscape(self) -> Landscape:
        return self._local.traits.landscape

    @cached_property
    def _kernel(self) -> Kernel:
        return self._landscape.new_kernel()

    def _base(self) -> Point | None:
        """A new leader; else a good point, or none."""
        if (leader := self._pool.leader) is not self._last_leader:
            self._last_leader = leader
            return leader
        is_fresh = leader is None or self._sampler.chance(tuned.chance_of_a_fresh_start)
        return None if is_fresh else self._sampler.good_point()

    def _recorded(self, start: Vector) -> Point:
        x = self._landscape.point(self._kernel.points()[1])
        return self._local.results.record(self._local.tidied(x), start)

    def _is_worth_finishing(self, point: Point) -> bool:
        """Walks are rough on continuous variables. On a bulky problem the other moves go first."""
        wait = self._local.traits.lp_seconds(tuned.wait_to_finish) if self._budget.bulk > 1 else 0.0
        if self._meter.seconds < wait or not (
            self._problem.continuous.any() and math.isfinite(point.objective)
        ):
            return False
        if not point.is_feasible:
            return self._pool.best is None and point is self._pool.nearest_miss
        key = point.x[self._problem.discrete].tobytes()
        if key in self._finished and not gains(self._finished[key], point.objective, tuned.lead):
            return False
        self._finished[key] = point.objective
        return not self._landscape.circuit.is_integer.all()

    def _score(self, point: Point, best: Point | None, is_fresh: bool) -> float:
        """A walk earns its time by gains, and most by coming near the best point from afar."""
        least, most = tuned.walk_weights
        if point.is_feasible and (best is None or _is_far_behind(best, point)):
            self._leap = point
        if self._leap and not (best and _is_far_behind(self._leap, best)):  # no other move has done better
            least = 1.0
        if not point.is_feasible:
            return least
        if is_fresh or self._forgets_its_start:
            return least if best and _is_far_behind(point, best) else most
        return 1.0 if point.beats(best) else max(self._weight / 2, least)


def _is_far_behind(point: Point, other: Point) -> bool:
    return gains(point.objective, other.objective, tuned.walk_nearness)


class Tabu(Walk):
    """Glover's tabu search, with the row weights and the jumps of Feasibility Jump."""

    name = "tabu"

    def is_urgent(self) -> bool:
        """Its first walk is the quickest way to a point, or to a near miss for the others to repair."""
        return not self._has_walked and self._pool.best is None

    def _walk(self, decisions: Vector) -> Work:
        if not self._has_walked and (states := self._landscape.states).are_most:
            self._local.results.remark(f"structure: {states}")
        price = 1.0 if self._pool.best else tuned.firmer_with_no_point
        self._kernel.restart(decisions, self._sampler.rng, price)
        seconds = max(tuned.tabu_seconds_a_decision, tuned.tabu_trials * self._kernel.seconds_a_trial)
        patience = min(self._budget.slice(tuned.tabu_seconds), seconds * len(decisions))
        return tabu_walk(self._kernel, patience, self._sampler, self._meter)


class Annealing(Walk):
    """Simulated annealing, in runs that grow with the time that it has had."""

    name, _forgets_its_start = "annealing", True
    start_seconds = 2 * _SET_UP_SECONDS

    def _walk(self, decisions: Vector) -> Work:
        kernel, draw = self._kernel, self._sampler.log_uniform
        kernel.restart(decisions, self._sampler.rng, draw(tuned.annealing_price))
        longest = max(
            self._budget.slice(tuned.annealing_seconds), draw(tuned.annealing_stride) * kernel.seconds
        )
        sweeps = draw(tuned.sweeps_a_decision) * max(len(decisions), tuned.shortest_sweep)
        return anneal(kernel, sweeps, longest, tuned.hot_share, self._sampler, self._meter)
