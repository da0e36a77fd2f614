"""Branch and prune by interval arithmetic (Moore), which has no epsilon, no infinity and no LP."""

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.contraction import Contractor, below, contract
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.runtime.clock import Clock

# Work is counted in terms. All of it takes a second or two.
_MOST_TERMS, _TERMS_A_BATCH, _TERMS_AT_ONCE = 2e6, 1500, 20_000
_WITH_AN_END = 4  # times as many, where only integers are split
_FEWEST_AT_ONCE = 16  # boxes; with fewer, each is split again, as they cost no more than one
_ROUNDS = 2  # of contraction between two splits
_NARROWEST = 1e-9  # of a variable's range at first: what survives in such a box is probably a point


def rules_out(problem: Problem, cutoff: float, clock: Clock) -> bool:
    """Whether it is shown, with little work, that no point meets the rows at or below the cutoff."""
    is_better = below(problem.objective, cutoff)
    if (ranges := contract(problem, is_better)) is None:
        return True
    boxes, branches = np.array(ranges.box)[:, None], problem.integer | problem.is_in_a_nonlinear_term
    widths = np.where(branches, boxes[1, 0] - boxes[0, 0], 0.0)
    if np.isinf(widths).any() or not problem.size:
        return False
    contractor = Contractor(problem, np.arange(len(problem.rows)), is_better)
    terms = (
        problem.size
        + len(problem.graph)
        + len(contractor.forms.first)
        + len(problem.subgraph.arguments.first)
    )
    at_once, work = (
        max(_TERMS_AT_ONCE // terms, 1),
        _MOST_TERMS * _WITH_AN_END ** problem.integer[branches].all(),
    )
    while boxes.shape[1] and work > 0 and clock.remaining > 0:
        boxes, taken = boxes[:, :-at_once], boxes[:, -at_once:]
        taken = _halved(taken, widths, problem.integer)
        while taken.shape[1] < min(_FEWEST_AT_ONCE, at_once) and _shares(taken, widths).max() > _NARROWEST:
            taken = _halved(taken, widths, problem.integer)
        work -= _ROUNDS * (terms * taken.shape[1] + _TERMS_A_BATCH * (len(problem.subgraph.batches) + 1))
        is_final, left = _shares(taken, widths).max(axis=1) <= _NARROWEST, taken
        for _ in range(_ROUNDS):
            ranges = Ranges(problem.graph, left[0], left[1], problem.terms)
            is_left = ~contractor.narrow(ranges)[0]
            is_final, left = is_final[is_left], np.array(ranges.box)[:, is_left]
        if is_final.any():
            return False
        boxes = np.concatenate([boxes, left], axis=1)
    return not boxes.shape[1]


def _shares(boxes: Vector, widths: Vector) -> Vector:
    """For each box and each variable that is split, what is left of its first width."""
    return np.divide(boxes[1] - boxes[0], widths, out=np.zeros(boxes.shape[1:]), where=widths > 0)


def _halved(boxes: Vector, widths: Vector, integer: Mask) -> Vector:
    """Each box that is not a point, cut across its widest range."""
    shares = _shares(boxes, widths)
    chosen = np.flatnonzero(shares.max(axis=1) > 0)
    j, left, right = shares[chosen].argmax(axis=1), boxes.copy(), boxes[:, chosen]
    middle = np.where(integer[j], np.floor(middle := boxes[:, chosen, j].mean(axis=0)), middle)
    left[1, chosen, j], right[0, np.arange(len(j)), j] = middle, middle + integer[j]
    return np.concatenate([right, left], axis=1)
