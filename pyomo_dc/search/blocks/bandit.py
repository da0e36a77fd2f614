"""Which solver to try next on a block. Blocks differ in their data, but the same solvers suit them."""

import math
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
    """For improving: the highest recent gain per second, with a bonus for those that have had little time."""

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


@dataclass
class _Form:
    seconds: float = 0.0
    points: int = 0
    regret: float = 0.0  # summed over its races: how far it was behind the winner, as a share
    races: int = 0


class Ranking:
    """For first points: by the seconds that one takes, which count more the poorer it has been in races."""

    def __init__(self) -> None:
        self._forms: defaultdict[str, _Form] = defaultdict(_Form)

    def sorted(self, labels: Iterable[str], most_seconds: float = math.inf) -> list[str]:
        """Those that take more than `most_seconds` for a point come last, by their speed alone."""
        return sorted(labels, key=lambda label: (max(self._seconds(label), most_seconds), self._cost(label)))

    def note(self, label: str, points: int, seconds: float) -> None:
        self._forms[label].seconds += seconds
        self._forms[label].points += points

    def note_a_race(self, objectives: dict[str, float]) -> None:
        for label, objective in objectives.items():
            least = min(objectives.values())
            self._forms[label].regret += (objective - least) / (max(abs(objective), abs(least)) or 1.0)
            self._forms[label].races += 1

    def _seconds(self, label: str) -> float:
        form = self._forms[label]
        return (form.seconds + tuned.mip_start_seconds) / (form.points + 0.3)

    def _cost(self, label: str) -> float:
        form = self._forms[label]
        return self._seconds(label) * (
            1 + tuned.weight_of_regret * (form.regret / form.races if form.races else 1)
        )
