"""The dive, after Berthold's survey of primal heuristics, over any relaxation."""

from collections.abc import Generator, Sequence

from pyomo_dc.algebra.arrays import Box, Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.nlp.slp import Fractional
from pyomo_dc.search.construction.relaxations import Relaxation
from pyomo_dc.search.construction.rounding import Node, Rounding, fractional, large_counts
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.neighbourhoods.selections import Fixing
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler, integrality_slope
from pyomo_dc.search.steps.finishing import better
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.steps.stepper import Stepper, rounded_up


class Dive(Move):
    """Fixes a few integers at a time, ever more as it ages, and an SCMIP step rounds what is left.

    It starts from the user's point, then from random ones or inside a neighbourhood of a good one.
    """

    kind = Kind.CONSTRUCTION

    def __init__(
        self,
        relaxation: Relaxation,
        neighbourhoods: Sequence[Fixing],
        stepper: Stepper,
        sampler: Sampler,
        local: LocalSolver,
    ) -> None:
        self.name, self.start_seconds = relaxation.name, relaxation.start_seconds
        self._relaxation, self._neighbourhoods, self._stepper = relaxation, neighbourhoods, stepper
        self._sampler, self._local, self._problem = sampler, local, local.problem
        self._has_run = False

    def run(self) -> Work:
        """When its time is up it is rounded as it stands, and it goes on only if that breaks a row."""
        is_first, self._has_run, budget = not self._has_run, True, self._local.budget
        start, box = (self._sampler.start, self._problem.box) if is_first else self._new_start()
        allowed, began = budget.allowance(tuned.dive_seconds), budget.meter.seconds
        if (root := self._relaxation.root(start, box)) is None:
            return
        rounding = Rounding(Node(root, box), self._relaxation.node, self._sampler, is_first)
        pace = self._sampler.log_uniform(tuned.dive_pace)
        age = min((budget.meter.seconds - began) / allowed, 1.0)
        goes_on = not root.is_blocked  # else its nodes would be so too
        for last_age in (1, tuned.dive_overtime):
            while goes_on and age < last_age:
                self._stepper.keep_if_first(rounding.node.point.x)
                yield
                began = budget.meter.seconds
                goes_on = rounding.advance(max(pace, (age / last_age) ** 2))
                age += max((budget.meter.seconds - began) / allowed, 1 / tuned.dive_nodes)
            point = yield from self._complete(*rounding.node)
            if not goes_on or (point is not None and point.is_feasible):
                return

    def _new_start(self) -> tuple[Vector, Box]:
        sampler, problem = self._sampler, self._problem
        if sampler.pool.best is None or sampler.chance(tuned.chance_of_a_fresh_start):
            return sampler.random_point(), problem.box
        base, ready = sampler.good_point(), [each for each in self._neighbourhoods if each.is_ready()]
        start = base.x + sampler.rng.choice(tuned.cost_noise) * (sampler.random_point() - base.x)
        if not ready:
            return start, problem.box
        count = problem.discrete.sum() * sampler.rng.uniform(*tuned.dive_freed)
        return start, ready[sampler.rng.integers(len(ready))].region(base, count).box

    def _complete(self, point: Fractional, box: Box) -> Generator[None, None, Point | None]:
        stepper, problem, x = self._stepper, self._problem, point.x
        if not fractional(problem, x).any():
            return stepper.complete(x, x)
        if large_counts(problem, x).any() and (nearby := stepper.round_nearby(x, box)) is not None:
            return nearby
        step = stepper.cautious_step(x, box, bias=self._sampler.pull(x) * integrality_slope(problem, x))
        if (reached := stepper.complete(step.x, x)) is None:  # a long dive should not end with nothing
            return stepper.complete(rounded_up(problem, x), x)
        yield
        return better(reached, (yield from stepper.descend(reached.x, 1)))
