"""Frank and Wolfe's method on the continuous relaxation, under a shift from convex to concave.

Adding σ·Σ x·(1 − x) over the binaries changes nothing at whole points. With σ < 0 it smooths the landscape,
and with σ > 0 it drives them to their ends, so each stage starts in a good basin of the next.
"""

from collections.abc import Callable

import numpy as np

from pyomo_dc.algebra.arrays import Vector, largest
from pyomo_dc.algebra.functions import Function
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.backends.protocol import EXACT_GAP, Request
from pyomo_dc.dc.program import STEEPEST
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler, integrality_slope
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.steps.stepper import FAR, Stepper, rounded_up

VertexFor = Callable[[Vector, Vector], Vector | None]  # given costs, and a point to stay near if need be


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
        x, strength, objective = start, sampler.pull(start), self._local.evaluate.objective
        is_overdue = budget.deadline(budget.slice(tuned.dive_seconds))
        for shift in tuned.shifts[sampler.rng.integers(len(tuned.shifts) // 2 + 1) :]:
            x = frank_wolfe_steps(problem, objective, self._vertex, x, shift * strength, tuned.lp_steps // 4)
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
        slope = _slope(self._local.evaluate.objective, sampler.random_point())
        downhill = self._vertex(slope * rng.uniform(0, 2, size), base)
        if downhill is None or (anywhere := self._vertex(rng.standard_normal(size), base)) is None:
            return None
        mixture = (downhill + anywhere) / 2
        is_fresh = sampler.pool.best is None or sampler.chance(tuned.chance_of_a_fresh_start)
        return mixture if is_fresh else mixture + (1 - rng.uniform(*tuned.dive_freed)) * (base - mixture)

    def _vertex(self, cost: Vector, near: Vector) -> Vector | None:
        box = self._problem.finite_box(FAR * (1 + largest(near)), near)
        vertex = self._local.solvers.polytope.solve(Request(cost, *box, self._local.budget.allowance(1.0))).x
        if vertex is not None:
            self._stepper.keep_if_first(vertex)
        return vertex


def frank_wolfe_steps(
    problem: Problem, objective: Function, vertex_for: VertexFor, x: Vector, shift: float, steps: int
) -> Vector:
    """A few will do, as the method zigzags and later ones gain little."""
    for _ in range(steps):
        pull = shift * integrality_slope(problem, x)
        slope = _slope(objective, x) + pull
        if (vertex := vertex_for(slope, x)) is None:
            break
        direction = vertex - x
        descent, here = float(slope @ direction), objective(x)
        if descent > -EXACT_GAP * (1 + abs(here)):
            break
        # The parabola through both ends with the slope at x: exact for a quadratic.
        rise = objective(vertex) - here + pull @ direction - shift * (direction[problem.binary] ** 2).sum()
        x = x + direction * _lowest_on_parabola(descent, rise - descent)
    return x


def _slope(objective: Function, x: Vector) -> Vector:
    return np.clip(np.nan_to_num(objective.gradient(x)), -STEEPEST, STEEPEST)


def _lowest_on_parabola(slope: float, curvature: float) -> float:
    """The t in (0, 1] that minimises slope·t + curvature·t². Halfway if the far end is outside the domain."""
    if not np.isfinite(curvature):
        return 0.5
    return 1.0 if curvature <= -slope / 2 else -slope / (2 * curvature)
