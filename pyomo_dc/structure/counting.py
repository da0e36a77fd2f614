"""Rows that count binaries, and the two easy sets that they make: choices of a few, and assignments."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_dc.algebra.arrays import Indices, Mask, Vector, distinct, entry_rows
from pyomo_dc.algebra.problem import TOLERANCE, Problem

_LARGEST_ASSIGNMENT = 4e6  # pairs, for a dense matrix


class Counts(NamedTuple):
    """The `rows` that say lower ≤ Σ binaries ≤ upper, with a one in `members` for each binary."""

    rows: Indices
    members: csr_array
    lower: Vector
    upper: Vector


def find_counts(problem: Problem) -> Counts:
    rows, matrix = problem.rows, problem.rows.matrix
    row, sizes = entry_rows(matrix), np.diff(matrix.indptr)
    is_odd = ~problem.zero_or_one[matrix.indices] | (matrix.data != matrix.data[matrix.indptr[row]])
    chosen = np.flatnonzero(
        (sizes > 1) & ~rows.is_nonlinear & (np.bincount(row[is_odd], minlength=len(rows)) == 0)
    )
    sides = np.sort(
        np.array([rows.lower, rows.upper])[:, chosen] / matrix.data[matrix.indptr[chosen]], axis=0
    )
    lower, upper = np.ceil(sides[0] - TOLERANCE), np.floor(sides[1] + TOLERANCE)
    return Counts(
        chosen, csr_array(matrix[chosen] != 0, dtype=float), lower.clip(0), np.minimum(upper, sizes[chosen])
    )


@dataclass(frozen=True, eq=False)
class Choices:
    """Each binary is in one group, and each group has its least and its most. That is a partition matroid."""

    binaries: Indices
    group_of: Indices
    least: Vector
    most: Vector

    def cheapest(self, costs: Vector) -> Vector:
        order = np.lexsort((costs, self.group_of))
        groups, x = self.group_of[order], np.empty(len(costs))
        ranks = np.arange(len(costs)) - groups.searchsorted(groups)
        x[order] = ranks < np.where(costs[order] < 0, self.most[groups], self.least[groups])
        return x

    def __str__(self) -> str:
        return f"{len(self.binaries)} binaries in {len(self.least)} cardinality rows"


@dataclass(frozen=True, eq=False)
class Assignments:
    """Each binary pairs an agent with a task. Every agent has one task, and no task has two agents."""

    binaries: Indices
    agent_of: Indices
    task_of: Indices

    def cheapest(self, costs: Vector) -> Vector:
        barred = (1 + np.abs(costs).sum()) * 2
        table = np.full((self.agent_of.max() + 1, self.task_of.max() + 1), barred)
        table[self.agent_of, self.task_of] = costs
        is_chosen = np.zeros(table.shape)
        is_chosen[scipy.optimize.linear_sum_assignment(table)] = 1.0  # loaded on first use
        return is_chosen[self.agent_of, self.task_of]

    def __str__(self) -> str:
        return f"an assignment of {self.agent_of.max() + 1} to {self.task_of.max() + 1}"


def counts_or_defines(problem: Problem, counts: Counts) -> Mask:
    """Whether each row is a count, or gives a variable its value: as a linear equality or its only row."""
    rows, is_other = problem.rows, ~problem.zero_or_one
    entries = abs(rows.matrix)
    is_alone = is_other & (np.bincount(entries.indices, minlength=problem.size) == 1)
    is_alone &= problem.mask({*problem.objective.linear})
    found = ((rows.lower == rows.upper) & ~rows.is_nonlinear & (entries @ is_other > 0)) | (
        entries @ is_alone > 0
    )
    found[counts.rows] = True
    return found


def find_counted_set(problem: Problem, counts: Counts) -> Choices | Assignments | None:
    """None unless every other row on these binaries only gives some other variable its value."""
    binaries = np.flatnonzero(problem.zero_or_one)
    if not counts_or_defines(problem, counts).all():
        return None
    groups = csr_array(counts.members[:, binaries].T)
    if (memberships := np.diff(groups.indptr)).max() == 1:
        group_of = np.full(len(binaries), len(counts.rows))  # a last group, for those in no row
        group_of[memberships > 0] = groups.indices
        return Choices(binaries, group_of, np.append(counts.lower, 0), np.append(counts.upper, np.inf))
    return _assignments(binaries, groups.indices.reshape(-1, 2), counts) if (memberships == 2).all() else None


def _assignments(binaries: Indices, pairs: Indices, counts: Counts) -> Assignments | None:
    """The rows must fall into two sides, of which one has equalities alone. A pair has one binary."""
    if len(np.unique(pairs, axis=0)) < len(pairs):
        return None
    count = len(counts.rows)
    graph = csr_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    # In the double cover, a row's two copies are apart just if its component has two sides.
    labels = connected_components(block_array([[None, graph], [graph, None]]), directed=False)[1].reshape(
        2, -1
    )
    if (counts.upper != 1).any() or (labels[0] == labels[1]).any() or count**2 / 4 > _LARGEST_ASSIGNMENT:
        return None
    is_slack = np.isin(labels, labels[0][counts.lower < 1])
    is_a_task: Mask = np.where(is_slack[0] | is_slack[1], is_slack[0], labels[0] > labels[1])
    if (is_slack[0] & is_slack[1]).any():
        return None
    agents, tasks = np.where(is_a_task[pairs[:, 0]], pairs.T[::-1], pairs.T)
    return Assignments(binaries, distinct(agents).searchsorted(agents), distinct(tasks).searchsorted(tasks))
