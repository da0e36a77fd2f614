"""Descents on the active pieces, from starts that suit them."""

import math
from abc import abstractmethod
from collections.abc import Iterable

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.dc.active import Choice
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.piecewise.choices import annealed, shaken
from pyomo_dc.search.piecewise.descent import EXACT, ROUGH, End, quick_descent
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.steps.stepper import Stepper

Start = tuple[Vector, Iterable[Choice]]  # and the pieces of the first steps

_SOLVER_STEPS = 3  # each is followed by a descent in the continuous variables


class PieceMove(Move):
    """Changes a good point and descends. With cheap steps it walks on from each end that is no worse."""

    kind = Kind.LOCAL_SEARCH

    def __init__(self, stepper: Stepper, sampler: Sampler, local: LocalSolver) -> None:
        self._stepper, self._sampler, self._local = stepper, sampler, local
        self._traits, self._problem = self._local.traits, self._local.problem

    def is_ready(self) -> bool:
        return self._sampler.pool.leader is not None

    def run(self) -> Work:
        stepper, base = self._stepper, self._sampler.good_point()
        box = self._box(base.x) if self._traits.has_cheap_steps else None
        if box is not None and (end := self._walk(base, box)) is not None:
            self._local.results.record(self._local.evaluate(end.x), base.x)
            return
        x, choices = self._start(base.x)
        x, choice = np.clip(x, *self._problem.box), next(iter(choices), None)
        if choice is not None:
            stepper.complete(stepper.step(x, choice=choice).x, base.x)
        else:
            yield from self._descend(x)

    @abstractmethod
    def _start(self, x: Vector) -> Start: ...

    def _descend(self, x: Vector) -> Work:
        if self._problem.discrete.any():
            yield from self._stepper.descend(x, _SOLVER_STEPS)
        else:
            self._stepper.finish(x)

    def _box(self, x: Vector) -> Box | None:
        """With the integers that rows hold fixed. None if a back end should have them free this time."""
        problem, sampler = self._problem, self._sampler
        if not (held := problem.discrete & (self._traits.incidence.sum(axis=0) > 0)).any():
            return problem.box
        if sampler.pool.best is None or sampler.chance(tuned.chance_of_a_fresh_start / 3):
            return None
        return self._traits.propagator.tighten(*problem.box_fixing(held, x))

    def _walk(self, base: Point, box: Box) -> End | None:
        """The best end, even if it is worse than the base. Recording costs little beside several descents."""
        light, budget, best = self._local.solvers.light, self._local.budget, None
        here, is_over = (
            End(base.x, base.objective if base.is_feasible else math.inf),
            budget.deadline(tuned.walk_seconds / 2),
        )
        while not (best and is_over()):
            x, choices = self._start(here.x)
            if (
                end := quick_descent(light, x, box, ROUGH, choices, here.objective, budget.is_used_up)
            ) is None:
                break
            if not gains(end.objective, here.objective, EXACT):
                here = end
            if best is None or end is here or end.objective < best.objective:
                best = end
        return best


class Multistart(PieceMove):
    """From the user's start, and then from fresh ones, often with h smoothed."""

    name = "multistart"
    _has_run = False

    def is_ready(self) -> bool:
        return True

    def run(self) -> Work:
        is_first, self._has_run = not self._has_run, True
        if not is_first:
            yield from super().run()
        elif self._traits.has_cheap_steps:
            self._stepper.finish(self._sampler.start)
        else:
            yield from self._descend(self._sampler.start)

    def _descend(self, x: Vector) -> Work:
        """A row such as ‖w‖₁ ≤ (the k largest |w|) holds at a useless start, so its price begins low."""
        if self._local.solvers.light.program.has_maxima_in_rows:
            point, _ = self._stepper.finish.by_scmip(
                x, penalty=self._sampler.log_uniform(tuned.penalty_at_kinks)
            )
            x = x if point is None else point.x
            yield
        yield from super()._descend(x)

    def _start(self, x: Vector) -> Start:
        sampler = self._sampler
        if not (self._traits.has_cheap_steps and sampler.chance(tuned.chance_of_smoothing)):
            return sampler.random_point(), ()
        level, decay = sampler.log_uniform(tuned.smoothing_level), sampler.rng.uniform(*tuned.smoothing_decay)
        return sampler.random_point(), annealed(level, decay, tuned.swap_level[0])


class Reseed(PieceMove):
    """Moves one block of variables, such as a centre, to where another piece vanishes."""

    name = "reseed"

    def _start(self, x: Vector) -> Start:
        assert self._traits.seeds is not None
        return self._traits.seeds.reseeded(x, self._sampler.rng), ()


class Swap(PieceMove):
    """Takes one step on other pieces than the active ones, such as the other side of a kink."""

    name = "swap"

    def _start(self, x: Vector) -> Start:
        draw = self._sampler.log_uniform
        return x, [shaken(self._sampler.rng, draw(tuned.swap_level), draw(tuned.shaken_share) ** 1.5)]
