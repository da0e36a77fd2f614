"""Scales that a point shows, where they differ from those that the problem was given."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Box, Indices, Mask, Vector, finite, largest_by
from pyomo_dc.algebra.feasibility import Feasibility
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.points import Evaluator, Point
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.reductions.reduction import Solution
from pyomo_dc.reductions.scales import FAR, Scales
from pyomo_dc.reductions.scaling import Scaling
from pyomo_dc.solve.small_needs import TINY, Needs

_MATTERS = 1e-3  # of a row's unit or the objective's: far more than their errors could move it
_COARSE = 128.0  # times the objective's value or 1: in such a unit, solvers' errors reach the default gap


def scales_shown(
    scaling: Scaling, evaluate: Evaluator, columns: Indices, point: Point, needs: Needs
) -> Scales | None:
    """None if the present ones suit the point. It is scaled, and `evaluate` takes its `columns`."""
    old, z = scaling.scales, point.x
    x = scaling.backward(Solution(z)).x
    needed = scaling.forward(np.append(needs.nearest, x[len(needs.nearest) :]))
    z = np.where(np.maximum(np.abs(z), np.abs(needed)) < TINY, needed, z)
    is_large, is_small = np.zeros((2, len(z)), dtype=bool)
    box = scaling.problem.lower[columns], scaling.problem.upper[columns]
    is_large[columns], is_small[columns] = _out_of_scale(evaluate, z[columns], box)
    magnitude = np.where(is_large | is_small, np.abs(z) * scaling.units, old.magnitude)
    sizes = np.pad(needs.sizes, (0, len(z) - len(needs.sizes)), constant_values=np.inf)
    is_needed = sizes < TINY * scaling.units
    is_small, magnitude = is_small | is_needed, np.where(is_needed, sizes, magnitude)
    centred = replace(old, magnitude=magnitude).centred_where_it_cancels(scaling.original, x)
    value = max(abs(point.objective / scaling.objective_factor), 1.0)
    is_coarse = point.is_feasible and scaling.objective_factor * value * _COARSE < 1
    # A tiny exponential is mostly a tail. But if a new unit for the objective has not helped, it may be why.
    exponents = _far_exponents(scaling.original, x, old, is_coarse and math.isfinite(old.objective))
    if not ((is_large | is_small | (centred.origin != old.origin)).any() or exponents or is_coarse):
        return None
    objective = value if point.is_feasible else old.objective
    return replace(centred, exponents={**old.exponents, **exponents}, objective=objective)


def _out_of_scale(evaluate: Evaluator, z: Vector, box: Box) -> tuple[Mask, Mask]:
    """The variables that are far larger than their unit, and far smaller, among those that matter."""
    problem = evaluate.problem
    is_large, is_small = np.abs(z) > FAR, (z != 0) & (np.abs(z) < TINY)
    # At an optimum the gradient vanishes, so it is also taken where the small ones are twice as large.
    gradients = finite(np.array([evaluate.objective.gradient(at) for at in (z, z * (1 + is_small))]))
    slopes = np.maximum(np.abs(gradients).max(axis=0), _row_slopes(evaluate.feasibility, z))
    matters = problem.continuous & (slopes * np.abs(z) > _MATTERS)
    is_curved = problem.continuous & problem.is_in_a_nonlinear_term
    is_inside = (box[0] < z) & (z < box[1])  # as on a margin, but not on a small bound of the user's
    return is_large & (matters | is_curved), is_small & matters & is_inside


def _row_slopes(feasibility: Feasibility, z: Vector) -> Vector:
    """For each variable, the steepest among the rows that are nonlinear or active."""
    rows, values = feasibility.problem.rows, feasibility.values(z)
    slack = np.minimum(values - rows.lower, rows.upper - values)
    counts = rows.is_nonlinear | (slack <= TOLERANCE * (1 + feasibility.values.sizes(z)))
    pattern = feasibility.values.jacobian_pattern
    entries = finite(feasibility.values.jacobian_entries(z)) * counts[pattern.rows]
    return largest_by(pattern.columns, entries, len(z))


def _far_exponents(problem: Problem, x: Vector, scales: Scales, small_ones_too: bool) -> dict[int, float]:
    exps = problem.subgraph.where(lambda kind: kind.op == "exp")
    args, _ = problem.graph.table.arguments_of(exps)
    nodes, values = exps.tolist(), Functions.of(problem.graph, args, len(x))(x).tolist()
    rises = ((k, u, u - scales.exponents.get(k, 0.0)) for k, u in zip(nodes, values, strict=True))
    return {k: u for k, u, rise in rises if (abs(rise) if small_ones_too else rise) > math.log(FAR)}
