"""Population annealing: hundreds of random walks on a small integer model, advanced together in arrays.

A tabu walk prices every move to take one. Where rows are tight and the landscape is rugged, taking
many unpriced moves, and copying the walkers that do well, covers more ground.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector, stack_rows
from pyomo_dc.search.local.model import IntegerModel

_WALKERS = 256  # enough to hide NumPy's cost for each call
_STEPS_A_STAGE = 50  # for copies of one walker to drift apart
_FIXED_CHARGE = 0.3  # for any violation, or a row that is only just broken would never be mended
_HOT, _COLD = 0.45, 0.08  # in units of violation
_MOST_VARIABLES, _MOST_PRODUCTS = 150, 500  # walkers are evaluated in full, with dense matrices
_SINGLE_ROUNDING = 1e-4
_CHANCE_OF_EACH_HALF = 0.8  # of a trade, so that most moves are whole trades
# The weight of the objective against violations seeks the point where a cold population is partly feasible.
_FIRST_WEIGHT, _PARTLY = 0.3, 0.3
_WHEN_MOSTLY_FEASIBLE, _WHEN_SELDOM, _WHEN_NEVER = 1.15, 0.8, 0.4


class Annealing:
    """Each walker is a column, and is evaluated in full at each step, in single precision."""

    @staticmethod
    def suits(model: IntegerModel) -> bool:
        """Small, with quadratic rows, and no group that only swaps could keep."""
        nonlinear = model.nonlinear
        if nonlinear is None or model.size > _MOST_VARIABLES or (model.groups.row >= 0).any():
            return False
        forms = nonlinear.rows.nonlinear.values()
        pairs = [pair for form in forms for pair in form.quadratic]
        is_quadratic = not (nonlinear.has_terms or any(form.nodes for form in forms))
        is_small = len(pairs) <= _MOST_PRODUCTS and np.isin(pairs, nonlinear.columns).all()
        return bool(is_quadratic and is_small and model.trades.size)

    def __init__(self, model: IntegerModel, rng: np.random.Generator) -> None:
        assert model.nonlinear is not None
        self._model, self._rng = model, rng
        curved, columns, linear = model.nonlinear.rows, model.nonlinear.columns, model.all_rows
        pairs: dict[tuple[int, int], int] = {}
        bodies = [curved.body(i) for i in range(len(curved))]
        products = [{pairs.setdefault(p, len(pairs)): q for p, q in b.quadratic.items()} for b in bodies]
        self._pairs = np.searchsorted(columns, np.array(list(pairs))).T

        unit, shift = model.nonlinear.row_units, curved.matrix @ model.embed(np.zeros(model.size))
        own_terms = curved.matrix[:, columns].toarray() / unit[:, None]
        self._products = _single(stack_rows(products, len(pairs)).toarray() / unit[:, None])
        self._matrix = _single(np.vstack([own_terms, linear.matrix.toarray()]))
        self._lower = _single(
            np.append((curved.lower - shift) / unit, linear.lower)[:, None] - _SINGLE_ROUNDING
        )
        self._upper = _single(
            np.append((curved.upper - shift) / unit, linear.upper)[:, None] + _SINGLE_ROUNDING
        )

        hessian = model.couplings.matrix.toarray()
        slopes = np.abs(model.linear) + np.abs(hessian).sum(axis=1)
        typical = slopes[slopes > 0].mean() if slopes.any() else 1.0
        self._cost, self._half_hessian = _single(model.linear / typical), _single(hessian / typical / 2)
        self._is_quadratic = hessian.any()
        self._weight = _FIRST_WEIGHT  # it carries over to the next run

    def run(self, start: Vector, stages: int) -> Iterator[Vector | None]:
        """Cools once. After each stage, yields its best feasible point if that is the best so far."""
        z, record = np.tile(_single(start)[:, None], _WALKERS), math.inf
        value, violation = self._value(z), self._violation(z)
        for warmer, colder in pairwise(np.geomspace(_HOT, _COLD, stages + 1).tolist()):
            found = None
            for _ in range(_STEPS_A_STAGE):
                moved = self._neighbours(z)
                new_value, new_violation = self._value(moved), self._violation(moved)
                rise = self._weight * (new_value - value) + new_violation - violation
                taken = rise < warmer * self._rng.standard_exponential(_WALKERS)
                z, value = np.where(taken, moved, z), np.where(taken, new_value, value)
                violation = np.where(taken, new_violation, violation)
                if_feasible = np.where(violation == 0, value, np.inf)
                if if_feasible[walker := if_feasible.argmin()] < record:
                    found, record = z[:, walker].astype(float), if_feasible[walker]
            survivors = self._survivors((1 / colder - 1 / warmer) * (self._weight * value + violation))
            z, value, violation = z[:, survivors], value[survivors], violation[survivors]
            yield found
        if (violation == 0).mean() > _PARTLY:
            self._weight *= _WHEN_MOSTLY_FEASIBLE
        else:
            self._weight *= _WHEN_SELDOM if record < math.inf else _WHEN_NEVER

    def _value(self, z: Vector) -> Vector:
        return self._cost @ z + ((self._half_hessian @ z * z).sum(axis=0) if self._is_quadratic else 0)

    def _violation(self, z: Vector) -> Vector:
        activity = self._matrix @ z
        activity[: len(self._products)] += self._products @ (z[self._pairs[0]] * z[self._pairs[1]])
        excess = np.maximum(np.maximum(self._lower - activity, activity - self._upper), 0)
        return (excess + np.sign(excess) * _FIXED_CHARGE).sum(axis=0)

    def _neighbours(self, z: Vector) -> Vector:
        """A trade, or one of its two steps."""
        model, moved, walkers = self._model, z.copy(), np.arange(_WALKERS)
        up, down = model.trades[:, self._rng.integers(model.trades.shape[1], size=_WALKERS)]
        draw = self._rng.random(_WALKERS)
        moved[up, walkers] = np.minimum(moved[up, walkers] + (draw < _CHANCE_OF_EACH_HALF), model.upper[up])
        moved[down, walkers] = np.maximum(
            moved[down, walkers] - (draw > 1 - _CHANCE_OF_EACH_HALF), model.lower[down]
        )
        return moved

    def _survivors(self, unfitness: Vector) -> Indices:
        """Systematic resampling, in proportion to exp(−unfitness)."""
        fitness = np.cumsum(np.exp(unfitness.min() - unfitness))
        return np.searchsorted(fitness / fitness[-1], (np.arange(_WALKERS) + self._rng.random()) / _WALKERS)


def _single(array: Vector) -> Vector:
    return array.astype(np.float32)
