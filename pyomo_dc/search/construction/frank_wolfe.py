"""Frank and Wolfe's method on the continuous relaxation, under a shift from convex to concave.

Adding σ·Σ x·(1 − x) over the binaries changes nothing at whole points. With σ < 0 it smooths the landscape,
and with σ > 0 it drives them to their ends, so each stage starts in a good basin of the next.
"""

import numpy as np

from pyomo_dc.algebra.arrays import Vector, largest
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.backends.protocol import EXACT_GAP, Request
from pyomo_dc.dc.program import STEEPEST
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler, integrality_slope
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.steps.stepper import FAR, Stepper, rounded_up


class FrankWolfe(Move):
    """Over linear rows: each step is a warm LP and a line search."""

    kind, name = Kind.CONSTRUCTION, "relaxation"

    def __init__(self, stepper: Stepper, sampler: Sampler, local: LocalSolver) -> None:
        self._stepper, self._sampler, self._local = stepper, sampler, local
        self._problem = local.problem
        self.start_seconds = local.traits.lp_seconds(11)

    def run(self) -> Work:
        stepper, problem, sampler, budget = self._stepper, self._problem, self._sampler, self._local.budget
        if (start := self._start()) is None:
            return
        x, strength = start, sampler.pull(start)
        is_overdue = budget.deadline(budget.slice(tuned.dive_seconds))
        for shift in tuned.shifts[sampler.rng.integers(len(tuned.shifts) // 2 + 1) :]:
            x = self._descend(x, shift * strength)
            if is_overdue():
                break
        if largest(x - problem.rounded(x)) < TOLERANCE:
            stepper.complete(x, start)
            return
        if sampler.pool.best is None:  # often enough for a first point, and far cheaper than a MILP
            stepper.complete(rounded_up(problem, x), start)
        yield
        stepper.complete(stepper.step(x, bias=strength * integrality_slope(problem, x)).x, start)

    def _start(self) -> Vector | None:
        """A mixture of random vertices, and often of a good point too."""
        sampler, rng, size = self._sampler, self._sampler.rng, self._problem.size
        base = sampler.good_point().x
        downhill = self._vertex(self._slope(sampler.random_point()) * rng.uniform(0, 2, size), base)
        if downhill is None or (anywhere := self._vertex(rng.standard_normal(size), base)) is None:
            return None
        mixture = (downhill + anywhere) / 2
        is_fresh = sampler.pool.best is None or sampler.chance(tuned.chance_of_a_fresh_start)
        return mixture if is_fresh else mixture + (1 - rng.uniform(*tuned.dive_freed)) * (base - mixture)

    def _descend(self, x: Vector, shift: float) -> Vector:
        """A few steps, as the method zigzags and later ones gain little."""
        objective, binary = self._local.evaluate.objective, self._problem.binary
        for _ in range(tuned.lp_steps // 4):
            pull = shift * integrality_slope(self._problem, x)
            slope = self._slope(x) + pull
            if (vertex := self._vertex(slope, x)) is None:
                break
            direction = vertex - x
            descent, here = float(slope @ direction), objective(x)
            if descent > -EXACT_GAP * (1 + abs(here)):
                break
            # The parabola through both ends with the slope at x: exact for a quadratic.
            rise = objective(vertex) - here + pull @ direction - shift * (direction[binary] ** 2).sum()
            x = x + direction * _lowest_on_parabola(descent, rise - descent)
        return x

    def _slope(self, x: Vector) -> Vector:
        return np.clip(np.nan_to_num(self._local.evaluate.objective.gradient(x)), -STEEPEST, STEEPEST)

    def _vertex(self, cost: Vector, near: Vector) -> Vector | None:
        box = self._problem.finite_box(FAR * (1 + largest(near)), near)
        vertex = self._local.solvers.polytope.solve(Request(cost, *box, self._local.budget.allowance(1.0))).x
        if vertex is not None:
            self._stepper.keep_if_first(vertex)
        return vertex


def _lowest_on_parabola(slope: float, curvature: float) -> float:
    """The t in (0, 1] that minimises slope·t + curvature·t². Halfway if the far end is outside the domain."""
    if not np.isfinite(curvature):
        return 0.5
    return 1.0 if curvature <= -slope / 2 else -slope / (2 * curvature)
