"""Finding a first point for a window, by the solver that has done so best."""

import math
from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass

from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.blocks.solvers import Trial, WindowSolvers
from pyomo_dc.search.parameters import tuned

_LEADERS = 3
_PRIOR_POINTS = 0.3  # of a solver that has not run


@dataclass
class _Record:
    seconds: float = 0.0
    points: int = 0
    regret: float = 0.0  # summed over its races: how far it was behind the winner, as a share
    races: int = 0


class Ranking:
    """Solvers by the seconds that a point takes, which count more the poorer it has been in races."""

    def __init__(self) -> None:
        self._records: defaultdict[str, _Record] = defaultdict(_Record)

    def sorted(self, labels: Iterable[str], most_seconds: float = math.inf) -> list[str]:
        """Those that take more than `most_seconds` for a point come last, by their speed alone."""
        return sorted(labels, key=lambda label: (max(self.seconds(label), most_seconds), self._cost(label)))

    def note(self, label: str, points: int, seconds: float) -> None:
        self._records[label].seconds += seconds
        self._records[label].points += points

    def note_a_race(self, objectives: dict[str, float]) -> None:
        for label, objective in objectives.items():
            least = min(objectives.values())
            self._records[label].regret += (objective - least) / (max(abs(objective), abs(least)) or 1.0)
            self._records[label].races += 1

    def seconds(self, label: str) -> float:
        record = self._records[label]
        return (record.seconds + tuned.mip_start_seconds) / (record.points + _PRIOR_POINTS)

    def _cost(self, label: str) -> float:
        record = self._records[label]
        regret = record.regret / record.races if record.races else 1.0
        return self.seconds(label) * (1 + tuned.weight_of_regret * regret)


class FirstPoints:
    """All solvers race on the first window, and ever fewer on the second, the fourth and so on."""

    def __init__(self, solvers: WindowSolvers, meter: Meter) -> None:
        self._solvers, self._meter, self._ranking, self._windows = solvers, meter, Ranking(), 0
        self.lead_is_local = False  # the best is a move, whose time is in proportion to a window

    def find(self, trial: Trial, waiting: int, blocks: int = 1, effort: float = 1.0) -> None:
        """Tries the solvers in their rank, until one has a new point."""
        self._windows += 1
        labels, trees = self._solvers.builders(trial), self._solvers.trees
        labels = self._ranking.sorted(labels, affordable := self._affordable_seconds(labels, waiting))
        self.lead_is_local = trees.keys().isdisjoint(labels[:1])
        if blocks > 1:
            labels = labels[:1]
        elif len(field := self._field(labels, affordable)) > 1:
            labels = (
                []
                if self._race_settles(field, trial, effort)
                else [label for label in labels if label not in field]
            )
        tree = [label for label in labels if label in trees][:1]  # it alone can tell that there is no point
        for label in list(dict.fromkeys([*labels[:1], *tree, *labels]))[: tuned.block_tries]:
            if self._settles(label, trial, effort, blocks):
                return

    def _affordable_seconds(self, labels: list[str], waiting: int) -> float:
        """A block's even share of the time left; or more, while the quickest could easily do the rest."""
        remaining, quickest = (
            self._meter.clock.remaining,
            min(map(self._ranking.seconds, labels), default=0.0),
        )
        seconds = tuned.share_of_a_sweep * remaining
        is_near_the_end = remaining < tuned.last_share * self._meter.clock.limit
        return max(seconds / waiting, 0.0 if is_near_the_end else seconds / 3 - waiting * quickest)

    def _field(self, labels: list[str], affordable: float) -> list[str]:
        """The leaders go on racing, as a few windows can mislead, unless they are slow or time is short."""
        if self._windows.bit_count() != 1:
            return []
        if (count := len(labels) // self._windows) > 1:
            return labels[:count]
        most = min(affordable, tuned.block_piece_seconds)
        return [label for label in labels[:_LEADERS] if self._ranking.seconds(label) <= most]

    def _race_settles(self, labels: list[str], trial: Trial, effort: float) -> bool:
        finishers = {}
        for label in labels:
            if self._settles(label, rival := copy(trial), effort):
                if not rival.point.is_feasible:
                    trial.is_solved = True
                    return True
                finishers[label] = rival.point
        self._ranking.note_a_race({label: point.objective for label, point in finishers.items()})
        for point in finishers.values():
            trial.offer(point.x)
        return bool(finishers)

    def _settles(self, label: str, trial: Trial, effort: float, blocks: int = 1) -> bool:
        """Whether the solver has a new point, or has shown that there is none."""
        began = self._meter.seconds
        is_done = self._solvers.run(label, trial, effort) or trial.is_solved
        self._ranking.note(label, blocks * is_done, self._meter.seconds - began)
        return is_done
