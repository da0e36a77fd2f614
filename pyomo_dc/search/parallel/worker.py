"""What runs in a worker: a search that goes on in short rounds.

It is kept between rounds under the run's key, so the problem travels only to a worker that lacks it.
"""

import contextlib
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_dc.algebra.points import Point
from pyomo_dc.dc.structure import Structure
from pyomo_dc.proof.evidence import Listener
from pyomo_dc.runtime.clock import Clock, OutOfTime
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.context import Context
from pyomo_dc.search.history import History, Step
from pyomo_dc.search.moves.branch_and_bound import BranchAndBound
from pyomo_dc.search.moves.catalogue import moves_for
from pyomo_dc.search.scheduler import Scheduler
from pyomo_dc.search.task import Task

_ROUND_SECONDS = 0.4  # long beside the cost of a message, and short beside a search
_LONGEST_IDLE = 10.0  # seconds


@dataclass
class Round:
    """What a worker did in one round."""

    points: list[Point] = field(default_factory=list)  # those new to its pool
    steps: list[Step] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    calls: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)


class _Worker:
    """It only finds points. The tree and the proofs are the caller's."""

    def __init__(self, task: Task, clock: Clock) -> None:
        meter, structure = Meter(clock), Structure(task.problem, clock)
        meter.follow_the_clock()  # a parallel run never repeats anyway
        task = replace(task, disabled_moves=task.disabled_moves | {BranchAndBound.name})
        self.context = Context(task, structure, meter, History(clock), Listener())
        self._scheduler = Scheduler(self.context, moves_for(self.context))

    def run(self, shared: Sequence[Point]) -> Round:
        clock, pool, history = self.context.clock, self.context.pool, self.context.history
        for point in shared:
            pool.offer(point)
        found: list[Point] = []
        ends_at = min(clock.elapsed + _ROUND_SECONDS, clock.limit)
        while (left := ends_at - clock.elapsed) > 0:
            kept = pool.points
            with contextlib.suppress(OutOfTime), np.errstate(all="ignore"):
                if not self._scheduler.take_turn():  # another worker's point may help
                    time.sleep(left)
            found += [point for point in pool.points if point not in kept]
        finished = Round(
            found, history.steps[:], history.failures[:], dict(history.calls), dict(history.seconds)
        )
        for part in (history.steps, history.failures, history.calls, history.seconds):
            part.clear()
        return finished


_idle_workers: list[tuple[str, _Worker, threading.Timer]] = []
_lock = threading.Lock()


def search_for_a_round(
    key: str, ticket: str, shared: Sequence[Point], seconds_left: float, task: Task | None
) -> Round | None:
    """None asks for the task."""
    if (worker := _take(key)) is None:
        if task is None:
            return None
        with np.errstate(all="ignore"):
            worker = _Worker(task, Clock.start(seconds_left))
    finished = worker.run(shared)
    if worker.context.clock.remaining > 0:
        _keep(key, worker)
    else:
        worker.context.solvers.close()
    return finished


def forget(key: str, ticket: str) -> None:
    """Drop this run's search."""
    while (worker := _take(key)) is not None:
        worker.context.solvers.close()


def _take(key: str) -> _Worker | None:
    with _lock:
        position = next((i for i, (own_key, _, _) in enumerate(_idle_workers) if own_key == key), None)
        if position is None:
            return None
        _, worker, expiry = _idle_workers.pop(position)
    expiry.cancel()
    return worker


def _keep(key: str, worker: _Worker) -> None:
    """For a while only, since the caller may be gone before it can say that the run is over."""
    expiry = threading.Timer(_LONGEST_IDLE, forget, (key, ""))
    expiry.daemon = True
    with _lock:
        _idle_workers.append((key, worker, expiry))
    expiry.start()
