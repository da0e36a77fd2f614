"""Building a point block by block: a moving window along a chain, or scenarios after a sample."""

import math

import numpy as np

from pyomo_dc.algebra.arrays import Indices
from pyomo_dc.algebra.points import gains
from pyomo_dc.search.blocks.assembly import Assembly
from pyomo_dc.search.blocks.workbench import NAME, Workbench
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.results import Draft


class _Sweep(Move):
    """With a `seed` it shares its blocks with the sweeps of other workers."""

    kind, name, variant = Kind.STRUCTURE, NAME, "sweep"

    def __init__(self, bench: Workbench, seed: int | None = None) -> None:
        self._bench, self._blocks, self._pool, self._seed = bench, bench.blocks, bench.pool, seed
        self._drafts, self.start_seconds = bench.local.results.frame.drafts, tuned.block_seconds
        self._is_winning: bool | None = None  # until there is a point to compare with
        self._has_a_first_stage = bool(self._blocks.is_first_stage.any())

    def _new_assembly(self) -> Assembly:
        leader = self._pool.leader
        return Assembly(self._bench, self._bench.sampler.start if leader is None else leader.x)

    def _random_order(self) -> Indices:
        """Scenarios in any order, and a chain from any block on."""
        rng, count = self._bench.sampler.rng, self._blocks.count
        return (
            rng.permutation(count)
            if self._has_a_first_stage
            else np.roll(np.arange(count), rng.integers(count))
        )

    def _moves_the_first_stage(self, assembly: Assembly, sample: Indices, effort: float = 1.0) -> bool:
        is_shared, sample = self._blocks.is_first_stage, np.sort(sample)
        before, trial = assembly.x[is_shared], assembly.trial(sample)
        seconds = tuned.sample_seconds * math.sqrt(self._blocks.count * len(sample) * effort)
        self._bench.solvers.solve_thoroughly(trial, seconds, len(sample))
        assembly.take(trial, sample)
        return not np.allclose(assembly.x[is_shared], before, tuned.mip_gap, tuned.mip_gap)

    def _settle(self, assembly: Assembly, order: Indices) -> Work:
        """It is given up once the blocks so far show that it will not beat the best point."""
        rival, objective = self._pool.best, self._bench.local.evaluate.objective
        at_first, is_to_do = objective(assembly.x), ~assembly.is_settled
        while not assembly.has_failed:
            is_overdue = self._bench.new_deadline()
            self._exchange_drafts(assembly)
            try:
                while not (assembly.is_settled.all() or assembly.has_failed or is_overdue()):
                    assembly.settle_next(order[~assembly.is_settled[order]])
            finally:  # also if the time runs out meanwhile
                point = self._bench.record(assembly.x, is_whole=bool(assembly.is_settled.all()))
            if assembly.is_settled.all():
                if point.is_feasible:
                    return
                assembly.reopen_broken_rows()
            done = (is_to_do & assembly.is_settled).sum()
            expected = at_first + (point.objective - at_first) * is_to_do.sum() / max(done, 1)
            if best := rival or self._pool.best:
                self._is_winning = gains(best.objective, expected, tuned.clear_win)
            if rival is not None and done >= tuned.race_length and expected > rival.objective:
                if not self._has_a_first_stage or assembly.improver or not self._bench.solvers.trees:
                    return
                # Quick first points may be all that is wrong with this first stage.
                assembly.improver, assembly.is_settled = [*self._bench.solvers.trees][-1], ~is_to_do
            yield

    def _exchange_drafts(self, assembly: Assembly) -> None:
        if self._seed is not None:
            for owner, draft in self._drafts.copy().items():  # other threads write to it
                if owner != self._seed:
                    assembly.learn_from(draft)
            self._drafts[self._seed] = Draft(assembly.x.copy(), assembly.is_settled.copy())


class FirstSweep(_Sweep):
    """The caller's one run from the first block on, or from a sample."""

    _assembly: Assembly | None = None

    def is_ready(self) -> bool:
        return not self._bench.has_swept

    def is_urgent(self) -> bool:
        """On a bulky problem, or while there is no point or a poor one, other moves would only hold it up."""
        budget, is_struggling = self._bench.local.budget, self._assembly and self._assembly.is_struggling
        is_bulky = budget.bulk > tuned.bulk_for_blocks
        if self._blocks.count < tuned.many_blocks or is_struggling:
            return False
        if self._blocks.is_coupling.any():  # even shares of these rows give a poor point
            return is_bulky and self._pool.best is None
        if self._is_winning is None:  # a walk's first point says little, unless all variables are integers
            is_open = self._pool.best is None or self._bench.local.problem.continuous.any()
            return bool(is_open and (is_bulky or budget.meter.seconds > tuned.dive_seconds))
        return self._is_winning or (is_bulky and self._has_a_first_stage)

    def run(self) -> Work:
        """It is from the start, as a walk's first point may have its links anywhere."""
        self._assembly = assembly = Assembly(self._bench, self._bench.sampler.start)
        order = self._random_order() if self._has_a_first_stage else np.arange(self._blocks.count)
        if self._has_a_first_stage:
            yield from self._choose_on_growing_samples(assembly, order)
        yield from self._settle(assembly, order)
        self._bench.has_swept = True
        self._drafts.clear()

    def _choose_on_growing_samples(self, assembly: Assembly, order: Indices) -> Work:
        """While that changes the first stage, and has cost less than a sweep."""
        bench, budget = self._bench, self._bench.local.budget
        seconds = tuned.sample_seconds_a_block * len(order)
        is_overdue = budget.deadline(min(seconds, tuned.share_of_samples * budget.meter.clock.remaining))
        while self._moves_the_first_stage(assembly, order[: bench.sample_size]):
            if is_overdue() or bench.sample_size >= len(order):
                break
            yield
            bench.sample_size = math.ceil(bench.sample_size * tuned.sample_growth)
            for block in order[: bench.sample_size]:
                if not assembly.is_settled[block]:
                    assembly.settle_next(np.array([block]))


class JoiningSweep(_Sweep):
    """A worker's share of the caller's first sweep."""

    def is_ready(self) -> bool:
        return bool(self._drafts) and self._pool.best is None and not self._bench.has_swept

    is_urgent = is_ready

    def run(self) -> Work:
        for _ in self._settle(self._new_assembly(), self._random_order()):
            if self._pool.best is not None:
                break
            yield
        self._bench.has_swept = True


class LaterSweep(_Sweep):
    """Mends the nearest miss or, once there is a point, tries the first stage of another sample."""

    _runs = 0

    def __init__(self, bench: Workbench, is_for_a_worker: bool) -> None:
        super().__init__(bench)
        self._is_for_a_worker = is_for_a_worker
        self.start_seconds = tuned.sample_seconds_a_block * bench.blocks.count / 2

    def is_ready(self) -> bool:
        if self._pool.best is None:
            return self._bench.has_swept
        return self._has_a_first_stage and (self._bench.has_swept or self._is_for_a_worker)

    def run(self) -> Work:
        assembly, order, self._runs = self._new_assembly(), self._random_order(), self._runs + 1
        if self._pool.best is None:
            assembly.settle_what_holds()
        else:
            size = self._bench.sampler.log_uniform((1, 2 * self._bench.sample_size + self._runs))
            if not self._moves_the_first_stage(assembly, order[: round(size)], effort=1 + self._runs / 4):
                return
        yield from self._settle(assembly, order)
