"""What a solve reports of its course: one record for each step, and the time that each move took."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from pyomo_dc.runtime.clock import Clock


@dataclass(frozen=True, slots=True)
class Step:
    """Objective and dual value are in the model's own sense and units."""

    objective: float
    violation: float  # the worst row's, scaled so that 1e-6 is its tolerance
    step_length: float
    dual_value: float | None  # of an SCMIP step; not a bound on the optimum
    seconds: float  # since the solve began
    kind: str
    feasible: bool
    improved: bool  # it gave the best point so far


class OutOfSteps(Exception):
    """The step limit has been reached."""


@dataclass
class History:
    clock: Clock
    max_steps: int | None = None
    on_step: Callable[[Step], None] | None = None
    steps: list[Step] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    calls: Counter[str] = field(default_factory=Counter)  # by move
    seconds: dict[str, float] = field(default_factory=dict)

    def append(self, step: Step) -> None:
        """Stamped with the present time."""
        self.steps.append(replace(step, seconds=self.clock.elapsed))
        if self.on_step is not None:
            self.on_step(self.steps[-1])

    @contextmanager
    def timing(self, move: str) -> Iterator[None]:
        started = self.clock.elapsed
        try:
            yield
        finally:
            self.count_calls(move, 1, self.clock.elapsed - started)

    def count_calls(self, move: str, calls: int, seconds: float) -> None:
        self.calls[move] += calls
        self.seconds[move] = self.seconds.get(move, 0.0) + seconds

    def check_limit(self) -> None:
        if self.max_steps is not None and len(self.steps) >= self.max_steps:
            raise OutOfSteps
