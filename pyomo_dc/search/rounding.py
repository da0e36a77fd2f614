"""A dive: from a point of the continuous relaxation to a whole one, fixing a few integers at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Box, Indices, Mask, Vector, intersection
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.nlp.slp import Fractional
from pyomo_dc.search.context import Context

_WHOLE, _NEARLY_WHOLE = 1e-5, 1e-3  # LPs come this near an integer, and interior point methods that near
_ROUND_UP_ABOVE = (0.0, 0.0, 0.2, 0.5)  # rounding up opens on/off variables, which seldom breaks a row
_CHANCE_OF_CAUTION = 0.8  # of rounding everything up, while there is no point
_ORDER_NOISE = 0.2  # so that dives from one point differ
_MOST_NODES, _HURRIES_AFTER = 60, 0.3  # past this share of the nodes the pace rises, to end in time
_FEW_FAILURES = 2
_LARGE_COUNT = 20
_HURRIED_PACE, _WHEN_HURRIED, _AFTER_A_FAILURE = 0.15, 1.6, 0.25


class Node(NamedTuple):
    point: Fractional
    box: Box


def fractional(context: Context, x: Vector) -> Indices:
    return np.flatnonzero(context.problem.discrete & (np.abs(x - np.round(x)) > _WHOLE))


def is_a_large_count(context: Context, x: Vector) -> Mask:
    """Such an integer is nearly continuous: either rounding will do, and a branch only splits another."""
    return context.problem.discrete & ~context.problem.binary & (np.abs(x) > _LARGE_COUNT)


def rounded_up(context: Context, x: Vector) -> Vector:
    return np.where(context.problem.integer, np.ceil(x - TOLERANCE), x)


class Rounding:
    """`relax` solves the relaxation in a box, from a point. `pace` is the share to fix at once."""

    def __init__(
        self, context: Context, root: Node, relax: Callable[[Vector, Box], Fractional | None], pace: float
    ) -> None:
        self._context, self._relax, self._path = context, relax, [root]
        self._pace, self._caution, self._nodes = pace, 1.0, 0
        is_cautious = context.pool.best is None and context.rng.random() < _CHANCE_OF_CAUTION
        self._threshold = max(0.0 if is_cautious else context.rng.choice(_ROUND_UP_ABOVE), _NEARLY_WHOLE)

    @property
    def node(self) -> Node:
        """The last one; or, after a dead end, the one halfway there."""
        return self._path[-1]

    @property
    def goes_smoothly(self) -> bool:
        return self._nodes - len(self._path) < _FEW_FAILURES

    def hurry(self) -> None:
        self._pace = min(max(_WHEN_HURRIED * self._pace, _HURRIED_PACE), 1.0)

    def advance(self) -> bool:
        """False once the point is whole, large counts aside, or the dive has failed."""
        x, self._nodes = self.node.point.x, self._nodes + 1
        candidates = fractional(self._context, x)
        candidates = candidates[~is_a_large_count(self._context, x)[candidates]]
        if not len(candidates) or self._nodes > _MOST_NODES:
            return False
        part = x[candidates] % 1
        certainty = np.abs(part - self._threshold) + self._context.rng.uniform(0, _ORDER_NOISE, len(part))
        share = max(self._pace, self._nodes / _MOST_NODES - _HURRIES_AFTER) * self._caution
        order = np.argsort(-certainty)[: 1 + int(share * len(part))]
        chosen, is_up = candidates[order], part[order] > self._threshold
        has_entered = self._enter(chosen, is_up, is_last=share >= 1)
        if has_entered or (len(chosen) == 1 and self._enter(chosen, ~is_up)):
            self._caution = min(self._caution / _AFTER_A_FAILURE**0.5, 1.0)
        elif len(chosen) > 1:
            self._caution *= _AFTER_A_FAILURE
        else:
            del self._path[len(self._path) // 2 + 1 :]
            return False
        return True

    def _enter(self, chosen: Indices, is_up: Mask, is_last: bool = False) -> bool:
        """The last node fixes the whole integers too, or the relaxation would go on to split them."""
        parent, context = self.node, self._context
        box = self._narrowed(parent.box, chosen, is_up)
        if box and is_last:
            whole = np.clip(np.round(parent.point.x), *box)
            fixed = intersection(box, context.problem.box_fixing(context.problem.discrete, whole))
            box = context.propagator.tighten(*fixed) or box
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
        if (narrower := self._context.propagator.tighten(lower, upper)) is not None:
            return narrower
        if not (half := len(chosen) // 2):
            return self._narrowed(box, chosen, ~is_up) if may_turn else None
        first = self._narrowed(box, chosen[:half], is_up[:half], may_turn=True)
        return first and self._narrowed(first, chosen[half:], is_up[half:], may_turn=True)
