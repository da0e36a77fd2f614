"""Building a point block by block: a moving window along a chain, or scenarios after a sample."""

import math

import numpy as np

from pyomo_dc.algebra.arrays import Indices
from pyomo_dc.algebra.points import Point
from pyomo_dc.search.blocks.assembly import Assembly
from pyomo_dc.search.blocks.workbench import NAME, Workbench
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.results import Draft
from pyomo_dc.search.task import Task


class Sweep(Move):
    """Workers join the caller's first run. A later one mends the nearest miss, or has another sample."""

    kind, name, variant = Kind.STRUCTURE, NAME, "sweep"

    def __init__(self, bench: Workbench, task: Task) -> None:
        self._bench, self._blocks, self._rng = bench, bench.blocks, bench.sampler.rng
        self._seed, self._is_for_a_worker, self._drafts = (
            task.seed,
            task.is_for_a_worker,
            bench.local.results.frame.drafts,
        )
        self._has_a_first_stage, self.start_seconds = (
            bool(self._blocks.is_first_stage.any()),
            tuned.block_seconds,
        )
        self._runs, self._sample_size = 0, 1
        self._assembly: Assembly | None = None  # of the latest run

    def is_ready(self) -> bool:
        has_a_point = self._bench.pool.best is not None
        if self._is_for_a_worker and not self._runs:
            return self._has_a_first_stage if has_a_point else bool(self._drafts)
        return self._has_a_first_stage or not (has_a_point and self._runs)

    def is_urgent(self) -> bool:
        """On a bulky problem, or with no point for a while, moves on the whole would only hold it up."""
        budget, assembly, blocks = self._bench.local.budget, self._assembly, self._blocks
        is_failing = (
            assembly and assembly.failures.sum() > tuned.block_failures + assembly.is_settled.sum() / 2
        )
        if self._runs or is_failing or blocks.count < tuned.many_blocks:
            return False
        if self._bench.pool.best is None:
            return budget.bulk > tuned.bulk_for_blocks or budget.meter.seconds > tuned.dive_seconds
        return budget.bulk > tuned.bulk_for_blocks and self._has_a_first_stage and not self._is_for_a_worker

    def run(self) -> Work:
        bench, count, leader = self._bench, self._blocks.count, self._bench.pool.leader
        self._assembly = assembly = Assembly(bench, bench.sampler.start if leader is None else leader.x)
        is_first, is_worth_it = not (self._runs or self._is_for_a_worker), True
        order = np.roll(np.arange(count), 0 if is_first else self._rng.integers(count))
        order = self._rng.permutation(count) if self._has_a_first_stage else order
        if is_first:
            if self._has_a_first_stage:
                yield from self._first_stage_on_growing_samples(assembly, order)
        elif bench.pool.best is not None:
            most = tuned.sample_growth * self._sample_size + self._runs
            is_worth_it = self._moves_the_first_stage(
                assembly, order[: round(bench.sampler.log_uniform((1, most)))]
            )
        elif self._runs:
            assembly.settle_what_holds()
        if is_worth_it:
            yield from self._settle(assembly, order, bench.pool.best)
        self._drafts.clear()
        self._runs += 1

    def _first_stage_on_growing_samples(self, assembly: Assembly, order: Indices) -> Work:
        """While that changes it, and has cost less than a sweep. Each starts from the one before."""
        budget = self._bench.local.budget
        seconds = tuned.sample_seconds_a_block * len(order)
        is_overdue = budget.deadline(min(seconds, tuned.share_of_samples * budget.meter.clock.remaining))
        while self._moves_the_first_stage(assembly, order[: self._sample_size]):
            if is_overdue() or self._sample_size >= len(order):
                break
            yield
            self._sample_size = math.ceil(self._sample_size * tuned.sample_growth)
            sample = order[: self._sample_size]
            for block in sample[~assembly.is_settled[sample], None]:
                assembly.settle_next(block)

    def _moves_the_first_stage(self, assembly: Assembly, sample: Indices) -> bool:
        is_shared, sample = self._blocks.is_first_stage, np.sort(sample)
        before, trial = assembly.x[is_shared], assembly.trial(sample)
        seconds = tuned.sample_seconds * math.sqrt(self._blocks.count * len(sample) * (1 + self._runs / 4))
        self._bench.solvers.solve_thoroughly(trial, seconds, len(sample))
        assembly.take(trial, sample)
        return not np.allclose(assembly.x[is_shared], before, tuned.mip_gap, tuned.mip_gap)

    def _settle(self, assembly: Assembly, order: Indices, rival: Point | None) -> Work:
        """It is given up once the blocks so far show that it will not beat the rival."""
        bench = self._bench
        at_first, to_do = bench.local.evaluate.objective(assembly.x), (~assembly.is_settled).sum()
        is_shared = not self._runs and (rival is None or not self._is_for_a_worker)
        while not assembly.has_failed:
            for owner, draft in self._drafts.copy().items():
                if is_shared and owner != self._seed:
                    assembly.learn_from(draft)
            is_overdue = bench.new_deadline()
            try:
                while len(waiting := order[~assembly.is_settled[order]]) and not is_overdue():
                    assembly.settle_next(waiting)
            finally:  # also if the time runs out meanwhile
                point = bench.record(assembly.x)
            if not len(waiting):
                if point.is_feasible:
                    return
                assembly.reopen_broken_rows()
            done = to_do - len(waiting)
            expected = at_first + (point.objective - at_first) * to_do / max(done, 1)
            if rival is not None and done >= tuned.race_length and expected > rival.objective:
                return
            if is_shared:
                self._drafts[self._seed] = Draft(assembly.x.copy(), assembly.is_settled.copy())
            yield
