"""How long a piece of work may take. The time limit has no say, so a longer run extends a shorter one."""

from collections.abc import Callable

from pyomo_dc.algebra.problem import Problem
from pyomo_dc.backends.protocol import Outcome, Verdict
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.parameters import tuned


class Budget:
    """Its methods take the seconds for a problem of modest size, a few seconds into a solve."""

    def __init__(self, meter: Meter, problem: Problem) -> None:
        self.meter, self.size = meter, problem.size + len(problem.rows)
        self.bulk = max(1.0, self.size / tuned.modest_size)
        self._scale = self.bulk**tuned.size_exponent

    def slice(self, seconds: float) -> float:
        """The seconds for work that can stop at any time. They grow with the root of the time spent."""
        ramp = (self.meter.seconds / (tuned.ramp_seconds * self._scale)) ** 0.5
        return seconds * self._scale * max(ramp, tuned.first_ramp)

    def allowance(self, seconds: float) -> float:
        """The seconds for a solve that is worth little unless it ends."""
        return max(seconds * self._scale, self.slice(seconds))

    def deadline(self, seconds: float) -> Callable[[], bool]:
        """A test of whether so many seconds have passed from now."""
        end = self.meter.seconds + seconds
        return lambda: self.meter.seconds > end or self.is_used_up()

    def is_used_up(self) -> bool:
        return self.meter.clock.remaining < 0


class Backoff:
    """A factor on the limits of a MIP, which grows while solves end with nothing."""

    def __init__(self) -> None:
        self.factor = 1.0

    def note(self, outcome: Outcome) -> None:
        is_too_short = outcome.x is None and outcome.verdict is Verdict.LIMIT
        self.factor = max(self.factor * (tuned.backoff if is_too_short else tuned.backoff**-0.25), 1.0)
