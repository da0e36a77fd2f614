"""Spanning trees that are written with flows: of one commodity or many, on edges or on arcs."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from pyomo_dc.algebra.arrays import Indices, Mask, Vector, entry_rows, sum_by
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.structure.counting import Counts, counts_or_defines


@dataclass(frozen=True, eq=False)
class SpanningTrees:
    """`edges` are pairs of nodes, as u·nodes + v with u < v, in order. Each binary stands on one of them."""

    binaries: Indices
    edge_of: Indices
    edges: Indices
    nodes: int

    def cheapest(self, costs: Vector) -> Vector:
        """By Kruskal's method. Two binaries on one edge get a half each, which leaves its direction open."""
        sharing = np.bincount(self.edge_of)
        lengths = sum_by(self.edge_of, costs, len(sharing)) / sharing
        order = lengths.argsort()
        ranks = np.empty(len(order))
        ranks[order] = np.arange(1, len(order) + 1)  # SciPy reads a length of zero as no edge
        tails, heads = np.divmod(self.edges.astype(np.int64), self.nodes)
        starts = tails.searchsorted(np.arange(self.nodes + 1)).astype(np.int32)
        tree = minimum_spanning_tree(csr_array((ranks, heads.astype(np.int32), starts), (self.nodes,) * 2))
        is_chosen = np.zeros(len(order))
        is_chosen[order[tree.data.astype(int) - 1]] = 1.0
        return (is_chosen / sharing)[self.edge_of]

    def __str__(self) -> str:
        return f"a spanning tree on {self.nodes} nodes and {len(self.edges)} edges"


def find_spanning_trees(problem: Problem, counts: Counts) -> SpanningTrees | None:
    """Binaries open the arcs of a flow network, and the rows allow one fewer than it has nodes.

    None if there are other rows, which most trees would break.
    """
    if (network := _network(problem, counts)) is None:
        return None
    balances, opens = network
    ends = csr_array(balances[_of_one_commodity(balances, opens)].T)  # the nodes of each flow
    opened = csr_array(opens.multiply((np.diff(ends.indptr) > 0)[:, None]) > 0).tocoo()
    first, last = ends.indices[ends.indptr[opened.row]], ends.indices[ends.indptr[opened.row + 1] - 1]
    nodes = ends.shape[1] + bool((first == last).any())  # the root's row is often left out
    keys = first.astype(np.int64) * nodes + np.where(first == last, nodes - 1, last)
    binaries, places = np.unique(opened.col, return_index=True)
    has_one_edge_each = np.array_equal(keys, keys[places][binaries.searchsorted(opened.col)])
    is_counted = (counts.upper == nodes - 1).any() or (counts.upper == 1).sum() >= nodes - 1
    if not (has_one_edge_each and is_counted and len(binaries) >= nodes > 2):
        return None
    edges, edge_of = np.unique(keys[places], return_inverse=True)
    return SpanningTrees(binaries, edge_of, edges, nodes)


def _network(problem: Problem, counts: Counts) -> tuple[csr_array, csr_array] | None:
    """The flows in each balance row, and the binaries that open each flow."""
    rows, is_binary = problem.rows, problem.zero_or_one
    entries = csr_array(rows.matrix != 0, dtype=float)
    binaries, others = entries @ is_binary, entries @ ~is_binary
    is_short = ~rows.is_nonlinear & (binaries >= 1) & (binaries + others <= 4)
    capacities = entries[
        np.flatnonzero(is_short & (binaries <= 2) & (others >= 1) & (rows.lower < rows.upper))
    ]
    opens = csr_array(capacities.T @ capacities.multiply(is_binary)).multiply(~is_binary[:, None]).tocsr()
    opens.eliminate_zeros()
    is_a_balance = ~rows.is_nonlinear & (binaries == 0) & (entries @ (np.diff(opens.indptr) > 0) > 0)
    balances = entries[np.flatnonzero(is_a_balance)]
    has_no_other_rows = (is_short | is_a_balance | counts_or_defines(problem, counts)).all()
    is_a_network = balances.nnz and np.bincount(balances.indices).max() <= 2
    return (balances, opens) if has_no_other_rows and is_a_network else None


def _of_one_commodity(balances: csr_array, opens: csr_array) -> Indices:
    """The rows of one copy of the network. With its root left out, that may have several components."""
    count, component = connected_components(balances @ balances.T, directed=False)
    uses = csr_array(
        (np.ones(balances.nnz), (component[entry_rows(balances)], balances.indices)), (count, opens.shape[0])
    )
    uses, is_chosen = csr_array(uses @ opens), np.zeros(count, dtype=bool)
    is_covered: Mask = np.zeros(opens.shape[1], dtype=bool)
    for k in np.argsort(-np.diff(uses.indptr), kind="stable").tolist():
        if not is_covered[own := uses.indices[uses.indptr[k] : uses.indptr[k + 1]]].any():
            is_covered[own] = is_chosen[k] = True
    return np.flatnonzero(is_chosen[component])
