"""The order of the variables along a chain, such as time, found from the incidence graph."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from pyomo_dc.algebra.arrays import Indices, Vector, entry_rows, sum_by
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.structure.incidence import incidence

_WIDEST, _SHORTEST = 400, 8  # variables; and widths
_MOST_ENTRIES = 1e7  # of a band matrix along it
_HUB = 12  # a row or a variable with more entries, and over the root of all, joins distant periods


class ChainOrder(NamedTuple):
    """Variables in `order`, of which each of the `rows` holds only some within `width` places."""

    order: Indices
    rows: Indices
    width: int

    def __str__(self) -> str:
        return f"a chain of {len(self.order)} variables, with each row within {self.width} places"


def find_chain(problem: Problem) -> ChainOrder | None:
    """None unless most of the variables lie along one narrow chain."""
    whole = incidence(problem, problem.rows.bodies)
    if not (pattern := without_hubs(whole)).nnz:
        return None
    labels = connected_components(block_array([[None, pattern.T], [pattern, None]]), directed=False)[1]
    labels, is_used = labels[: problem.size], np.bincount(pattern.indices, minlength=problem.size) > 0
    if 2 * np.bincount(labels).max() < problem.free.sum():
        return None
    order = (order := chain_order(pattern))[is_used[order]]
    rows, places = np.flatnonzero(np.diff(pattern.indptr)), np.zeros(problem.size, dtype=int)
    places[order] = np.arange(len(order))
    entries = places[pattern.indices], pattern.indptr[rows]
    width = int((np.maximum.reduceat(*entries) - np.minimum.reduceat(*entries)).max()) + 1
    return (
        ChainOrder(order, rows, width)
        if width <= min(_WIDEST, len(order) / _SHORTEST, _MOST_ENTRIES / len(order))
        else None
    )


def without_hubs(pattern: csr_array) -> csr_array:
    rows, columns, most = entry_rows(pattern), pattern.indices, max(_HUB, pattern.nnz**0.5 / 2)
    is_kept = np.maximum(np.bincount(rows)[rows], np.bincount(columns)[columns]) <= most
    return csr_array((pattern.data[is_kept], (rows[is_kept], columns[is_kept])), pattern.shape)


def chain_order(pattern: csr_array) -> Indices:
    """The variables by their distance from one end of their component: the end whose rows come first."""
    height, graph = pattern.shape[0], block_array([[None, pattern], [pattern.T, None]], format="csr")
    count, component = connected_components(graph, directed=False)

    def from_the_farthest(distances: Vector) -> Vector:
        ends, order = np.zeros(count, dtype=np.int32), distances.argsort()
        ends[component[order]] = order
        return dijkstra(graph, indices=ends, unweighted=True, min_only=True)

    forwards = from_the_farthest(from_the_farthest(np.zeros(len(component))))
    backwards, of_row = from_the_farthest(forwards), component[:height]
    middle = sum_by(of_row, np.arange(height) * 1.0, count) / np.maximum(
        np.bincount(of_row, minlength=count), 1
    )
    agreement = sum_by(of_row, (np.arange(height) - middle[of_row]) * (forwards - backwards)[:height], count)
    distances = np.where(agreement[component] >= 0, forwards, backwards)
    return np.lexsort((distances[height:], component[height:]))
