"""From a local optimum of the continuous relaxation to a whole point, for any kind of row."""

from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Box, Indices, Mask, Vector
from pyomo_dc.search.finishing import local_optimum
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.selection import integers_to_free
from pyomo_dc.search.moves.steps import cautious_step, complete
from pyomo_dc.search.sampling import (
    cost_noise,
    good_point,
    integrality_slope,
    log_uniform,
    random_point,
    typical_effect,
)
from pyomo_dc.search.slp import Fractional

_WHOLE = 1e-5  # Ipopt and the LP come at least this near an integer
_PULLS = (0.03, 1.0)  # towards whole values, in typical effects: a stronger one overrules the objective
_CHANCE_OF_A_FRESH_START = 0.3
_SHAKES, _FREED_SHARES = (0.0, 0.1, 0.5), (0.15, 0.8)  # of a good point's continuous and integer variables


class _Node(NamedTuple):
    point: Fractional
    box: Box


class Dive(Move):
    """Fixes a few integers at a time and descends again by LP steps. An SCMIP step rounds what is left."""

    name = "dive"
    share = 2.0
    _ROOT_STEPS, _ROOT_RADIUS = 20, 0.5
    _NODE_STEPS, _NODE_RADIUS = 5, 0.2  # a node starts near its parent's optimum
    _ROUND_UP_ABOVE = (0.0, 0.0, 0.2, 0.5)  # rounding up opens on/off variables, which seldom breaks a row
    _PACES = (0.0, 0.1, 0.25)  # the share of the fractional integers to fix at once
    _MOST_ROUNDS, _HURRIES_AFTER = 60, 0.3  # past this share of the rounds the pace rises, to end in time
    _ROUNDING_PULLS, _ORDER_NOISE = (0.0, 0.03, 0.3), 0.2  # so that dives from one point differ
    _has_run = False

    def suits(self) -> bool:
        problem = self.context.problem
        return bool((problem.free & ~problem.binary).any() or problem.rows.nonlinear)

    def run(self, turn: Turn) -> None:
        context = self.context
        start, box = self._start()
        noise = cost_noise(context, start)
        if (root := self._relax(start, box, noise, is_root=True)) is None:
            return
        (x, *_), box = self._round(turn, _Node(root, box), noise)
        if len(self._fractional(x)):
            pull = (
                typical_effect(context, x) * log_uniform(context.rng, _PULLS) * integrality_slope(context, x)
            )
            complete(turn, cautious_step(turn, x, box, pull), x, steps=1)
        else:
            complete(turn, x, start)

    def _start(self) -> tuple[Vector, Box]:
        """The user's start, a random one, or a good point with part of its integers kept."""
        context, problem, rng = self.context, self.context.problem, self.context.rng
        if not self._has_run:
            self._has_run = True
            return context.task.start, problem.box
        if context.pool.best is None or rng.random() < _CHANCE_OF_A_FRESH_START:
            return random_point(context), problem.box
        base = good_point(context)
        start = base.x + rng.choice(_SHAKES) * (random_point(context) - base.x)
        freed = integers_to_free(context, base, round(problem.discrete.sum() * rng.uniform(*_FREED_SHARES)))
        return start, problem.box_fixing(problem.discrete & ~freed, base.x)

    def _relax(self, x: Vector, box: Box, bias: Vector, is_root: bool = False) -> Fractional | None:
        steps, radius = (
            (self._ROOT_STEPS, self._ROOT_RADIUS) if is_root else (self._NODE_STEPS, self._NODE_RADIUS)
        )
        return self.context.solvers.slp.descend(x, box, self.context.rng, bias, steps=steps, radius=radius)

    def _round(self, turn: Turn, root: _Node, noise: Vector) -> _Node:
        """The last node; or, at a dead end, the one halfway there."""
        context, rng, path = self.context, self.context.rng, [root]
        threshold, pace = rng.choice(self._ROUND_UP_ABOVE), rng.choice(self._PACES)
        pull = typical_effect(context, root.point.x) * rng.choice(self._ROUNDING_PULLS)
        for count in range(self._MOST_ROUNDS):
            x = path[-1].point.x
            if not len(fractional := self._fractional(x)) or turn.is_overdue():
                break
            part = x[fractional] % 1
            certainty = np.abs(part - threshold) + rng.uniform(0, self._ORDER_NOISE, len(part))
            share = max(pace, count / self._MOST_ROUNDS - self._HURRIES_AFTER)
            order = np.argsort(-certainty)[: 1 + int(share * len(part))]
            bias = noise + pull * integrality_slope(context, x)
            if (child := self._child(path[-1], fractional[order], part[order] > threshold, bias)) is None:
                return path[len(path) // 2]
            path.append(child)
        return path[-1]

    def _child(self, parent: _Node, chosen: Indices, is_up: Mask, bias: Vector) -> _Node | None:
        """Round all that were chosen, or else the first alone, or else the first the other way."""
        attempts = [(chosen, is_up)] if len(chosen) > 1 else []
        for attempt in [*attempts, (chosen[:1], is_up[:1]), (chosen[:1], ~is_up[:1])]:
            box = self._narrowed(parent, *attempt)
            point = box and self._relax(parent.point.x, box, bias)
            if box and point and not point.is_stuck_beyond(parent.point):
                return _Node(point, box)
        return None

    def _narrowed(self, node: _Node, chosen: Indices, is_up: Mask) -> Box | None:
        x, lower, upper = node.point.x, node.box[0].copy(), node.box[1].copy()
        lower[chosen[is_up]], upper[chosen[~is_up]] = np.ceil(x[chosen[is_up]]), np.floor(x[chosen[~is_up]])
        return self.context.propagator.tighten(lower, upper)

    def _fractional(self, x: Vector) -> Indices:
        return np.flatnonzero(self.context.problem.discrete & (np.abs(x - np.round(x)) > _WHOLE))


class InteriorDive(Dive):
    """Descends by Ipopt, and moves the concave shift on the binaries in place of fixing them."""

    name = "interior"
    share = 1.0
    urgency = 2.5
    delay = 0.05
    _MOST_SHIFTS, _SHIFT_GROWTH = 2, 5.0  # each costs a whole Ipopt run
    _LEANINGS = (-0.3, 0.4)  # breaks ties at one half, more often upwards

    def suits(self) -> bool:
        return super().suits() and not self.context.problem.is_linear

    def _relax(self, x: Vector, box: Box, bias: Vector, is_root: bool = False) -> Fractional | None:
        return local_optimum(self.context, x, box, bias, is_warm=not is_root)

    def _round(self, turn: Turn, root: _Node, noise: Vector) -> _Node:
        context, rng, (here, box) = self.context, self.context.rng, root
        strength = typical_effect(context, here.x) * log_uniform(rng, _PULLS)
        for _ in range(rng.integers(self._MOST_SHIFTS + 1)):
            fractional = self._fractional(here.x)
            if context.problem.binary[fractional].any() and not turn.is_overdue():
                leaning = here.x.copy()
                leaning[fractional] += rng.uniform(*self._LEANINGS, len(fractional))
                here = self._relax(here.x, box, strength * integrality_slope(context, leaning)) or here
                strength *= self._SHIFT_GROWTH
        return _Node(here, box)
