"""Improving the best point, a block or two at a time, and then its links."""

import math
from collections import defaultdict

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.search.blocks.bandit import Bandit
from pyomo_dc.search.blocks.solvers import Trial
from pyomo_dc.search.blocks.workbench import NAME, Workbench
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.neighbourhoods.toggle import Toggle
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.steps.finishing import Finisher

_SECONDS_A_LOOK = 2e-4  # for the meter


class Improvement(Move):
    """Solves one block, or a few with the links between them, with the rest fixed.

    Each worker has its own order of the blocks, and keeps its gains when it takes up another's point.
    """

    kind, name = Kind.STRUCTURE, NAME

    def __init__(self, bench: Workbench) -> None:
        blocks, rng, self._bench = bench.blocks, bench.sampler.rng, bench
        has_neighbours = blocks.is_coupling.any() or (blocks.is_link & ~blocks.is_first_stage).any()
        self._widths = tuned.window_widths if has_neighbours else (1,)
        self._of_widths, self._of_solvers = Bandit(), Bandit()
        self._visits: defaultdict[tuple[int, str], Vector] = defaultdict(lambda: rng.random(blocks.count))
        self._solved: set[int] = set()
        self._seconds = self._last_gain_at = 0.0
        self._pieces_since_a_leap = 0
        self._skips, self._exhausted = 0, list[Point]()  # in a row; and the point at which all were solved

    @property
    def weight(self) -> float:
        """It falls while block after block has no gain."""
        patience = max(tuned.block_seconds, tuned.sample_seconds_a_block * self._bench.blocks.count / 2)
        return 1 / (1 + (self._seconds - self._last_gain_at) / patience)

    def is_ready(self) -> bool:
        return (best := self._bench.pool.best) is not None and best not in self._exhausted

    def is_urgent(self) -> bool:
        """A sweep's quick points leave much to gain, and other moves start better once that is had."""
        return self._bench.has_swept and self._pieces_since_a_leap < tuned.pieces_after_a_leap

    def run(self) -> Work:
        bench, before = self._bench, self._bench.pool.points[0].objective
        x, is_overdue = bench.best(), bench.new_deadline()
        labels = bench.solvers.labels(lambda: self._trial(np.array([bench.blocks.count // 2]), x))
        excesses = (costs := bench.windows.costs(bench.merge.terms(x))) - np.median(costs)
        claims = np.maximum(
            excesses / (np.median(np.abs(excesses)) or 1.0), 1.0
        )  # a dear block has more to gain
        try:
            while labels and not is_overdue():
                self._improve(x, claims, self._of_solvers.choose(labels))
        finally:  # also if the time runs out meanwhile
            if not np.array_equal(x, bench.pool.points[0].x):
                bench.record(x)
        is_a_leap = gains(before, bench.pool.points[0].objective, tuned.mip_gap)
        self._pieces_since_a_leap = 0 if is_a_leap else self._pieces_since_a_leap + 1
        if not labels or self._skips > 2 * bench.blocks.count * len(self._widths):
            self._skips, self._exhausted = 0, bench.pool.points[:1]
        yield

    def _improve(self, x: Vector, claims: Vector, label: str) -> None:
        """With this solver, in the block that has waited longest for it."""
        bench, meter = self._bench, self._bench.local.budget.meter
        width = self._of_widths.choose(self._widths)
        visits, began, gain = self._visits[width, label], meter.seconds, 0.0
        chosen = np.array([(visits / claims).argmin()])
        visits[chosen] += 1
        for _ in range(width - 1):
            chosen = np.union1d(chosen, bench.sampler.rng.permutation(bench.blocks.neighbours(chosen))[:1])
        meter.charge(_SECONDS_A_LOOK)
        self._skips += 1
        if self._key(chosen, x) not in self._solved:
            self._skips = 0
            trial = self._trial(chosen, x)
            before = trial.point.objective
            if bench.solvers.run(label, trial):
                x[trial.window.columns], gain = trial.point.x, max(before - trial.point.objective, 0.0)
                bench.gains[label] = bench.gains.get(label, 0.0) + gain
            if trial.is_solved:
                self._solved.add(self._key(chosen, x))
        elif visits.min() < 1:  # that says nothing of a solver that has yet to see every block
            return
        seconds = max(meter.seconds - began, tuned.mip_start_seconds / 10)
        self._of_widths.note(width, gain, seconds)
        self._of_solvers.note(label, gain, seconds)
        self._seconds += seconds
        self._last_gain_at = self._seconds if gain else self._last_gain_at

    def _trial(self, chosen: Indices, x: Vector) -> Trial:
        return Trial(self._bench.windows.of(chosen, x, np.ones(self._bench.blocks.count, dtype=bool)))

    def _key(self, chosen: Indices, x: Vector) -> int:
        """It changes with any variable in a row that the blocks have a part in."""
        return hash((chosen.tobytes(), x[self._bench.blocks.surroundings(chosen)].tobytes()))


class Links(Move):
    """LP steps on the whole of the best point, which move all continuous links at once."""

    kind, name, variant = Kind.STRUCTURE, NAME, "links"

    def __init__(self, bench: Workbench, finisher: Finisher) -> None:
        self._pool, self._finish, self._last = bench.pool, finisher, math.inf

    def is_ready(self) -> bool:
        if (best := self._pool.best) is None:
            return False
        return math.isinf(self._last) or gains(self._last, best.objective, tuned.mip_gap)

    def run(self) -> Work:
        self._finish.roughly(self._pool.points[0].x, math.inf)
        self._last = self._pool.points[0].objective
        yield


class FirstStageToggle(Toggle):
    """Opens and closes parts of the first stage, and finishes all blocks at once.

    A sample fits its design to a few blocks, and so undervalues what only adds flexibility.
    """

    kind, name, variant = Kind.STRUCTURE, NAME, "first stage"

    def __init__(self, bench: Workbench, finisher: Finisher) -> None:
        super().__init__(finisher, bench.sampler, bench.local.budget.meter)
        self.start_seconds = tuned.block_seconds  # it starts better from blocks that have been improved
        self._is_first_stage = bench.blocks.is_first_stage

    @property
    def weight(self) -> float:
        """It changes all blocks at once."""
        return tuned.favour

    def _promise(self, x: Vector) -> Vector:
        return np.tile(1.0 * self._is_first_stage, (2, 1))
