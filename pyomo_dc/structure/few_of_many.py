"""A choice of a few members out of many, such as assets or sensors, whose effects are all coupled."""

from dataclasses import dataclass

import numpy as np

from pyomo_dc.algebra.arrays import Box, Indices, Mask, Vector, distinct
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.algebra.propagation import Propagator
from pyomo_dc.structure.counting import find_counts

_FEWEST_MEMBERS, _MOST_CHOSEN, _MOST_OTHERS = 20, 100, 60  # a refit is dense, so it must stay small
_MOST_ROWS = 2000


@dataclass(frozen=True, eq=False)
class FewOfMany:
    """A member has a binary and an amount, which is the binary itself if it switches no other variable."""

    binaries: Indices
    amounts: Indices
    when_off: Vector  # each amount's value
    when_on: Box
    most: int
    others: Indices  # the remaining variables, all continuous
    rows: Indices  # all but those that tie an amount to its binary
    has_an_amount: Mask  # for each of these rows: whether it holds a continuous variable

    def __str__(self) -> str:
        return f"at most {self.most} of {len(self.binaries)} members"


def find_few_of_many(problem: Problem) -> FewOfMany | None:
    """One row counts all the integers, and little is left once the members that are off are taken out."""
    binaries, rows = np.flatnonzero(problem.discrete), problem.rows
    if len(binaries) < _FEWEST_MEMBERS or problem.product_count + len(problem.subgraph.nodes) == 0:
        return None
    counts = find_counts(problem)
    most = counts.upper[np.diff(counts.members.indptr) == len(binaries)].min(initial=np.inf)
    if not 0 < most <= min(_MOST_CHOSEN, len(binaries) / 2):
        return None
    entries = abs(rows.matrix).sign()
    is_a_tie = ~rows.is_nonlinear & (entries @ problem.discrete == 1) & (entries @ problem.continuous == 1)
    ties = rows.select(np.flatnonzero(is_a_tie))
    propagator = Propagator(ties.matrix, ties.lower, ties.upper, problem.integer)
    off, on = (
        propagator.tighten(*problem.box_fixing(problem.discrete, np.full(problem.size, z)))
        for z in (0.0, 1.0)
    )
    if off is None or on is None:
        return None
    columns, amount_of = ties.matrix.indices, np.arange(problem.size)
    switches, switched = columns[problem.discrete[columns]], columns[problem.continuous[columns]]
    amount_of[switches] = switched
    amounts = amount_of[binaries]
    is_one_to_one = (amount_of[switches] == switched).all() and len(distinct(amounts)) == len(amounts)
    others, kept = np.setdiff1d(np.flatnonzero(problem.continuous), amounts), np.flatnonzero(~is_a_tie)
    has_an_amount = ((entries @ problem.continuous > 0) | (rows.is_nonlinear & problem.continuous.any()))[
        kept
    ]
    is_small = max(len(others), has_an_amount.sum()) <= _MOST_OTHERS and len(kept) <= _MOST_ROWS
    if not (is_one_to_one and is_small and (off[1] - off[0] <= TOLERANCE)[amounts].all()):
        return None
    when_off = np.where(np.abs(off[0]) <= TOLERANCE, 0.0, off[0])[amounts]
    return FewOfMany(
        binaries, amounts, when_off, (on[0][amounts], on[1][amounts]), int(most), others, kept, has_an_amount
    )
