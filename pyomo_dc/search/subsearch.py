"""The search itself, or one of its moves, as the solver of a small problem."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.dc.structure import Structure
from pyomo_dc.reductions.reduction import Reduction
from pyomo_dc.runtime.clock import OutOfTime
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.ledger import Ledger
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.parts import Parts
from pyomo_dc.search.results import Frame, Results
from pyomo_dc.search.scheduler import Scheduler
from pyomo_dc.search.task import Task

_SET_UP_SECONDS = 3e-3  # for the meter


class Subsearch:
    """It has no tree, and is `without` one move. `kinds` are those of the moves that it has met, by label."""

    def __init__(self, parts: Parts, moves_for: Callable[[Parts], list[Move]], without: str) -> None:
        self._outer, self._meter, self._rng = parts.task, parts.budget.meter, parts.rng
        self._moves_for, self._disabled = moves_for, parts.task.disabled_moves | {without}
        self.kinds: dict[str, Kind] = {}

    def meet_the_moves(self, evaluate: Evaluator, start: Vector) -> None:
        """Note the `kinds` that this problem has."""
        self._best(evaluate, start, math.inf, lambda parts, moves: iter(()))

    def by_all_moves(self, evaluate: Evaluator, start: Vector, seconds: float) -> Vector | None:
        return self._best(evaluate, start, seconds, self._turns)

    def by_one_move(self, evaluate: Evaluator, start: Vector, seconds: float, label: str) -> Vector | None:
        """After one run, if the problem has that move."""
        return self._best(evaluate, start, seconds, partial(self._one_run, label))

    def _best(
        self, evaluate: Evaluator, start: Vector, seconds: float, work: Callable[[Parts, list[Move]], Work]
    ) -> Vector | None:
        clock, outer, problem = self._meter.clock, self._outer, evaluate.problem
        if math.isfinite(clock.limit):
            clock = replace(clock, limit=clock.allow(seconds * tuned.block_overrun), started=clock.now())
        meter, results = Meter(clock, self._meter.is_repeatable), Results(clock)
        meter.charge(_SET_UP_SECONDS)
        results.enter(Frame(Reduction(problem), 1.0))
        task = Task(problem, start, solvers=outer.solvers, convex_only=outer.convex_only)
        task = replace(task, disabled_moves=self._disabled, seed=int(self._rng.integers(2**30)))
        with suppress(OutOfTime):
            parts = Parts(task, Structure(problem, clock), evaluate, meter, results)
            with closing(parts.solvers):
                results.admit(evaluate(start))
                moves = self._moves_for(parts)
                self.kinds |= {move.label: move.kind for move in moves}
                for _ in work(parts, moves):
                    if meter.seconds > seconds:
                        break
        self._meter.add(meter)
        return None if (best := results.pool.best) is None else best.x

    @staticmethod
    def _turns(parts: Parts, moves: Iterable[Move]) -> Work:
        scheduler = Scheduler(moves, Ledger(), parts.results, parts.budget)
        while scheduler.has_work and not scheduler.is_conclusive:
            yield from scheduler.turn()

    @staticmethod
    def _one_run(label: str, parts: Parts, moves: Iterable[Move]) -> Work:
        """A construction starts anywhere, as the start may be the optimum that it would find again."""
        for move in moves:
            if move.label == label and move.is_ready():
                if parts.results.pool.best or parts.sampler.chance():
                    parts.sampler.start = parts.sampler.random_point()
                yield from move.run()
