"""From a point of the continuous relaxation to a whole point, for any kind of row."""

from contextlib import suppress

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector
from pyomo_dc.algebra.points import gains
from pyomo_dc.nlp.slp import Fractional
from pyomo_dc.search.context import Context
from pyomo_dc.search.local_solvers import local_optimum, patient_run, projected, tidied
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.selection import integers_to_free
from pyomo_dc.search.moves.steps import cautious_step, complete, round_nearby
from pyomo_dc.search.rounding import Node, Rounding, fractional, is_a_large_count, rounded_up
from pyomo_dc.search.sampling import (
    cost_noise,
    good_point,
    integrality_slope,
    log_uniform,
    random_point,
    typical_effect,
)

_PULLS = (0.03, 1.0)  # towards whole values, in typical effects: a stronger one overrules the objective
_CHANCE_OF_A_FRESH_START = 0.3
_NEAR_THE_ROWS = 1e-3
_FAR_AHEAD = 0.5  # of the best point: no other move would catch up with such a dive
_SHAKES, _FREED_SHARES = (0.0, 0.1, 0.5), (0.15, 0.8)  # of a good point's continuous and integer variables


class _TooSlow(Exception):
    """A node's LP ran out of time. So would the next, and those that finish the point."""


def _has_a_plain_relaxation(context: Context) -> bool:
    """Binaries over linear rows, and cones, each have a better move."""
    problem = context.problem
    is_mixed = (problem.free & ~problem.binary).any() or problem.rows.nonlinear
    return bool(is_mixed) and not context.structure.is_conic


def _has_curved_rows(context: Context) -> bool:
    problem = context.problem
    is_curved = problem.rows.nonlinear and (problem.continuous & problem.is_in_a_nonlinear_term).any()
    return bool(is_curved) and not context.structure.is_conic


def _keep_if_feasible(turn: Turn, node: Node) -> None:
    """Rounded up, which often breaks no row: a long dive should not leave the search empty-handed."""
    context = turn.context
    if (point := context.evaluate(rounded_up(context, node.point.x))).is_feasible:
        context.recorder.record(turn.name, point)


def _goes_well(context: Context, rounding: Rounding) -> bool:
    best, here = context.pool.best, rounding.node.point
    is_far_ahead = best is not None and gains(best.objective, here.objective, _FAR_AHEAD)
    return rounding.goes_smoothly or (is_far_ahead and here.violation <= _NEAR_THE_ROWS)


def _hurries_on(turn: Turn, rounding: Rounding) -> bool:
    rounding.hurry()
    if _goes_well(turn.context, rounding):
        turn.renew()
    return not turn.is_overdue()


class Dive(Move):
    """Fixes a few integers at a time and descends again by LP steps. An SCMIP step rounds what is left.

    A dive that outlasts its turn goes on at a higher pace: at once if it goes well, else in the next.
    """

    name = "dive"
    share = 2.0
    _ROOT_STEPS, _ROOT_RADIUS = 20, 0.5
    _NODE_STEPS, _NODE_RADIUS = 5, 0.2  # a node starts near its parent's optimum
    _PACES: tuple[float, ...] = (0.0, 0.1, 0.25)
    _ROUNDING_PULLS = (0.0, 0.03, 0.3)
    _HEAD_START = 0.2
    _has_run, _rounding = False, None

    def suits(self) -> bool:
        return _has_a_plain_relaxation(self.context)

    def present_delay(self) -> float:
        """A first point is often poor all over. On a large problem, local moves would never mend that."""
        return -self._HEAD_START if self.context.is_large and self.context.pool.best else 0.0

    def run(self, turn: Turn) -> None:
        rounding: Rounding | None = self._rounding or self._begin(turn, *self._start())
        self._has_run, self._rounding = True, None
        if rounding is None:
            return
        if self.context.pool.best is None:
            _keep_if_feasible(turn, rounding.node)
        with suppress(_TooSlow):
            while rounding.advance():
                if turn.is_overdue() and not _hurries_on(turn, rounding):
                    self._put_off(turn, rounding)
                    return
            self._complete(turn, rounding.node)

    def _put_off(self, turn: Turn, rounding: Rounding) -> None:
        self._rounding = rounding
        if _goes_well(self.context, rounding):  # so it has had all that a turn gives, and may get no other
            complete(turn, x := rounded_up(self.context, rounding.node.point.x), x)

    def _start(self) -> tuple[Vector, Box]:
        """The user's start, a random one, or a good point with part of its integers kept."""
        context, problem, rng = self.context, self.context.problem, self.context.rng
        if not self._has_run:
            return context.task.start, problem.box
        if context.pool.best is None or rng.random() < _CHANCE_OF_A_FRESH_START:
            return random_point(context), problem.box
        base = good_point(context)
        start = base.x + rng.choice(_SHAKES) * (random_point(context) - base.x)
        freed = integers_to_free(context, base, round(problem.discrete.sum() * rng.uniform(*_FREED_SHARES)))
        return start, problem.box_fixing(problem.discrete & ~freed, base.x)

    def _begin(self, turn: Turn, start: Vector, box: Box) -> Rounding | None:
        context, rng, noise = self.context, self.context.rng, cost_noise(self.context, start)
        slp = context.solvers.slp
        if (root := self._lp_steps(turn, start, box, noise)) is None or slp.has_timed_out:
            return None
        pull = typical_effect(context, root.x) * rng.choice(self._ROUNDING_PULLS)

        def relax(x: Vector, box: Box) -> Fractional | None:
            bias = noise + pull * integrality_slope(context, x)
            end = slp.descend(x, box, rng, bias, steps=self._NODE_STEPS, radius=self._NODE_RADIUS)
            if slp.has_timed_out:
                raise _TooSlow
            return end

        return Rounding(context, Node(root, box), relax, rng.choice(self._PACES))

    def _lp_steps(self, turn: Turn, start: Vector, box: Box, bias: Vector) -> Fractional | None:
        descend, rng = self.context.solvers.slp.descend, self.context.rng
        return descend(
            start,
            box,
            rng,
            bias,
            steps=self._ROOT_STEPS,
            radius=self._ROOT_RADIUS,
            is_overdue=turn.is_overdue,
        )

    def _complete(self, turn: Turn, node: Node) -> None:
        context, x = self.context, node.point.x
        if not len(fractional(context, x)):
            complete(turn, x, x)
        elif not (is_a_large_count(context, x).any() and round_nearby(turn, x, node.box)):
            pull = typical_effect(context, x) * log_uniform(context.rng, _PULLS)
            step = cautious_step(turn, x, node.box, bias=pull * integrality_slope(context, x))
            complete(turn, step, x, steps=1)


class ProjectedDive(Dive):
    """Feasibility first: every node is projected onto the rows, and the objective waits for the end."""

    name = "projection"
    share = 0.7
    urgency = 3.0
    _PROJECTIONS_AT_THE_ROOT, _PROJECTIONS_AT_A_NODE = 60, 12
    _PACES = (0.2, 0.35, 0.5)
    _HEAD_START = 0.0

    def suits(self) -> bool:
        return _has_curved_rows(self.context)

    def _begin(self, turn: Turn, start: Vector, box: Box) -> Rounding | None:
        """Once there is a point, LP steps first lead to where the objective is good."""
        context = self.context
        if context.pool.best and (root := self._lp_steps(turn, start, box, cost_noise(context, start))):
            start = root.x
        return self._by_projections(start, box)

    def _start(self) -> tuple[Vector, Box]:
        """A product has no slope where its factors are zero, as they are with no start."""
        problem, (start, box) = self.context.problem, super()._start()
        is_unset = problem.continuous & problem.is_in_a_nonlinear_term & (start == problem.rounded(0 * start))
        step = np.minimum(1.0, (problem.upper - problem.lower) / 2) * np.where(start < problem.upper, 1, -1)
        return start if self._has_run else np.clip(start + is_unset * step, *box), box

    def _by_projections(self, start: Vector, box: Box) -> Rounding | None:
        """Nodes would only stall again below a root that did."""
        if (root := self._project(start, box, self._PROJECTIONS_AT_THE_ROOT)) is None or root.shortfall:
            return None
        return Rounding(self.context, Node(root, box), self._project, self.context.rng.choice(self._PACES))

    def _project(self, x: Vector, box: Box, steps: int = _PROJECTIONS_AT_A_NODE) -> Fractional | None:
        return self._with_shortfall(projected(self.context, x, box, steps))

    def _with_shortfall(self, end: Fractional | None) -> Fractional | None:
        return end and end._replace(shortfall=end.violation * (end.violation > _NEAR_THE_ROWS))

    def _complete(self, turn: Turn, node: Node) -> None:
        """The point is kept as it is too, since finishing may leave the rows again."""
        context, problem = self.context, self.context.problem
        if not (len(fractional(context, x := node.point.x)) or node.point.shortfall):
            end = self._project(x, problem.box_fixing(problem.discrete, problem.rounded(x)))
            turn.record(tidied(context, x if end is None else end.x).x)
        super()._complete(turn, node)


class InteriorDive(ProjectedDive):
    """Ipopt at the root, and if it converges there, often at every node.

    Otherwise a growing concave shift on the binaries follows, and projections or a step round the rest.
    """

    name = "interior"
    share = 1.0
    urgency = 2.5
    _HEAD_START = 0.1
    _DELAY_OVER_LINEAR_ROWS = 0.05  # LP steps are then far quicker
    _CHANCE_OF_IPOPT_NODES, _ITERATIONS_AT_A_NODE = 0.5, 60  # a node that takes more mostly has no point
    _MOST_SHIFTS, _SHIFT_GROWTH = 2, 5.0  # each costs a whole Ipopt run
    _LEANINGS = (-0.3, 0.4)  # breaks ties at one half, more often upwards
    _CHANCE_OF_A_STEP = 0.4
    _SHARE_OF_THE_FIRST_RUN = 0.25  # of the time that is left

    def suits(self) -> bool:
        """The move `ipopt` has the smooth problems with no integer."""
        context, problem = self.context, self.context.problem
        is_left = problem.discrete.any() or context.has_pieces or context.structure.has_kinks
        return bool(is_left) and _has_a_plain_relaxation(context) and not problem.is_linear

    def present_delay(self) -> float:
        return super().present_delay() if _has_curved_rows(self.context) else self._DELAY_OVER_LINEAR_ROWS

    def _begin(self, turn: Turn, start: Vector, box: Box) -> Rounding | None:
        context = self.context
        if self._has_run:
            root = local_optimum(context, start, box, cost_noise(context, start))
        else:  # with no noise, which at a poor start can outweigh the objective
            root = local_optimum(context, start, box, **patient_run(context, self._SHARE_OF_THE_FIRST_RUN))
        if root is None:
            return None
        if root.is_stationary and (not self._has_run or context.rng.random() < self._CHANCE_OF_IPOPT_NODES):
            return Rounding(context, Node(root, box), self._by_ipopt, context.rng.choice(self._PACES))
        root = self._shifted(turn, root, box)
        takes_a_step = self._has_run and context.rng.random() < self._CHANCE_OF_A_STEP
        if not takes_a_step and _has_curved_rows(context) and (rounding := self._by_projections(root.x, box)):
            return rounding
        self._complete(turn, Node(root, box))
        return None

    def _by_ipopt(self, x: Vector, box: Box) -> Fractional | None:
        end = local_optimum(self.context, x, box, is_warm=True, iterations=self._ITERATIONS_AT_A_NODE)
        return self._with_shortfall(end)

    def _shifted(self, turn: Turn, here: Fractional, box: Box) -> Fractional:
        context, rng = self.context, self.context.rng
        strength = typical_effect(context, here.x) * log_uniform(rng, _PULLS)
        for _ in range(rng.integers(self._MOST_SHIFTS + 1)):
            unsettled = fractional(context, here.x)
            if context.problem.binary[unsettled].any() and not turn.is_overdue():
                leaning = here.x.copy()
                leaning[unsettled] += rng.uniform(*self._LEANINGS, len(unsettled))
                bias = strength * integrality_slope(context, leaning)
                here = local_optimum(context, here.x, box, bias, is_warm=True) or here
                strength *= self._SHIFT_GROWTH
        return here
