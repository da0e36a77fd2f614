"""Hands each step's point to the pool, the history and the proof."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.proof.evidence import Improved, Listener
from pyomo_dc.search.history import History, Step
from pyomo_dc.search.pool import Pool
from pyomo_dc.search.task import Task


@dataclass(frozen=True)
class Recorder:
    """Lets `Settled` and `OutOfSteps` through, so that no loop has to pass them up."""

    pool: Pool
    history: History
    proof: Listener
    task: Task

    def record(
        self, kind: str, point: Point, origin: Vector | None = None, dual: float | None = None
    ) -> Point:
        """Note a step from `origin` to `point`."""
        length = 0.0 if origin is None else float(np.linalg.norm((point.x - origin) * self.task.units))
        objective = point.objective / self.task.objective_factor
        dual = None if dual is None else dual / self.task.objective_factor
        self._enter(
            Step(objective, point.violation, length, dual, 0.0, kind, point.is_feasible, False), point, origin
        )
        return point

    def merge(self, steps: Sequence[Step], points: Sequence[Point]) -> None:
        """Take over a worker's steps, with the points that its pool kept."""
        kept = {point.objective / self.task.objective_factor: point for point in points}
        for step in steps:
            self._enter(step, kept.pop(step.objective, None) if step.feasible else None, None)

    def admit(self, point: Point, origin: Vector | None = None) -> None:
        """Keep a point that is no step of this search."""
        previous = self.pool.best
        self.pool.offer(point)
        if point is self.pool.best:
            origin = origin if previous is None else previous.x
            self.proof.submit(Improved(point, point.x if origin is None else point.x - origin))

    def _enter(self, step: Step, point: Point | None, origin: Vector | None) -> None:
        previous = self.pool.best
        if point is not None:
            self.admit(point, origin)
        improved = point is not None and point is self.pool.best and point.beats(previous)
        self.history.append(replace(step, improved=improved))
        self.proof.stop_if_settled()
        self.history.check_limit()
