"""Deterministic time: an estimate of the seconds spent, which is the same in every run of a seed."""

from pyomo_dc.runtime.clock import Clock


class Meter:
    """Adds up estimates until a time limit first cuts work short. A run then no longer repeats anyway."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._estimate = 0.0
        self._clock_ahead_by: float | None = None

    @property
    def seconds(self) -> float:
        return self._estimate if self._clock_ahead_by is None else self.clock.elapsed - self._clock_ahead_by

    def charge(self, seconds: float) -> None:
        self._estimate += seconds

    def follow_the_clock(self, since: float | None = None) -> None:
        """From now on. `since` is when the work that was cut short began."""
        if self._clock_ahead_by is None:
            self._clock_ahead_by = (self.clock.elapsed if since is None else since) - self._estimate
