"""Ipopt as a user runs it: with its default options, on the problem as it stands."""

from types import MappingProxyType
from typing import Any, cast

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.backends.free_part import FreePart
from pyomo_dc.backends.ipopt.solver import Ipopt, LocalAnswer, ReducedProblem
from pyomo_dc.backends.protocol import Request


class PlainIpopt(Ipopt):
    """It tightens no bound and drops no row that could move, as either would change Ipopt's path."""

    takes_square_systems = True
    tuning = MappingProxyType({})

    def _free_part(self, request: Request) -> FreePart:
        pattern, rows, free = self.jacobian_pattern, self.problem.rows, request.lower < request.upper
        moves = np.bincount(pattern.rows[free[pattern.columns]], minlength=len(rows))[: len(rows)] > 0
        start = np.zeros(len(free)) if request.start is None else request.start
        return FreePart((request.lower, request.upper), np.where(free, start, request.lower), free, moves)

    def _run(self, reduced: ReducedProblem, options: dict[str, Any], request: Request) -> LocalAnswer:
        options = options | ({} if request.scales_itself else {"nlp_scaling_method": "none"})
        if request.factors is None:
            return self._driver(reduced, options)
        of_variables, of_rows = request.factors[0][reduced.columns], request.factors[1][reduced.rows]
        scaled = _Scaled(reduced, of_variables, of_rows, request.objective_weight)
        answer = self._driver(cast(ReducedProblem, scaled), options | {"obj_scaling_factor": 1.0})
        return answer._replace(x=answer.x / of_variables)


class _Scaled:
    """The callbacks of a problem whose variables, rows and objective are multiplied by positive factors."""

    def __init__(self, problem: ReducedProblem, of_variables: Vector, of_rows: Vector, weight: float) -> None:
        self._problem, self._weight = problem, weight
        self._of_variables, self._of_rows = of_variables, of_rows
        self.start, self.lower, self.upper = (
            of_variables * x for x in (problem.start, problem.lower, problem.upper)
        )
        self.row_lower, self.row_upper = of_rows * problem.row_lower, of_rows * problem.row_upper
        self._of_slopes = of_rows[problem.jacobian_rows] / of_variables[problem.jacobian_columns]
        self._of_curvatures = 1 / (of_variables[problem.hessian_rows] * of_variables[problem.hessian_columns])

    def __getattr__(self, name: str) -> Any:
        """The patterns and the clock are the problem's own."""
        return getattr(self._problem, name)

    def objective(self, x: Vector) -> float:
        return self._weight * self._problem.objective(x / self._of_variables)

    def constraints(self, x: Vector) -> Vector:
        return self._of_rows * self._problem.constraints(x / self._of_variables)

    def gradient(self, x: Vector) -> Vector:
        return self._weight * self._problem.gradient(x / self._of_variables) / self._of_variables

    def jacobian(self, x: Vector) -> Vector:
        return self._of_slopes * self._problem.jacobian(x / self._of_variables)

    def hessian(self, x: Vector, multipliers: Vector, objective_factor: float) -> Vector:
        weights = self._of_rows * multipliers, self._weight * objective_factor
        return self._of_curvatures * self._problem.hessian(x / self._of_variables, *weights)
