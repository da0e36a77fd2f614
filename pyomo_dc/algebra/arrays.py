"""Array types and the few sparse helpers that several modules need."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pyomo_dc.algebra.interval import ROUNDING

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]
Box = tuple[Vector, Vector]  # lower and upper bounds

_DENSE_ADVANTAGE, _SPARSE_OVERHEAD = 5, 20_000  # entries


class Growing:
    """An array that is extended at a cost in proportion to what is added. Earlier views stay as they are."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = self._room = values

    def extend(self, more: Any) -> None:
        old, new = len(self.values), len(self.values) + len(more)
        if new > len(self._room):
            self._room = np.empty(max(new, 2 * old), self.values.dtype)
            self._room[:old] = self.values
        self._room[old:new] = more
        self.values = self._room[:new]

    def __reduce__(self) -> tuple[Any, ...]:
        return Growing, (self.values,)


def stack_rows(rows: Sequence[Mapping[int, float]], width: int) -> csr_array:
    """The sparse matrix whose rows map a column to its coefficient."""
    starts = np.zeros(len(rows) + 1, dtype=np.int32)
    np.cumsum(np.fromiter(map(len, rows), np.int32, len(rows)), out=starts[1:])
    columns = np.fromiter(chain.from_iterable(rows), np.int32, starts[-1])
    values = np.fromiter(chain.from_iterable(row.values() for row in rows), float, starts[-1])
    matrix = csr_array((values, columns, starts), shape=(len(rows), width))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def dense(entries: Mapping[int, float], size: int) -> Vector:
    vector = np.zeros(size)
    vector[list(entries)] = list(entries.values())
    return vector


def row_items(matrix: csr_array, row: int) -> dict[int, float]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))


def entry_rows(matrix: csr_array) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def starts_of(lengths: Indices) -> Indices:
    """Where each of several spans of these lengths begins, and then where the last ends."""
    starts = np.zeros(len(lengths) + 1, dtype=int)
    np.cumsum(lengths, out=starts[1:])
    return starts


def spans(starts: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """The places in the chosen spans, and the starts of these spans among those places."""
    begins = starts[chosen]
    new = starts_of(lengths := starts[chosen + 1] - begins)
    return np.arange(new[-1]) + (begins - new[:-1]).repeat(lengths), new


def merged(keys: Indices, weights: Vector) -> tuple[Indices, Vector]:
    """A place of each distinct key, in the keys' order, and its total weight. What cancels is left out."""
    if (keys[1:] > keys[:-1]).all():
        return (kept := weights.nonzero()[0]), weights[kept]
    order = keys.argsort(kind="stable")
    keys, weights = keys[order], weights[order]
    begins = np.concatenate([[True], keys[1:] != keys[:-1]]).nonzero()[0]
    totals, gross = np.add.reduceat(weights, begins), np.add.reduceat(np.abs(weights), begins)
    is_kept = ~(np.abs(totals) < ROUNDING * gross) & (totals != 0)
    return order[begins[is_kept]], totals[is_kept]


def places_among(keys: Indices, wanted: Indices) -> Indices:
    """The place of each wanted key among the sorted keys, or −1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    places = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)


def distinct(keys: Indices) -> Indices:
    """The distinct keys in order, several times sooner than by `np.unique`."""
    keys = np.sort(keys)
    return keys[np.concatenate([[True], keys[1:] != keys[:-1]])] if len(keys) else keys


def widen(matrix: csr_array, width: int) -> csr_array:
    return csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


def fastest(matrix: csr_array) -> Any:
    """For products with finite vectors. A dense one costs a fifth for each entry, and far less to begin."""
    is_dense = matrix.shape[0] * matrix.shape[1] < _DENSE_ADVANTAGE * matrix.nnz + _SPARSE_OVERHEAD
    return np.asfortranarray(matrix.toarray()) if is_dense else matrix


def inner_products(a: csr_array, b: csr_array) -> csr_array:
    """aᵀ·b, by a dense product where that is the faster."""
    if _DENSE_ADVANTAGE * a.nnz < a.shape[0] * a.shape[1]:
        return csr_array(a.T @ b)
    return csr_array(a.toarray().T @ b.toarray())


def sum_by(groups: Indices, values: Vector, count: int) -> Vector:
    return np.bincount(groups, values, count).astype(float, copy=False)


def largest_by(groups: Indices, values: Vector, count: int) -> Vector:
    """The largest magnitude in each group, or zero for an empty one."""
    most = np.zeros(count)
    np.maximum.at(most, groups, np.abs(values))
    return most


def intersection(a: Box, b: Box) -> Box:
    return np.maximum(a[0], b[0]), np.minimum(a[1], b[1])


def finite(values: Vector) -> Vector:
    """With zero in place of what is infinite or undefined."""
    return np.where(np.isfinite(values), values, 0.0)


def are_identical(a: Vector, b: Vector) -> bool:
    """Bit for bit, which on short vectors is ten times quicker to find than equality."""
    return a.tobytes() == b.tobytes()


def largest(values: Vector) -> float:
    """The largest magnitude, or zero for no values."""
    return float(np.abs(values).max(initial=0.0))
