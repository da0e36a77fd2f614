"""Which solver to try next on a block. Blocks differ in their data, but the same solvers suit them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from pyomo_dc.search.parameters import tuned

Arm = TypeVar("Arm", bound=Hashable)

_LEAST_GAIN = 1e-12  # with no gains at all, the solvers share the time evenly


@dataclass
class _Record:
    gain: float = 0.0  # this and the next fade with each try
    seconds: float = 0.0
    all_seconds: float = 0.0


class Bandit:
    """It takes the highest recent gain per second, with a bonus for those that have had little time."""

    def __init__(self) -> None:
        self._records: defaultdict[Hashable, _Record] = defaultdict(_Record)
        self._usual_gain = 0.0

    def choose(self, arms: Iterable[Arm]) -> Arm:
        return max(arms, key=self._promise)

    def note(self, arm: Hashable, gain: float, seconds: float) -> None:
        record, (kept, kept_of_all) = self._records[arm], tuned.block_memory
        record.gain, record.seconds = kept * record.gain + gain, kept * record.seconds + seconds
        record.all_seconds += seconds
        self._usual_gain = kept_of_all * self._usual_gain + (1 - kept_of_all) * gain

    def _promise(self, arm: Hashable) -> float:
        record, least = self._records[arm], tuned.mip_start_seconds
        bonus = (tuned.block_curiosity * self._usual_gain + _LEAST_GAIN) / (record.all_seconds + least)
        return record.gain / (record.seconds + least) + bonus
