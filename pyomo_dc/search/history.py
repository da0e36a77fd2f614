"""What a solve reports of its course: one record for each step, and the time that each move took."""

from collections import Counter
from dataclasses import dataclass, field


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


@dataclass
class History:
    steps: list[Step] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    calls: Counter[str] = field(default_factory=Counter)  # by move
    seconds: dict[str, float] = field(default_factory=dict)

    def count_calls(self, move: str, calls: int, seconds: float) -> None:
        self.calls[move] += calls
        self.seconds[move] = self.seconds.get(move, 0.0) + seconds
