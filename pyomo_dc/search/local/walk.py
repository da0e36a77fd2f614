"""What the two implementations of the tabu walk share: its settings, and the state that it starts in."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.local.model import IntegerModel

TRADES_TRIED = 1500  # in one iteration, which then costs about as much as the other kinds of move
# The price of violations swings, so that the walk keeps crossing the edge of the feasible set.
WHEN_FEASIBLE, WHEN_PROMISING, WHEN_UNPROMISING = 0.9, 1.05, 0.97
LOWEST_PRICE, _LEAST_FIRST_PRICE, _MOST_PRICE_GROWTH = 1e-6, 1e-3, 100.0
# Each walk draws its own settings, since no one value suits all problems.
_LOG_WEIGHT_GROWTH = (-1.0, 0.3)
_LEAST_TENURE, _LOG_TENURE_A_VARIABLE = 3.0, (-1.8, -0.7)
_AGEING = 1e-12  # of the price, for each iteration: of equal steps, the one that has rested longest wins
_BRIEF_TENURE = 0.2  # of the usual one: holding a group's new choice for long would freeze the group


class Walk(ABC):
    """Always takes the cheapest move that does not undo a recent one.

    Group rows always hold. The others may be violated, at a price that rises while they are. The walk seeks
    feasibility only where the objective has changed by less than `wanted`.
    """

    def __init__(
        self, model: IntegerModel, start: Vector, rng: np.random.Generator, wanted: float = math.inf
    ) -> None:
        self.model, self.rng, self.iterations = model, rng, 0
        self.z = z = _meeting_groups(model, start, rng)
        self.gradient = model.linear + model.couplings.matrix @ z
        self.value = float((model.linear + self.gradient) @ z / 2)
        self.target = model.value(start) + wanted if math.isfinite(wanted) else wanted
        self.half_diagonal = model.couplings.matrix.diagonal() / 2
        # By direction and variable; infinite where a bound blocks the step.
        self.own_cost = np.where([z < model.upper, z > model.lower], self.half_diagonal, np.inf)

        self.weight_growth = 10 ** rng.uniform(*_LOG_WEIGHT_GROWTH)
        self.price = float(np.abs(self.gradient).mean()) + _LEAST_FIRST_PRICE
        self.highest_price = _MOST_PRICE_GROWTH * self.price
        self.ageing = _AGEING * self.price
        self.tie_breaks = self.ageing * rng.random(model.size)
        self.tenure = _LEAST_TENURE + model.size * 10 ** rng.uniform(*_LOG_TENURE_A_VARIABLE)
        self.brief_tenure = min(_BRIEF_TENURE * self.tenure, _LEAST_TENURE)

        self.grouped = np.flatnonzero(model.groups.row >= 0)
        chosen = self.grouped[z[self.grouped] > 0.5]
        self.holder = np.zeros(len(model.groups.rows.lower), dtype=int)  # each one-hot group's choice
        self.holder[model.groups.row[chosen]] = chosen
        slots = model.slots.rows
        self.is_permutation = len(self.grouped) == model.size and np.array_equal(slots.lower, slots.upper)
        self.is_permutation &= bool((slots.matrix.data == 1).all())

    @abstractmethod
    def run(self, iterations: int, seconds: float, meter: Meter, is_overdue: Callable[[], bool]) -> Vector:
        """The best feasible point on the way, or else the last point. The seconds are the meter's."""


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
