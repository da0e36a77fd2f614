"""SCMIP descents from perturbed starts."""

import numpy as np

from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.steps import cautious_step, complete, descend, integer_step
from pyomo_dc.search.sampling import (
    cost_noise,
    good_point,
    integrality_slope,
    log_uniform,
    random_point,
    typical_effect,
)


class Restart(Move):
    """Takes the first tangent between a good point and a random one.

    For a concave cost that gives a chord's slope, where the tangent at zero would keep it shut.
    """

    name = "restart"
    _MOVED_SHARES, _DISTANCES = (0.1, 0.3, 1.0), (0.05, 1.0)  # from a nudge to a fresh start
    _STEPS = 2  # with every step finished, more seldom gain

    def suits(self) -> bool:
        return True

    def run(self, turn: Turn) -> None:
        context, rng = self.context, self.context.rng
        base = good_point(context).x
        chosen = rng.random(len(base)) < rng.choice(self._MOVED_SHARES)
        at = base + chosen * rng.uniform(*self._DISTANCES) * (random_point(context) - base)
        complete(turn, integer_step(turn, at, bias=cost_noise(context, at)), base, self._STEPS)


class Flip(Move):
    """Forces one or two integers to change, and lets a step that prefers to stay put repair the rest."""

    name = "flip"
    needs_a_point = True
    _FLIPS = (1, 1, 2)
    _PULLS = (0.1, 100.0)  # in typical effects: from following the objective to the least repair
    _UNEVENNESS = (0.5, 1.5)  # so that ties between repairs break differently each time

    def suits(self) -> bool:
        return bool(self.context.problem.discrete.any() and self.context.problem.continuous.any())

    def run(self, turn: Turn) -> None:
        context, problem, rng = self.context, self.context.problem, self.context.rng
        base, lower, upper = good_point(context).x, problem.lower.copy(), problem.upper.copy()
        for _ in range(rng.choice(self._FLIPS)):
            direction = rng.choice([-1, 1])
            movable = np.flatnonzero(problem.discrete & ((base < upper) if direction > 0 else (base > lower)))
            if len(movable):
                j = rng.choice(movable)
                (lower if direction > 0 else upper)[j] = base[j] + direction
        if (box := context.propagator.tighten(lower, upper)) is not None:
            pull = typical_effect(context, base) * log_uniform(rng, self._PULLS)
            stay = pull * rng.uniform(*self._UNEVENNESS, len(base)) * integrality_slope(context, base)
            complete(turn, cautious_step(turn, base, box, bias=stay), base)


class Scatter(Move):
    """Keeps a good point's integers, and starts elsewhere in the continuous variables."""

    name = "scatter"
    share = 0.4
    urgency = 0.3
    needs_a_point = True
    _MOVED_SHARES = (0.2, 0.5, 1.0)  # fewer would lead back to the same local optimum
    _has_rival_optima = True  # for the same integers. Telling takes long, and so waits for the first turn.

    def suits(self) -> bool:
        return bool(self.context.problem.continuous.any())

    def is_ready(self) -> bool:
        return super().is_ready() and self._has_rival_optima

    def run(self, turn: Turn) -> None:
        context, rng = self.context, self.context.rng
        if not (context.problem.continuous & context.solvers.light.program.linearised).any():
            self._has_rival_optima = False
            return
        base = good_point(context).x
        chosen = context.problem.continuous & (rng.random(len(base)) < rng.choice(self._MOVED_SHARES))
        turn.finish(np.where(chosen, random_point(context), base))


class PaperDescent(Move):
    """The paper's descent, on the user's split and with smoothing, where the light split has neither."""

    name = "descent"
    delay = 0.01
    _STEPS = 30  # enough for the default smoothing to run out
    _has_run = False

    def suits(self) -> bool:
        context = self.context
        is_as_asked = np.any(context.task.rho) or not context.task.smoothing.is_exact
        return bool(is_as_asked or (context.structure.declared and not context.has_pieces))

    def run(self, turn: Turn) -> None:
        start = random_point(self.context) if self._has_run else self.context.task.start
        self._has_run = True
        descend(turn, start, self._STEPS, stages=iter(self.context.solvers.quick_stages))
