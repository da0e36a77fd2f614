"""One tabu walk: always take the cheapest move that does not undo a recent one."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector
from pyomo_dc.search.local.model import ROUNDING, IntegerModel
from pyomo_dc.search.local.nonlinear import DIRECTIONS
from pyomo_dc.search.local.violations import LinearViolations, NonlinearViolations, Violations

_SHORTLIST = 40  # steps of each sign that are paired into swaps
_TRADES_TRIED = 1500  # in one iteration, which then costs about as much as the other kinds of move
_SECONDS_A_PART, _PARTS_EXPONENT = 2.5e-5, 1.3  # a fit to the time of an iteration, for the meter
_ITERATIONS_BETWEEN_LOOKS = 16  # at the clock
_FORBIDDEN = 1e30
# Each walk draws its own settings, since no one value suits all problems.
_LOG_WEIGHT_GROWTH = (-1.0, 0.3)
_LEAST_TENURE, _LOG_TENURE_A_VARIABLE = 3.0, (-1.8, -0.7)
_BRIEF_TENURE = 0.2  # of the usual one: holding a group's new choice for long would freeze the group
# The price of violations swings, so that the walk keeps crossing the edge of the feasible set.
_WHEN_FEASIBLE, _WHEN_PROMISING, _WHEN_UNPROMISING = 0.9, 1.05, 0.97
_LOWEST_PRICE, _LEAST_FIRST_PRICE, _MOST_PRICE_GROWTH = 1e-6, 1e-3, 100.0


class Candidates(NamedTuple):
    """Moves of one kind. A step is a variable's index to go up, or that plus the size to go down."""

    cost: Vector
    tabu: Vector  # _FORBIDDEN or more where the move is tabu, else zero
    steps: Callable[[int], Sequence[int]]


class TabuSearch:
    """Group rows always hold. The others may be violated, at a price that rises while they are."""

    def __init__(self, model: IntegerModel, start: Vector, rng: np.random.Generator) -> None:
        self._model, self._rng, self._n = model, rng, model.size
        self._start = start
        self._z = z = _meeting_groups(model, start, rng)
        self._gradient = model.linear + model.couplings.matrix @ z
        self._value = float((model.linear + self._gradient) @ z / 2)
        # Infinite where a bound blocks the step.
        self._own_cost = np.tile(model.couplings.matrix.diagonal() / 2, (2, 1))
        self._half_diagonal = self._own_cost[0].copy()
        self._own_cost[np.array([z >= model.upper, z <= model.lower])] = np.inf
        self._free_again, self._gain = np.zeros(2 * self._n), np.zeros(2 * self._n)

        self._slots = LinearViolations(model.slots.rows, z) if model.table is not None else None
        self._penalties: list[Violations] = [LinearViolations(model.rows, z)] if len(model.rows.lower) else []
        self._penalties += (
            [NonlinearViolations(model, model.nonlinear)]
            if model.nonlinear and len(model.nonlinear.rows)
            else []
        )
        self._all_penalties = self._penalties + ([self._slots] if self._slots else [])
        self._weight_growth = 10 ** rng.uniform(*_LOG_WEIGHT_GROWTH)
        self._price = float(np.abs(self._gradient).mean()) + _LEAST_FIRST_PRICE

        self._grouped = np.flatnonzero(model.groups.row >= 0)
        self._group = model.groups.row[self._grouped]
        self._is_loose = np.tile(np.where(model.groups.row < 0, 0.0, np.inf), 2)
        self._group_effect = np.sign(DIRECTIONS * model.groups.weight).ravel()
        self._holder = np.zeros(len(model.groups.rows.lower), dtype=int)
        self._holder[self._group[z[self._grouped] > 0.5]] = self._grouped[z[self._grouped] > 0.5]

        slots = model.slots.rows
        self._is_permutation = len(self._grouped) == self._n and np.array_equal(slots.lower, slots.upper)
        self._is_permutation &= bool((slots.matrix.data == 1).all())
        self._kinds: list[Callable[[Vector, Vector], Candidates]] = []
        self._kinds += [self._flips] if len(self._grouped) < self._n else []
        self._kinds += (
            [self._one_hot_swaps if model.is_one_hot else self._swaps] if len(self._grouped) else []
        )
        self._kinds += [self._trades] if model.trades.size else []
        self._kinds += [self._exchanges] if model.table is not None else []

    @property
    def typical_seconds(self) -> float:
        """Of an iteration."""
        return _SECONDS_A_PART * (len(self._kinds) + 2 * len(self._penalties)) ** _PARTS_EXPONENT

    def run(self, iterations: int, is_overdue: Callable[[], bool], wanted: float = math.inf) -> Vector:
        """The best feasible point on the way, or else the last point.

        The walk seeks feasibility only where the objective has changed by less than `wanted`.
        """
        best, best_value, rng = None, math.inf, self._rng
        highest_price, target = _MOST_PRICE_GROWTH * self._price, self._model.value(self._start) + wanted
        longest = _LEAST_TENURE + self._n * 10 ** rng.uniform(*_LOG_TENURE_A_VARIABLE)
        tenures = 1 + rng.random((iterations, 2)) * [longest, min(_BRIEF_TENURE * longest, _LEAST_TENURE)]
        for iteration, tenure in enumerate(tenures.tolist()):
            if (iteration + 1) % _ITERATIONS_BETWEEN_LOOKS == 0 and is_overdue():
                break
            value, gain = self._value_and_effects()
            if not any(penalty.violation.any() for penalty in self._all_penalties):
                if self._slots in self._all_penalties and self._is_permutation:
                    # Exchanges alone keep a permutation whole, and reach every other.
                    self._all_penalties, self._kinds = self._penalties, [self._exchanges]
                if value < best_value - ROUNDING:
                    best, best_value = self._z.copy(), value
                factor, record = _WHEN_FEASIBLE, best_value - value - ROUNDING
            else:
                # Where the objective is no better than the best, feasibility would gain nothing.
                is_promising = value < min(best_value, target) - ROUNDING
                factor, record = _WHEN_PROMISING if is_promising else _WHEN_UNPROMISING, -math.inf
            self._price = min(max(factor * self._price, _LOWEST_PRICE), highest_price)
            self._gain = gain.ravel()
            for penalty in self._penalties:
                gain = gain + self._price * penalty.change
            tabu = np.where(self._free_again > iteration, _FORBIDDEN, 0.0)
            for step in self._choose(gain.ravel(), tabu, record):
                self._take(step)
                is_brief = step < self._n and self._model.groups.row[step] >= 0
                self._free_again[(step + self._n) % (2 * self._n)] = iteration + 1 + tenure[int(is_brief)]
        return self._z if best is None else best

    def _value_and_effects(self) -> tuple[float, Vector]:
        """The objective here, and each step's effect on it."""
        for penalty in self._all_penalties:
            penalty.refresh(self._z, self._weight_growth)
        value, gain = self._value, DIRECTIONS * self._gradient + self._own_cost
        if self._model.nonlinear is None:
            return value, gain
        curved, effects = self._model.nonlinear.value_and_effects(self._model.embed(self._z))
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
        model = self._model
        j, direction = (step, 1.0) if step < self._n else (step - self._n, -1.0)
        self._value += direction * self._gradient[j] + self._half_diagonal[j]
        self._z[j] += direction
        model.couplings.add_row(j, direction, self._gradient)
        self._own_cost[0, j] = self._half_diagonal[j] if self._z[j] < model.upper[j] else np.inf
        self._own_cost[1, j] = self._half_diagonal[j] if self._z[j] > model.lower[j] else np.inf
        if direction > 0 and model.is_one_hot and model.groups.row[j] >= 0:
            self._holder[model.groups.row[j]] = j
        for penalty in self._all_penalties:
            penalty.step(j, direction)

    def _with_slots(self, cost: Vector) -> Vector:
        return cost if self._slots is None else cost + self._price * self._slots.change.ravel()

    def _flips(self, cost: Vector, tabu: Vector) -> Candidates:
        cost = self._with_slots(cost) + self._is_loose if len(self._grouped) else cost
        return Candidates(cost, tabu, lambda step: (step,))

    def _trades(self, cost: Vector, tabu: Vector) -> Candidates:
        """One variable up and another down, which keeps a tight knapsack row where single steps cannot."""
        trades, n = self._model.trades, self._n
        first = self._rng.integers(max(trades.shape[1] - _TRADES_TRIED, 0) + 1)
        up, down = trades[:, first : first + _TRADES_TRIED]
        gain = self._gain[up] + self._gain[down + n]
        is_open = gain < np.inf
        up, down = up[is_open], down[is_open]
        total = gain[is_open] - self._model.couplings.at(up, down)
        for penalty in self._penalties:
            total += self._price * penalty.change_by_pairs(up, down)
        return Candidates(total, tabu[up] + tabu[down + n], lambda k: (up[k], down[k] + n))

    def _one_hot_swaps(self, cost: Vector, tabu: Vector) -> Candidates:
        """A group changes its choice."""
        cost, up, leaving = self._with_slots(cost), self._grouped, self._holder[self._group]
        down = leaving + self._n
        total = cost[up] + cost[down] - self._model.couplings.at(up, leaving)
        return Candidates(total, tabu[up] + tabu[down], lambda k: (down[k], up[k]))

    def _swaps(self, cost: Vector, tabu: Vector) -> Candidates:
        """Two steps that cancel in their group's row, out of the most promising."""
        n, group = self._n, self._model.groups.row
        ranking = cost + tabu
        plus, minus = (_smallest(ranking, (self._group_effect == sign) & (cost < np.inf)) for sign in (1, -1))
        i, j = (plus % n)[:, None], minus % n
        signs = np.where(plus < n, 1.0, -1.0)[:, None] * np.where(minus < n, 1.0, -1.0)
        total = cost[plus][:, None] + cost[minus] + signs * self._model.couplings.at(i, j)
        total[(group[i] != group[j]) | (i == j)] = np.inf
        width = len(minus)
        return Candidates(
            total, tabu[plus][:, None] + tabu[minus], lambda k: (plus[k // width], minus[k % width])
        )

    def _exchanges(self, cost: Vector, tabu: Vector) -> Candidates:
        """Two groups trade slots: group a takes `new[a, b]`, which is in the slot of group b."""
        model, slots, old, n = self._model, self._slots, self._holder, self._n
        assert model.table is not None and slots is not None
        slot, weight, at = model.slots.row[old], model.slots.weight, model.couplings.at
        new = model.table[:, slot]
        half = cost[new] + cost[old + n] - at(new, old[:, None]) - at(new, old)
        if not self._is_permutation:
            after = slots.excess(slot, slots.activity[slot] - weight[old] + weight[new])
            half += (self._price * slots.weights[slot]) * (after - slots.violation[slot])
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


def _meeting_groups(model: IntegerModel, start: Vector, rng: np.random.Generator) -> Vector:
    """The start, after random steps that make every group's row hold, as far as they can."""
    z, rows = start.copy(), model.groups.rows
    shortfall = np.round(rows.lower - rows.matrix @ z)
    for i in np.flatnonzero(shortfall):
        members = rng.permutation(rows.matrix.indices[slice(*rows.matrix.indptr[i : i + 2])])
        for j in members:
            sign = np.sign(model.groups.weight[j])
            moved = np.clip(z[j] + sign * shortfall[i], model.lower[j], model.upper[j])
            shortfall[i] -= sign * (moved - z[j])
            z[j] = moved
            if not shortfall[i]:
                break
    return z
