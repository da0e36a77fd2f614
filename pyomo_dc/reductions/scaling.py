"""Scales that make solvers' absolute tolerances mean the same in any units.

Every factor is a power of two, so scaling loses no digit.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.reductions.reduction import Reduction

_LARGE = 1024.0
_TOO_LARGE = 1e15


class Scaling(Reduction):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        factor, self.has_workable_costs = objective_scale(problem.objective, problem.upper - problem.lower)
        rows, self.objective_factor = problem.rows, factor
        factors = np.array([row_scale(rows.body(i)) for i in range(len(rows))])
        rows = replace(
            rows,
            matrix=csr_array(diags_array(factors, shape=(len(rows),) * 2) @ rows.matrix).sorted_indices(),
            nonlinear={i: form * float(factors[i]) for i, form in rows.nonlinear.items()},
            declared={i: form * float(factors[i]) for i, form in rows.declared.items()},
            lower=rows.lower * factors,
            upper=rows.upper * factors,
            tolerance=rows.tolerance * factors,
        )
        declared = problem.declared and problem.declared * factor
        self.problem = replace(problem, objective=problem.objective * factor, rows=rows, declared=declared)


def objective_scale(objective: Form, widths: Vector) -> tuple[float, bool]:
    """The factor that brings the median coefficient near one, or more if small costs would drown.

    Also whether every cost that matters then stands clear of solvers' tolerances.
    """
    sizes = np.abs(np.fromiter(objective.coefficients(), float))
    if not len(sizes):
        return 1.0, True
    effects, median = sizes.copy(), float(np.median(sizes))
    effects[: len(objective.linear)] *= widths[list(objective.linear)]
    smallest = sizes[effects > 1e-6 * min(median, 1.0)].min(initial=median)
    factor = _power_of_two(max(1 / median, min(1e-4 / smallest, 1e7 / sizes.max())))
    return factor, bool(smallest * factor > 1e-6 and sizes.max() * factor < _TOO_LARGE)


def has_workable_coefficients(problem: Problem) -> bool:
    """Whether no row has a coefficient that solvers would drop, or could not work beside."""
    matrix = problem.rows.matrix
    sizes, widths = np.abs(matrix.data), (problem.upper - problem.lower)[matrix.indices]
    return not ((sizes >= _TOO_LARGE) | ((sizes <= 1e-9) & (sizes * widths > TOLERANCE / 10))).any()


def row_scale(body: Form) -> float:
    smallest, largest = _coefficient_range(body)
    if largest < 0.5:
        return _power_of_two(1 / largest)
    return _power_of_two(_LARGE / smallest) if smallest > _LARGE else 1.0


def _coefficient_range(body: Form) -> tuple[float, float]:
    sizes = list(map(abs, body.coefficients())) or [1.0]
    return min(sizes), max(sizes)


def _power_of_two(factor: float) -> float:
    return 2.0 ** round(math.log2(min(factor, 1e100)))
