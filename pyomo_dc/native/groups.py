"""The cardinality and choice rows that swaps keep, and the assignment that exchanges keep."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Mask, Vector
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.structure.counting import Choices, find_counts

_LARGEST_TABLE = 4e6


@dataclass(frozen=True, eq=False)
class Groups:
    """Each of the `rows` has its count of ones among decisions that are in no other group.

    Where each group picks one of the same slots, `table` has the decision for each group and slot, or −1.
    """

    rows: Indices
    counts: Vector
    group_of: Indices  # by decision, or −1
    slot_of: Indices
    table: Indices
    is_permutation: bool = False  # every slot takes one group

    @staticmethod
    def none(decisions: int) -> "Groups":
        nothing = np.zeros(0, int)
        return Groups(
            nothing, np.zeros(0), np.full(decisions, -1), np.zeros(decisions, int), nothing.reshape(0, 0)
        )

    def met(self, decisions: Vector, rng: np.random.Generator) -> Vector:
        """The decisions, with the largest of each group at one and the rest at zero."""
        members, met = np.flatnonzero(self.group_of >= 0), decisions.copy()
        costs = -decisions[members] - 0.1 * rng.random(len(members))
        met[members] = Choices(members, self.group_of[members], self.counts, self.counts).cheapest(costs)
        return met


def find_groups(problem: Problem, decisions: Indices) -> Groups:
    counts, is_decision = find_counts(problem), problem.mask(decisions)
    chosen = np.flatnonzero((counts.lower == counts.upper) & (counts.members @ ~is_decision == 0))
    taken, group_of = _disjoint(csr_array(counts.members[chosen][:, decisions]))
    rows, sizes = counts.rows[chosen[taken]], counts.lower[chosen[taken]]
    plain = Groups(rows, sizes, group_of, np.zeros(len(decisions), int), np.zeros((len(rows), 0), int))
    if len(rows) < 2 or (sizes != 1).any():
        return plain

    members = np.flatnonzero(group_of >= 0)
    others = np.setdiff1d(np.arange(len(problem.rows)), rows)
    is_a_slot, slot_of = _disjoint(csr_array(problem.rows.matrix[others][:, decisions[members]]))
    slots = others[is_a_slot]
    if (slot_of < 0).any() or len(rows) * len(slots) > _LARGEST_TABLE:
        return plain
    table, slots_of_all = np.full((len(rows), len(slots)), -1), np.zeros(len(decisions), int)
    table[group_of[members], slot_of], slots_of_all[members] = members, slot_of
    if (table >= 0).sum() < len(members):
        return plain
    is_permutation = len(slots) == len(rows) and np.isin(slots, counts.rows[counts.upper == 1]).all()
    return Groups(rows, sizes, group_of, slots_of_all, table, bool(is_permutation))


def _disjoint(matrix: csr_array) -> tuple[Mask, Indices]:
    """Rows with no column in common, taken greedily; and for each column its place among them, or −1."""
    is_taken, row_of, count = np.zeros(matrix.shape[0], bool), [-1] * matrix.shape[1], 0
    starts, columns = matrix.indptr.tolist(), matrix.indices.tolist()
    for i in np.flatnonzero(np.diff(matrix.indptr) > 1).tolist():
        if all(row_of[j] < 0 for j in columns[starts[i] : starts[i + 1]]):
            for j in columns[starts[i] : starts[i + 1]]:
                row_of[j] = count
            is_taken[i], count = True, count + 1
    return is_taken, np.array(row_of, dtype=int)
