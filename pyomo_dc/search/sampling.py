"""Random starts and random changes to costs, which the moves share."""

import math

import numpy as np

from pyomo_dc.algebra.arrays import Vector, finite, intersection
from pyomo_dc.algebra.points import Point
from pyomo_dc.search.context import Context

_CHANCE_OF_THE_BEST = 0.45  # and of each next point among those that are left
_REACH = (1.0, 100.0)  # times a variable's size
_CHANCE_OF_THE_WHOLE_BOX = 0.3
_CHANCE_OF_SEEDS = 0.7
_NOISE_LEVELS = (0.0, 0.1, 0.5)  # of each slope: enough to break ties, or to change the basin


def log_uniform(rng: np.random.Generator, span: tuple[float, float]) -> float:
    """For a setting whose best order of magnitude differs from problem to problem."""
    return math.exp(rng.uniform(math.log(span[0]), math.log(span[1])))


def good_point(context: Context) -> Point:
    """Mostly the best point, else another of the pool; failing that, the nearest to feasible."""
    pool = context.pool
    if not pool.points:
        return pool.nearest_miss or context.evaluate(random_point(context))
    return pool.points[(context.rng.geometric(_CHANCE_OF_THE_BEST) - 1) % len(pool.points)]


def random_point(context: Context) -> Vector:
    """From the data, or near the points seen so far: the far ends of wide ranges rarely mean anything."""
    problem, rng, known = context.problem, context.rng, context.pool.leader
    centre = context.task.start if known is None else known.x
    if context.seeds is not None and rng.random() < _CHANCE_OF_SEEDS:
        return np.clip(context.seeds.fresh(centre, rng), *problem.box)
    reach = (1 + np.abs(centre)) * log_uniform(rng, _REACH)
    if rng.random() < _CHANCE_OF_THE_WHOLE_BOX:
        reach = np.where(np.isinf(problem.upper - problem.lower), reach, np.inf)
    return rng.uniform(*intersection(problem.box, (centre - reach, centre + reach)))


def cost_noise(context: Context, x: Vector) -> Vector:
    """Random changes to the objective's slopes at x, often none."""
    gradient, rng = finite(context.evaluate.objective.gradient(x)), context.rng
    return gradient * rng.uniform(-1, 1, len(x)) * rng.choice(_NOISE_LEVELS)


def typical_effect(context: Context, x: Vector) -> float:
    """On the objective, of moving one variable."""
    lower, upper = context.problem.box
    effects = np.abs(context.evaluate.objective.gradient(x)) * np.minimum(upper - lower, 1 + np.abs(x))
    effects = effects[np.isfinite(effects) & (effects > 0)]
    return float(effects.mean()) if len(effects) else 1.0


def integrality_slope(context: Context, x: Vector) -> Vector:
    """The slope of Σ x·(1 − x) over the binaries: concave, and zero exactly where they are whole."""
    problem = context.problem
    binary = problem.binary & problem.free
    return np.where(
        binary, np.where(binary, problem.lower, 0) + np.where(binary, problem.upper, 0) - 2 * x, 0.0
    )
