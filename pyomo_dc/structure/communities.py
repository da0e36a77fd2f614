"""Communities of a weighted graph at ever coarser resolutions, by the Louvain method."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Vector, entry_rows, sum_by

_FIRST_RESOLUTION, _COARSENING = 1 / 30, 3.0
_SWEEPS, _MOVING_SHARE = 5, 0.6  # nodes move all at once, so some wait: else neighbours would trade places


def communities(graph: csr_array) -> Iterator[Indices]:
    """A label for each node, from fine to coarse. The graph is symmetric, and the answer repeats."""
    rng, volumes, resolution = np.random.default_rng(0), graph.sum(axis=1), _FIRST_RESOLUTION
    labels: Indices = np.arange(len(volumes))
    while (ties := _between(graph, labels)).nnz:
        count = ties.shape[0]
        merged = _improved(ties, sum_by(labels, volumes, count), np.arange(count), resolution, rng)
        yield (labels := _improved(graph, volumes, merged[labels], resolution, rng))
        resolution /= _COARSENING


def _between(graph: csr_array, labels: Indices) -> csr_array:
    """The graph of the communities."""
    count, rows, columns = labels.max() + 1, labels[entry_rows(graph)], labels[graph.indices]
    is_cut = rows != columns
    return csr_array((graph.data[is_cut], (rows[is_cut], columns[is_cut])), (count, count))


def _improved(
    graph: csr_array, volumes: Vector, labels: Indices, resolution: float, rng: np.random.Generator
) -> Indices:
    """Each node joins the community that it is most tied to, less a charge for that one's volume."""
    count = len(labels)
    for _ in range(_SWEEPS):
        totals = sum_by(labels, volumes, count)
        moving = np.flatnonzero(rng.random(count) < _MOVING_SHARE)
        ties = graph[moving] @ csr_array((np.ones(count), labels, np.arange(count + 1)), (count, count))
        node = moving[entry_rows(ties)]
        is_own = ties.indices == labels[node]
        worth = ties.data - resolution * volumes[node] * (totals[ties.indices] - is_own * volumes[node])
        best = -resolution * volumes * (totals[labels] - volumes)
        np.maximum.at(best, node, worth)
        is_best = worth == best[node]
        labels[node[is_best]] = ties.indices[is_best]
    return np.unique(labels, return_inverse=True)[1]
