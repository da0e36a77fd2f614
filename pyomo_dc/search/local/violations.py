"""What each unit step would add to the weighted violation of a set of rows."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector, entry_rows, places_among, sum_by
from pyomo_dc.algebra.problem import Cuts
from pyomo_dc.search.local.model import ROUNDING, IntegerModel
from pyomo_dc.search.local.nonlinear import DIRECTIONS, PROHIBITIVE, NonlinearPart


class Violations(ABC):
    """Rows that stay violated gain weight, which pushes the walk out of infeasible corners."""

    def __init__(self, lower: Vector, upper: Vector, size: int) -> None:
        self.lower, self.upper = lower - ROUNDING, upper + ROUNDING
        self.weights = np.ones(len(lower))
        self.activity, self.violation = np.zeros(len(lower)), np.zeros(len(lower))
        self.change = np.zeros((2, size))

    def excess(self, rows: Indices | slice, activity: Vector) -> Vector:
        return np.maximum(
            np.fmin(np.maximum(self.lower[rows] - activity, activity - self.upper[rows]), PROHIBITIVE), 0.0
        )

    def change_by_pairs(self, up: Indices, down: Indices) -> Vector:
        """For one variable up and another down. Only for few rows, as it works on dense arrays."""
        slopes, squares = self._dense_effects()
        after = (
            self.activity
            + slopes[up]
            - slopes[down]
            + (0.0 if squares is None else squares[up] + squares[down])
        )
        return (self.excess(slice(None), after) - self.violation) @ self.weights

    @abstractmethod
    def _dense_effects(self) -> tuple[Vector, Vector | None]:
        """By variable and row: the slopes, and the coefficients of the squares."""

    @abstractmethod
    def step(self, j: int, direction: float) -> None:
        """Note a step. `change` is stale until `refresh`."""

    @abstractmethod
    def refresh(self, z: Vector, growth: float) -> None:
        """Bring `change` up to date, and add weight to the rows that are violated."""


class LinearViolations(Violations):
    """Reprices only the rows that a step touched."""

    def __init__(self, rows: Cuts, z: Vector) -> None:
        super().__init__(rows.lower, rows.upper, len(z))
        self._matrix, self._columns = rows.matrix, rows.matrix.tocsc()
        self._row, self._lengths = entry_rows(rows.matrix), np.diff(rows.matrix.indptr)
        self._effects = DIRECTIONS * rows.matrix.data
        self._slots = rows.matrix.indices + np.array([[0], [len(z)]])
        self._parts = np.zeros_like(self._effects)
        self.activity = rows.matrix @ z
        self._is_stale = np.ones(len(rows.lower), dtype=bool)

    @cached_property
    def _slopes(self) -> Vector:
        return self._matrix.T.toarray()

    def _dense_effects(self) -> tuple[Vector, None]:
        return self._slopes, None

    def step(self, j: int, direction: float) -> None:
        start, end = self._columns.indptr[j : j + 2]
        rows = self._columns.indices[start:end]
        self.activity[rows] += direction * self._columns.data[start:end]
        self._is_stale[rows] = True

    def refresh(self, z: Vector, growth: float) -> None:
        rows = self._is_stale.nonzero()[0]
        self.violation[rows] = violation = self.excess(rows, self.activity[rows])
        self._is_stale[rows] = is_violated = violation > 0
        self.weights[rows] += growth * is_violated
        lengths = self._lengths[rows]
        entries = np.repeat(self._matrix.indptr[rows + 1] - lengths.cumsum(), lengths)
        entries += np.arange(len(entries), dtype=entries.dtype)
        row = self._row[entries]
        after = self.excess(row, self.activity[row] + self._effects.take(entries, axis=1))
        parts = self.weights[row] * (after - self.violation[row])
        difference = parts - self._parts.take(entries, axis=1)
        self._parts[:, entries] = parts
        slots = self._slots.take(entries, axis=1)
        self.change += sum_by(slots.ravel(), difference.ravel(), self.change.size).reshape(2, -1)


class NonlinearViolations(Violations):
    """From the Jacobian and the squares, which is exact for quadratic rows."""

    def __init__(self, model: IntegerModel, nonlinear: NonlinearPart) -> None:
        rows, pattern = nonlinear.rows, nonlinear.row_values.jacobian_pattern
        super().__init__(rows.lower, rows.upper, model.size)
        self._model, self._values = model, nonlinear.row_values
        self._entries = np.flatnonzero(np.isin(pattern.columns, nonlinear.columns))
        self._row, column = pattern.rows[self._entries], pattern.columns[self._entries]
        squares = rows.terms.only(rows.terms.first == rows.terms.second)
        width = rows.matrix.shape[1]
        places = places_among(squares.owners * width + squares.first, self._row * width + column)
        self._squares = np.append(squares.weights, 0.0)[places]
        self._column = np.searchsorted(nonlinear.columns, column)
        self._slots = (self._column + np.array([[0], [model.size]])).ravel()
        self._unit = 1 / nonlinear.row_units
        self.weights, self._slopes = self._unit.copy(), np.zeros(len(column))

    def _dense_effects(self) -> tuple[Vector, Vector | None]:
        dense = np.zeros((2, self._model.size, len(self.lower)))
        dense[:, self._column, self._row] = self._slopes, self._squares
        return dense[0], dense[1] if self._squares.any() else None

    def step(self, j: int, direction: float) -> None:
        pass

    def refresh(self, z: Vector, growth: float) -> None:
        x, row = self._model.embed(z), self._row
        self.activity, self._slopes = self._values(x), self._values.jacobian_entries(x)[self._entries]
        self.violation = self.excess(slice(None), self.activity)
        self.weights += growth * self._unit * (self.violation > 0)
        after = self.activity[row] + DIRECTIONS * self._slopes + self._squares
        parts = self.weights[row] * (self.excess(row, after) - self.violation[row])
        self.change = sum_by(self._slots, parts.ravel(), self.change.size).reshape(2, -1)
