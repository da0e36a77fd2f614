"""The path of a dive: from a point of a relaxation to a whole one, fixing a few integers at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Box, Indices, Mask, Vector, intersection
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.nlp.slp import Fractional
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler

_WHOLE, _NEARLY_WHOLE = 1e-5, 1e-3  # LPs come this near an integer, and interior point methods that near
_ORDER_NOISE = 0.2  # so that dives from one point differ


class Node(NamedTuple):
    point: Fractional
    box: Box


def fractional(problem: Problem, x: Vector) -> Mask:
    return problem.discrete & (np.abs(x - np.round(x)) > _WHOLE)


def large_counts(problem: Problem, x: Vector) -> Mask:
    """For these either rounding will do, and a branch only splits another."""
    return problem.discrete & ~problem.binary & (np.abs(x) > tuned.large_count)


class Rounding:
    """`relax` solves the relaxation in a box, from a point. A first dive rounds everything up."""

    def __init__(
        self, root: Node, relax: Callable[[Vector, Box], Fractional | None], sampler: Sampler, is_first: bool
    ) -> None:
        self._relax, self._path, self._caution = relax, [root], 1.0
        self._problem, self._rng = sampler.problem, sampler.rng
        self._tighten = sampler.traits.propagator.tighten
        is_cautious = is_first or not (sampler.pool.best or sampler.chance(tuned.chance_of_a_fresh_start))
        self._threshold = max(0.0 if is_cautious else self._rng.choice(tuned.round_up_above), _NEARLY_WHOLE)

    @property
    def node(self) -> Node:
        """The last one; or, after a dead end, the one halfway there."""
        return self._path[-1]

    def advance(self, pace: float) -> bool:
        """Fix this share of the fractional integers, or fewer after a failure. False at the end."""
        x = self.node.point.x
        candidates = np.flatnonzero(fractional(self._problem, x) & ~large_counts(self._problem, x))
        if not len(candidates):
            return False
        part, share = x[candidates] % 1, min(pace, 1.0) * self._caution
        certainty = np.abs(part - self._threshold) + self._rng.uniform(0, _ORDER_NOISE, len(part))
        order = np.argsort(-certainty)[: 1 + int(share * len(part))]
        chosen, is_up = candidates[order], part[order] > self._threshold
        has_entered = self._enter(chosen, is_up, is_last=share >= 1)
        if has_entered or (len(chosen) == 1 and self._enter(chosen, ~is_up)):
            self._caution = min(2 * self._caution, 1.0)
        elif len(chosen) > 1:
            self._caution /= 4
        else:
            del self._path[len(self._path) // 2 + 1 :]
            return False
        return True

    def _enter(self, chosen: Indices, is_up: Mask, is_last: bool = False) -> bool:
        """The last node fixes the whole integers too, or the relaxation would go on to split them."""
        parent, problem = self.node, self._problem
        box = self._narrowed(parent.box, chosen, is_up)
        if box and is_last:
            whole = np.clip(np.round(parent.point.x), *box)
            box = self._tighten(*intersection(box, problem.box_fixing(problem.discrete, whole))) or box
        point = box and self._relax(parent.point.x, box)
        if not (box and point) or point.is_stuck_beyond(parent.point):
            return False
        self._path.append(Node(point, box))
        return True

    def _narrowed(self, box: Box, chosen: Indices, is_up: Mask, may_turn: bool = False) -> Box | None:
        """By propagation. Of several that conflict, the later ones go the other way."""
        x, lower, upper = self.node.point.x, box[0].copy(), box[1].copy()
        is_open = (lower[chosen] < x[chosen]) & (x[chosen] < upper[chosen])
        if not len(chosen := chosen[is_open]):
            return box
        is_up = is_up[is_open]
        up, down = chosen[is_up], chosen[~is_up]
        lower[up], upper[down] = np.ceil(x[up]), np.floor(x[down])
        if (narrower := self._tighten(lower, upper)) is not None:
            return narrower
        if not (half := len(chosen) // 2):
            return self._narrowed(box, chosen, ~is_up) if may_turn else None
        first = self._narrowed(box, chosen[:half], is_up[:half], may_turn=True)
        return first and self._narrowed(first, chosen[half:], is_up[half:], may_turn=True)
