"""The certificate of unboundedness: a feasible ray along which the objective falls past all limits."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_dc.algebra.arrays import Vector, largest
from pyomo_dc.algebra.points import Evaluator, Point
from pyomo_dc.algebra.problem import TOLERANCE

_MINUS_INFINITY = -1e30
_DISTANCES, _FAR_ENOUGH = 10.0 ** np.arange(6, 101, 2), 1e40


def is_unbounded(evaluate: Evaluator, point: Point, drift: Vector) -> bool:
    """Whether a ray from a feasible point, roughly along `drift`, certifies it."""
    problem = evaluate.problem
    is_open = np.where(drift > 0, np.isinf(problem.upper), np.isinf(problem.lower))
    drift = np.where(is_open, drift, 0.0)
    return bool(drift.any()) and any(
        _falls_for_ever(evaluate, point, ray) for ray in _tidied(drift / largest(drift))
    )


def _tidied(direction: Vector) -> Iterator[Vector]:
    yield np.where(np.abs(direction) > 1e-9, direction, 0.0)
    for steps in (2520, 12, 1):
        yield np.round(direction * steps)
    yield np.where(np.arange(len(direction)) == np.abs(direction).argmax(), direction, 0.0)


def _falls_for_ever(evaluate: Evaluator, point: Point, ray: Vector) -> bool:
    # Floats are rational, so some multiple of the ray keeps the integers whole.
    rows = evaluate.problem.rows
    slope, noise = rows.matrix @ ray, 1e-13 * (abs(rows.matrix) @ np.abs(ray))
    leaves = ((slope > noise) & np.isfinite(rows.upper)) | ((slope < -noise) & np.isfinite(rows.lower))
    if (leaves & ~rows.is_nonlinear).any():
        return False
    objective = point.objective
    for distance in _DISTANCES:
        x = point.x + distance * ray
        farther, violations = evaluate.objective(x), evaluate.violations(x)[rows.is_nonlinear]
        if not (farther < objective or farther == -math.inf) or (violations > TOLERANCE).any():
            return False
        if distance >= _FAR_ENOUGH and farther < _MINUS_INFINITY:
            return True
        objective = farther
    return False
