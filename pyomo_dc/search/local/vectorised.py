"""The tabu walk in NumPy: for nonlinear parts, and where the kernel in C was not compiled."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.local.model import ROUNDING, IntegerModel
from pyomo_dc.search.local.nonlinear import DIRECTIONS
from pyomo_dc.search.local.violations import LinearViolations, NonlinearViolations, Violations
from pyomo_dc.search.local.walk import (
    LOWEST_PRICE,
    TRADES_TRIED,
    WHEN_FEASIBLE,
    WHEN_PROMISING,
    WHEN_UNPROMISING,
    Walk,
)

_SHORTLIST = 40  # steps of each sign that are paired into swaps
_SECONDS_A_PART, _PARTS_EXPONENT = 2.5e-5, 1.3  # a fit to the time of an iteration, for the meter
_ITERATIONS_BETWEEN_LOOKS = 16  # at the clock
_FORBIDDEN = 1e30


class Candidates(NamedTuple):
    """Moves of one kind. A step is a variable's index to go up, or that plus the size to go down."""

    cost: Vector
    tabu: Vector  # _FORBIDDEN or more where the move is tabu, else zero
    steps: Callable[[int], Sequence[int]]


class VectorisedWalk(Walk):
    def __init__(
        self, model: IntegerModel, start: Vector, rng: np.random.Generator, wanted: float = math.inf
    ) -> None:
        super().__init__(model, start, rng, wanted)
        self._n, z = model.size, self.z
        self._free_again, self._gain = np.zeros(2 * self._n), np.zeros(2 * self._n)
        self._slots = LinearViolations(model.slots.rows, z) if model.table is not None else None
        self._penalties: list[Violations] = [LinearViolations(model.rows, z)] if len(model.rows.lower) else []
        self._penalties += (
            [NonlinearViolations(model, model.nonlinear)]
            if model.nonlinear and len(model.nonlinear.rows)
            else []
        )
        self._all_penalties = self._penalties + ([self._slots] if self._slots else [])
        self._group = model.groups.row[self.grouped]
        self._is_loose = np.tile(np.where(model.groups.row < 0, 0.0, np.inf), 2)
        self._group_effect = np.sign(DIRECTIONS * model.groups.weight).ravel()
        self._kinds: list[Callable[[Vector, Vector], Candidates]] = []
        self._kinds += [self._flips] if len(self.grouped) < self._n else []
        self._kinds += [self._one_hot_swaps if model.is_one_hot else self._swaps] if len(self.grouped) else []
        self._kinds += [self._trades] if model.trades.size else []
        self._kinds += [self._exchanges] if model.table is not None else []

    def run(self, iterations: int, seconds: float, meter: Meter, is_overdue: Callable[[], bool]) -> Vector:
        each = _SECONDS_A_PART * (len(self._kinds) + 2 * len(self._penalties)) ** _PARTS_EXPONENT
        self.iterations = iterations = min(iterations, math.ceil(seconds / each))
        meter.charge(iterations * each)
        best, best_value = None, math.inf
        tenures = 1 + self.rng.random((iterations, 2)) * [self.tenure, self.brief_tenure]
        for iteration, tenure in enumerate(tenures.tolist()):
            if (iteration + 1) % _ITERATIONS_BETWEEN_LOOKS == 0 and is_overdue():
                break
            value, gain = self._value_and_effects()
            if not any(penalty.violation.any() for penalty in self._all_penalties):
                if self._slots in self._all_penalties and self.is_permutation:
                    # Exchanges alone keep a permutation whole, and reach every other.
                    self._all_penalties, self._kinds = self._penalties, [self._exchanges]
                if value < best_value - ROUNDING:
                    best, best_value = self.z.copy(), value
                factor, record = WHEN_FEASIBLE, best_value - value - ROUNDING
            else:
                # Where the objective is no better than the best, feasibility would gain nothing.
                is_promising = value < min(best_value, self.target) - ROUNDING
                factor, record = WHEN_PROMISING if is_promising else WHEN_UNPROMISING, -math.inf
            self.price = min(max(factor * self.price, LOWEST_PRICE), self.highest_price)
            gain = gain + self.tie_breaks
            self._gain = gain.ravel()
            for penalty in self._penalties:
                gain = gain + self.price * penalty.change
            tabu = np.where(self._free_again > iteration, _FORBIDDEN, 0.0)
            for step in self._choose(gain.ravel(), tabu, record):
                self._take(step)
                self.tie_breaks[step % self._n] = self.ageing * (iteration + 1)
                is_brief = step < self._n and self.model.groups.row[step] >= 0
                self._free_again[(step + self._n) % (2 * self._n)] = iteration + 1 + tenure[int(is_brief)]
        return self.z if best is None else best

    def _value_and_effects(self) -> tuple[float, Vector]:
        """The objective here, and each step's effect on it."""
        for penalty in self._all_penalties:
            penalty.refresh(self.z, self.weight_growth)
        value, gain = self.value, DIRECTIONS * self.gradient + self.own_cost
        if self.model.nonlinear is None:
            return value, gain
        curved, effects = self.model.nonlinear.value_and_effects(self.model.embed(self.z))
        return value + curved, gain + effects

    def _choose(self, cost: Vector, tabu: Vector, record: float) -> Sequence[int]:
        """The cheapest move. A tabu one counts only if it beats the best point."""
        lowest = math.inf
        steps: Sequence[int] = ()
        for kind in self._kinds:
            moves = kind(cost, tabu)
            if not moves.cost.size:
                continue
            choice = int(moves.cost.argmin())
            price = moves.cost.flat[choice]
            if price >= record:
                masked = moves.cost + moves.tabu
                choice = int(masked.argmin())
                price = masked.flat[choice]
            if price < lowest:
                lowest, steps = price, moves.steps(choice)
        return steps

    def _take(self, step: int) -> None:
        model = self.model
        j, direction = (step, 1.0) if step < self._n else (step - self._n, -1.0)
        self.value += direction * self.gradient[j] + self.half_diagonal[j]
        self.z[j] += direction
        model.couplings.add_row(j, direction, self.gradient)
        self.own_cost[0, j] = self.half_diagonal[j] if self.z[j] < model.upper[j] else np.inf
        self.own_cost[1, j] = self.half_diagonal[j] if self.z[j] > model.lower[j] else np.inf
        if direction > 0 and model.is_one_hot and model.groups.row[j] >= 0:
            self.holder[model.groups.row[j]] = j
        for penalty in self._all_penalties:
            penalty.step(j, direction)

    def _with_slots(self, cost: Vector) -> Vector:
        return cost if self._slots is None else cost + self.price * self._slots.change.ravel()

    def _flips(self, cost: Vector, tabu: Vector) -> Candidates:
        cost = self._with_slots(cost) + self._is_loose if len(self.grouped) else cost
        return Candidates(cost, tabu, lambda step: (step,))

    def _trades(self, cost: Vector, tabu: Vector) -> Candidates:
        """One variable up and another down, which keeps a tight knapsack row where single steps cannot."""
        trades, n = self.model.trades, self._n
        first = self.rng.integers(max(trades.shape[1] - TRADES_TRIED, 0) + 1)
        up, down = trades[:, first : first + TRADES_TRIED]
        gain = self._gain[up] + self._gain[down + n]
        is_open = gain < np.inf
        up, down = up[is_open], down[is_open]
        total = gain[is_open] - self.model.couplings.at(up, down)
        for penalty in self._penalties:
            total += self.price * penalty.change_by_pairs(up, down)
        return Candidates(total, tabu[up] + tabu[down + n], lambda k: (up[k], down[k] + n))

    def _one_hot_swaps(self, cost: Vector, tabu: Vector) -> Candidates:
        """A group changes its choice."""
        cost, up, leaving = self._with_slots(cost), self.grouped, self.holder[self._group]
        down = leaving + self._n
        total = cost[up] + cost[down] - self.model.couplings.at(up, leaving)
        return Candidates(total, tabu[up] + tabu[down], lambda k: (down[k], up[k]))

    def _swaps(self, cost: Vector, tabu: Vector) -> Candidates:
        """Two steps that cancel in their group's row, out of the most promising."""
        n, group = self._n, self.model.groups.row
        ranking = cost + tabu
        plus, minus = (_smallest(ranking, (self._group_effect == sign) & (cost < np.inf)) for sign in (1, -1))
        i, j = (plus % n)[:, None], minus % n
        signs = np.where(plus < n, 1.0, -1.0)[:, None] * np.where(minus < n, 1.0, -1.0)
        total = cost[plus][:, None] + cost[minus] + signs * self.model.couplings.at(i, j)
        total[(group[i] != group[j]) | (i == j)] = np.inf
        width = len(minus)
        return Candidates(
            total, tabu[plus][:, None] + tabu[minus], lambda k: (plus[k // width], minus[k % width])
        )

    def _exchanges(self, cost: Vector, tabu: Vector) -> Candidates:
        """Two groups trade slots: group a takes `new[a, b]`, which is in the slot of group b."""
        model, slots, old, n = self.model, self._slots, self.holder, self._n
        assert model.table is not None and slots is not None
        slot, weight, at = model.slots.row[old], model.slots.weight, model.couplings.at
        new = model.table[:, slot]
        half = cost[new] + cost[old + n] - at(new, old[:, None]) - at(new, old)
        if not self.is_permutation:
            after = slots.excess(slot, slots.activity[slot] - weight[old] + weight[new])
            half += (self.price * slots.weights[slot]) * (after - slots.violation[slot])
        half[(new < 0) | (slot[:, None] == slot)] = np.inf
        total = half + half.T + at(new, new.T) + at(old[:, None], old)
        returning, count = tabu[new], len(old)

        def steps(k: int) -> Sequence[int]:
            a, b = divmod(k, count)
            return old[a] + n, old[b] + n, new[a, b], new[b, a]

        return Candidates(total, np.minimum(returning, returning.T), steps)


def _smallest(values: Vector, eligible: np.ndarray) -> Indices:
    chosen = eligible.nonzero()[0]
    return (
        chosen[values[chosen].argpartition(_SHORTLIST)[:_SHORTLIST]] if len(chosen) > _SHORTLIST else chosen
    )
