"""Random starts, boxes and changes to costs, which the moves share."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_dc.algebra.arrays import Box, Mask, Vector, finite, intersection
from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.pool import Pool
from pyomo_dc.search.traits import Traits


class Sampler:
    def __init__(self, traits: Traits, pool: Pool, start: Vector, rng: np.random.Generator) -> None:
        self.traits, self.problem, self.pool, self.start, self.rng = traits, traits.problem, pool, start, rng

    def chance(self, probability: float = 0.5) -> bool:
        return self.rng.random() < probability

    def log_uniform(self, span: Sequence[float]) -> float:
        return math.exp(self.rng.uniform(math.log(span[0]), math.log(span[1])))

    def some_variables(self) -> Mask:
        return self.rng.random(self.problem.size) < self.log_uniform(tuned.shaken_share)

    def good_point(self) -> Point:
        """Mostly the best point, else another of the pool; failing that, the nearest to feasible."""
        if not (points := self.pool.points):
            return self.pool.nearest_miss or self.traits.evaluate(self.random_point())
        return points[(self.rng.geometric(tuned.chance_of_the_best) - 1) % len(points)]

    def random_point(self) -> Vector:
        """From the data, or near the points seen so far: the far ends of wide ranges rarely mean anything."""
        problem, known, seeds = self.problem, self.pool.leader, self.traits.seeds
        centre = self.start if known is None else known.x
        if seeds is not None and self.chance(tuned.chance_of_seeds):
            return np.clip(seeds.fresh(centre, self.rng), *problem.box)
        reach = (1 + np.abs(centre)) * self.log_uniform(tuned.reach)
        if self.chance(tuned.chance_of_a_fresh_start):
            reach = np.where(np.isinf(problem.upper - problem.lower), reach, np.inf)
        return self.rng.uniform(*intersection(problem.box, (centre - reach, centre + reach)))

    def trust_region(self, x: Vector, box: Box, held: Mask) -> Box | None:
        """Part of the box around x, propagated. A variable that is switched off stays free to open."""
        problem, x = self.problem, np.clip(x, *box)
        is_held = held & ~problem.binary & (np.minimum(np.abs(x), x - problem.lower) > TOLERANCE)
        reach = np.where(is_held, np.abs(x) * self.log_uniform(tuned.trust_radius), np.inf)
        reach = np.where(problem.integer, np.ceil(reach), reach)
        return self.traits.propagator.tighten(*intersection(box, (x - reach, x + reach)))

    def cost_noise(self, x: Vector) -> Vector:
        """Random changes to the objective's slopes at x, often none."""
        gradient = finite(self.traits.evaluate.objective.gradient(x))
        return gradient * self.rng.uniform(-1, 1, len(x)) * self.rng.choice(tuned.cost_noise)

    def pull(self, x: Vector) -> float:
        """A weight for `integrality_slope`, from the typical effect of one variable on the objective."""
        widths = np.minimum(self.problem.upper - self.problem.lower, 1 + np.abs(x))
        effects = np.abs(self.traits.evaluate.objective.gradient(x)) * widths
        effects = effects[np.isfinite(effects) & (effects > 0)]
        return (float(effects.mean()) if len(effects) else 1.0) * self.log_uniform(tuned.pulls)


def integrality_slope(problem: Problem, x: Vector) -> Vector:
    """The slope of Σ x·(1 − x) over the binaries: concave, and zero exactly where they are whole."""
    binary = problem.binary & problem.free
    ends = np.where(binary, problem.lower, 0) + np.where(binary, problem.upper, 0)
    return np.where(binary, ends - 2 * x, 0.0)
