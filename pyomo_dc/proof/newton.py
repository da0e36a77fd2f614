"""The certificate of a strict local minimum: Newton's method has converged there."""

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.points import Evaluator, Point
from pyomo_dc.algebra.problem import TOLERANCE

_MOST_VARIABLES = 200  # the Hessian is dense here
_LEAST_CURVATURE = 1e-13  # of the Hessian with a unit diagonal: less is rounding error
_GAIN_LEFT, _CHANGE_IN_CURVATURE = 1e-8, 0.1  # both relative


def is_a_strict_minimum(evaluate: Evaluator, point: Point) -> bool:
    """For a smooth objective. False if integers or rows have a say, which it leaves to a descent."""
    problem, rows, x = evaluate.problem, evaluate.problem.rows, point.x
    values = evaluate.feasibility.values(x)
    if (
        problem.discrete.any()
        or (np.minimum(values - rows.lower, rows.upper - values) <= TOLERANCE * (1 + np.abs(values))).any()
        or problem.free.sum() > _MOST_VARIABLES
    ):
        return False
    gradient = evaluate.objective.gradient(x)
    is_held = ((x <= problem.lower) & (gradient > 0)) | ((x >= problem.upper) & (gradient < 0))
    moving = problem.free & ~is_held
    hessian = _hessian(evaluate, x, moving)
    sizes = np.sqrt(np.diag(hessian))
    balanced = hessian / np.outer(sizes, sizes)
    if not (np.isfinite(balanced).all() and (np.linalg.eigvalsh(balanced) > _LEAST_CURVATURE).all()):
        return False
    step, ahead = -np.linalg.solve(balanced, gradient[moving] / sizes) / sizes, x.copy()
    ahead[moving] += step
    # On a flat tail little is left to gain too, but there the curvature fades along the step.
    here, there = (float(step @ matrix @ step) for matrix in (hessian, _hessian(evaluate, ahead, moving)))
    return (
        here <= _GAIN_LEFT * (1 + abs(point.objective)) and abs(there - here) <= _CHANGE_IN_CURVATURE * here
    )


def _hessian(evaluate: Evaluator, x: Vector, chosen: Mask) -> Vector:
    function, places = evaluate.objective.vector, np.cumsum(chosen) - 1
    pattern, hessian = function.hessian_pattern, np.zeros((chosen.sum(), chosen.sum()))
    kept = chosen[pattern.rows] & chosen[pattern.columns]
    rows, columns = places[pattern.rows[kept]], places[pattern.columns[kept]]
    hessian[rows, columns] = hessian[columns, rows] = function.hessian_entries(x, np.ones(1))[kept]
    return hessian
