"""The time by which a search shares out its work: the clock's, or an estimate that repeats with the seed."""

import math

from pyomo_dc.runtime.clock import Clock


class Meter:
    """Adds up estimates of work until a solver runs out of time. With a time limit it reads the clock.

    One that `is_repeatable` never does, and asks solvers to count nodes and iterations in place of seconds.
    """

    def __init__(self, clock: Clock, is_repeatable: bool = False) -> None:
        self.clock, self.is_repeatable = clock, is_repeatable
        self._estimate = 0.0
        self._clock_ahead_by = 0.0 if math.isfinite(clock.limit) else None

    @property
    def seconds(self) -> float:
        return self._estimate if self._clock_ahead_by is None else self.clock.elapsed - self._clock_ahead_by

    def charge(self, seconds: float) -> None:
        self._estimate += seconds

    def add(self, inner: "Meter") -> None:
        """Charge the seconds of a part of the work, unless the clock has counted them."""
        if self._clock_ahead_by is None:
            self.charge(inner.seconds)

    def follow_the_clock(self, since: float | None = None) -> None:
        """From now on. `since` is when the work that was cut short began."""
        if self._clock_ahead_by is None and not self.is_repeatable:
            self._clock_ahead_by = (self.clock.elapsed if since is None else since) - self._estimate
