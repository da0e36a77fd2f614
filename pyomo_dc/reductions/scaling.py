"""A change of units and origins, after which solvers' absolute tolerances suit the problem.

Units are powers of two, so scaling loses no digit. What is of a workable size already stays as it is.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Vector, entry_rows, finite
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.problem import TOLERANCE, Problem, Rows
from pyomo_dc.reductions.reduction import Reduction, Solution
from pyomo_dc.reductions.rewriter import TARGET, WORKABLE_VARIABLE, Rewriter, is_within, power_of_two
from pyomo_dc.reductions.rounding_room import Rounding
from pyomo_dc.reductions.scales import Scales
from pyomo_dc.runtime.clock import UNLIMITED, Clock

_WORKABLE_TERM = (2.0**-7, 2.0**10)  # for the smallest term of a row
# A row is not scaled up past the first of these on a continuous variable, and is scaled down to the second.
_RAISED_COEFFICIENT, _LARGEST_COEFFICIENT = 2.0**10, 2.0**23
_LARGEST_RAISED = 1e9  # for any other coefficient, and for a cost
_LEAST_COST, _LARGEST_COST = 1e-4, 1e7  # costs that matter are raised to the first, within the second
# In a large model the estimates of some sizes are several bits too low, and of a few up to twelve.
_PLAUSIBLY_WORKABLE, _FEW, _LEAST_MISJUDGED = 2.0**-8, 0.1, 2.0**-12
_RESOLUTION = 1e-9  # relative: what bound propagation and shifting can leave of a zero


class Scaling(Reduction):
    """x = origin + unit·z for the variables, and a factor on each row and on the objective."""

    def __init__(self, problem: Problem, scales: Scales, clock: Clock = UNLIMITED) -> None:
        super().__init__(problem)
        scales = scales.within(problem, _RESOLUTION)
        scales = scales.centred_where_it_cancels(problem, problem.rounded(scales.origin))
        # An integer's unit says nothing of its size, for which the geometric middle of its range stands in.
        middle = np.sqrt(finite(problem.upper - problem.lower)) * problem.integer
        self.scales = scales = replace(scales, magnitude=np.maximum(scales.magnitude, middle))
        self.units = _units(problem, scales.magnitude)
        rewriter = Rewriter(problem, scales, self.units, clock)
        lower, upper = self.forward(problem.lower), self.forward(problem.upper)

        objective = rewriter.form(problem.objective)
        self.objective_factor = factor = _objective_factor(objective, upper - lower, scales.objective)
        declared = problem.declared and rewriter.form(problem.declared) * factor
        rows = self._rows_in_new_variables(rewriter)
        rounding = Rounding.of(problem, scales.origin, self.units)
        self.row_factors = factors = _row_factors(rows, problem, rewriter, rounding.largest_factors)
        room, tolerance = rounding.room(factors), np.maximum(rows.tolerance, factors * rounding.error)
        rows = replace(rows, lower=rows.lower - room, upper=rows.upper + room, tolerance=tolerance)
        rows = _scaled(rows, factors)
        self.problem = Problem(
            rewriter.graph, objective * factor, rows, lower, upper, problem.integer, declared
        )

    @property
    def new_scales(self) -> Scales:
        """Of the scaled variables."""
        return Scales(np.zeros(len(self.units)), self.scales.magnitude / self.units)

    def forward(self, x: Vector) -> Vector:
        return (x - self.scales.origin) / self.units

    def backward(self, solution: Solution) -> Solution:
        return replace(solution, x=self.scales.origin + self.units * solution.x)

    def _rows_in_new_variables(self, rewriter: Rewriter) -> Rows:
        rows = self.original.rows
        declared = dict(zip(rows.declared, rewriter(Forms.of([*rows.declared.values()])), strict=True))
        return replace(rows.with_bodies(rewriter(rows.bodies), self.original.size), declared=declared)


def _units(problem: Problem, magnitude: Vector) -> Vector:
    """Where nearly all sizes look workable, the few that look small are likelier to be misjudged."""
    is_doubtful = magnitude[problem.continuous] < _PLAUSIBLY_WORKABLE
    is_sound = is_doubtful.sum() < _FEW * len(is_doubtful)
    least = _LEAST_MISJUDGED if is_sound else WORKABLE_VARIABLE[0]
    is_workable = problem.integer | is_within(magnitude, (least, WORKABLE_VARIABLE[1]))
    return np.where(is_workable, 1.0, power_of_two(magnitude / TARGET))


def _objective_factor(objective: Form, widths: Vector, largest_unit: float) -> float:
    """It brings the median cost near one, or higher if small costs or the objective's value would drown."""
    terms = Forms.of([objective])
    if not len(costs := np.abs(terms.weights)):
        return 1.0
    effects, median = costs.copy(), float(np.median(costs))
    effects[terms.is_linear] *= widths[terms.first[terms.is_linear]]
    smallest = costs[effects > TOLERANCE * min(median, 1.0)].min(initial=median)
    for_costs = min(_LEAST_COST / smallest, _LARGEST_COST / costs.max())
    return float(
        power_of_two(max(1 / median, for_costs, min(1 / largest_unit, _LARGEST_RAISED / costs.max())))
    )


def _row_factors(rows: Rows, problem: Problem, rewriter: Rewriter, most: Vector) -> Vector:
    """By the smallest term, which a big M would hide, as far as the largest coefficients allow."""
    bodies, coefficients = rows.bodies, np.abs(rows.bodies.weights)
    smallest = bodies.reduce(np.minimum, rewriter.term_sizes(bodies), np.inf)
    least, largest = bodies.reduce(np.minimum, coefficients, np.inf), bodies.reduce(np.maximum, coefficients)
    coefficients[bodies.is_linear] *= ~problem.integer[bodies.first[bodies.is_linear]]
    largest_continuous = bodies.reduce(np.maximum, coefficients)
    for side in np.abs(finite(rows.lower)), np.abs(finite(rows.upper)):
        side = np.where(side > _RESOLUTION * largest_continuous, side, np.inf)
        smallest, least = np.minimum(smallest, side), np.minimum(least, side)

    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.minimum(_RAISED_COEFFICIENT / largest_continuous, _LARGEST_RAISED / largest)
        up = np.maximum(np.minimum(_WORKABLE_TERM[0] / smallest, np.minimum(room, most)), 1 / largest)
        down = np.where(least > _WORKABLE_TERM[1], TARGET / least, 1.0)
        factors = np.where(up > 2, up, np.minimum(down, _LARGEST_COEFFICIENT / largest_continuous))
    return power_of_two(np.where(largest > 0, factors, 1.0))


def _scaled(rows: Rows, factors: Vector) -> Rows:
    matrix, each = rows.matrix, factors.tolist()
    return replace(
        rows,
        matrix=csr_array(
            (matrix.data * factors[entry_rows(matrix)], matrix.indices, matrix.indptr), matrix.shape
        ),
        terms=rows.terms * factors,
        declared={i: form * each[i] for i, form in rows.declared.items()},
        lower=rows.lower * factors,
        upper=rows.upper * factors,
    )
