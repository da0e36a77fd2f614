"""Choosing which integers of a point to set free."""

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.search.context import Context

# No rule wins on every kind of model. Each is the chance among the draws that the rules before it left.
_CHANCE_OF_RINS, _CHANCE_OF_CROSSOVER, _CHANCE_OF_SEEDS = 0.2, 0.3, 0.75
_RINS_STEPS, _RINS_RADIUS = 4, 0.3  # only the direction towards the relaxation matters
_MOST_SEEDS = 3
_SCORE_NOISE = (0.3, 1.0)  # so that one base point gives many neighbourhoods
_WALK_STEPS, _WALK_DECAY = 6, 0.6  # a few rows away, scores have faded


def integers_to_free(context: Context, base: Point, count: int) -> Mask:
    problem = context.problem
    noise = context.rng.uniform(*_SCORE_NOISE, problem.size)
    scores = np.where(problem.discrete, (_scores(context, base) + np.finfo(float).eps) * noise, -1.0)
    return problem.discrete & problem.mask(set(np.argsort(-scores)[:count].tolist()))


def _scores(context: Context, base: Point) -> Vector:
    """High around violated rows, around differences to the relaxation or to another point, or at random."""
    problem, rng, points = context.problem, context.rng, context.pool.points
    if not base.is_feasible:
        is_violated = context.evaluate.feasibility.violations(base.x, every_row=True) > TOLERANCE
        return spread(context, context.incidence.T @ (is_violated * rng.random(len(is_violated))))
    if problem.continuous.any() and rng.random() < _CHANCE_OF_RINS:
        slp = context.solvers.slp
        if relaxed := slp.descend(base.x, problem.box, rng, steps=_RINS_STEPS, radius=_RINS_RADIUS):
            return spread(context, np.where(problem.discrete, np.abs(relaxed.x - base.x), 0.0))
    if len(points) > 1 and rng.random() < _CHANCE_OF_CROSSOVER:
        return spread(context, (problem.discrete & (points[rng.integers(len(points))].x != base.x)) * 1.0)
    is_in_use = problem.discrete & (base.x != problem.lower)
    if problem.discrete.any() and rng.random() < _CHANCE_OF_SEEDS:
        candidates = np.flatnonzero(is_in_use if is_in_use.any() else problem.discrete)
        seeds = rng.choice(candidates, 1 + rng.integers(_MOST_SEEDS))
        return spread(context, problem.mask(set(seeds.tolist())).astype(float))
    return 1.0 + is_in_use


def spread(context: Context, weights: Vector) -> Vector:
    """Where a short random walk between variables that share a row goes from `weights`."""
    incidence, transposed, total = context.incidence, context.incidence.T, weights
    row_sizes = np.maximum(incidence @ np.ones(len(weights)), 1)
    degrees = np.maximum(transposed @ np.ones(len(row_sizes)), 1)
    for _ in range(_WALK_STEPS):
        weights = _WALK_DECAY * (transposed @ (incidence @ (weights / degrees) / row_sizes))
        total = total + weights
    return total
