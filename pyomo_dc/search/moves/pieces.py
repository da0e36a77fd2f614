"""Descents on the active pieces, from starts that suit them."""

import math
from abc import abstractmethod
from collections.abc import Iterable

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.dc.active import Choice
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.steps import complete, descend, integer_step
from pyomo_dc.search.piecewise.choices import annealed, shaken
from pyomo_dc.search.piecewise.descent import EXACT, ROUGH, End, quick_descent
from pyomo_dc.search.sampling import good_point, log_uniform, random_point
from pyomo_dc.search.settling import settle

Start = tuple[Vector, Iterable[Choice]]  # and the pieces of the first steps

_WALK_SECONDS = 0.02  # of descents in one turn, so that recording a point costs little beside them
_SOLVER_STEPS = 3  # each is followed by a descent in the continuous variables
_CHANCE_OF_FREE_INTEGERS = 0.1  # where closed forms have to hold them
_WITH_CHEAP_STEPS = 3.0  # the factor on a share


class PieceMove(Move):
    """Changes a good point and descends. With cheap steps it walks on from each end that is no worse."""

    share = 2.0
    needs_a_point = True
    is_cheap = True

    def suits(self) -> bool:
        return self.context.has_pieces

    def present_share(self) -> float:
        return self.share * (_WITH_CHEAP_STEPS if self.context.has_cheap_steps else 1.0)

    def run(self, turn: Turn) -> None:
        context, base = self.context, good_point(self.context)
        box = self._box(base.x) if context.has_cheap_steps else None
        if box is not None and (end := self._walk(turn, base, box)) is not None:
            turn.record(end.x, base.x)
            return
        x, choices = self._start(base.x)
        x, choice = np.clip(x, *context.problem.box), next(iter(choices), None)
        if choice is not None:
            complete(turn, integer_step(turn, x, choice=choice), base.x)
        else:
            self._descend(turn, x)

    @abstractmethod
    def _start(self, x: Vector) -> Start: ...

    def _descend(self, turn: Turn, x: Vector) -> None:
        if self.context.problem.discrete.any():
            descend(turn, x, _SOLVER_STEPS)
        else:
            turn.finish(x)

    def _box(self, x: Vector) -> Box | None:
        """With the integers that rows hold fixed. None if a back end should have them free this time."""
        context, problem = self.context, self.context.problem
        if not (held := problem.discrete & (context.incidence.sum(axis=0) > 0)).any():
            return problem.box
        if context.pool.best is None or context.rng.random() < _CHANCE_OF_FREE_INTEGERS:
            return None
        return context.propagator.tighten(*problem.box_fixing(held, x))

    def _walk(self, turn: Turn, base: Point, box: Box) -> End | None:
        """The best end, even if it is worse than the base."""
        context, meter, best = self.context, self.context.meter, None
        here = End(base.x, base.objective if base.is_feasible else math.inf)
        until = meter.seconds + _WALK_SECONDS
        while meter.seconds < until and not (best and turn.is_overdue()):
            x, choices = self._start(here.x)
            end = quick_descent(
                context.solvers.light,
                x,
                box,
                ROUGH,
                choices,
                here.objective,
                lambda: context.clock.remaining < 0,
            )
            if end is None:
                break
            if not gains(end.objective, here.objective, EXACT):
                here = end
            if best is None or end is here or end.objective < best.objective:
                best = end
        return best


class Multistart(PieceMove):
    """From the user's start, and then from fresh ones."""

    name = "multistart"
    needs_a_point = False
    _CHANCE_OF_SMOOTHING, _FIRST_LEVELS, _GAMMAS, _LAST_LEVEL = 0.6, (1.0, 10.0), (0.7, 0.97), 0.05
    _TAU_FACTORS = (0.01, 0.3)
    _has_run = False

    def run(self, turn: Turn) -> None:
        if self._has_run:
            super().run(turn)
            return
        self._has_run, start = True, self.context.task.start
        if self.context.has_cheap_steps:
            turn.finish(start)
        else:
            self._descend(turn, start)

    def _descend(self, turn: Turn, x: Vector) -> None:
        """A row such as ‖w‖₁ ≤ (the k largest |w|) holds at a useless start, so its price begins low."""
        context = self.context
        if context.solvers.light.program.has_maxima_in_rows:
            tau_factor = log_uniform(context.rng, self._TAU_FACTORS)
            if (point := settle(context, self.name, x, tau_factor=tau_factor)[0]) is not None:
                x = point.x
        super()._descend(turn, x)

    def _start(self, x: Vector) -> Start:
        context, rng = self.context, self.context.rng
        if context.has_cheap_steps and rng.random() < self._CHANCE_OF_SMOOTHING:
            level = log_uniform(rng, self._FIRST_LEVELS)
            return random_point(context), annealed(level, rng.uniform(*self._GAMMAS), self._LAST_LEVEL)
        return random_point(context), ()


class Reseed(PieceMove):
    """Moves one block of variables, such as a centre, to where another piece vanishes."""

    name = "reseed"
    share = 5.0

    def suits(self) -> bool:
        return super().suits() and self.context.seeds is not None

    def _start(self, x: Vector) -> Start:
        assert self.context.seeds is not None
        return self.context.seeds.reseeded(x, self.context.rng), ()


class Swap(PieceMove):
    """Takes one step on other pieces than the active ones, such as the other side of a kink."""

    name = "swap"
    _LEVELS, _SHARES = (0.05, 5.0), (0.01, 1.0)  # from the ties alone to most pieces

    def suits(self) -> bool:
        return super().suits() and self.context.structure.is_nonsmooth(
            self.context.solvers.light.program.objective.h
        )

    def _start(self, x: Vector) -> Start:
        rng = self.context.rng
        return x, [shaken(rng, log_uniform(rng, self._LEVELS), log_uniform(rng, self._SHARES))]
