"""Ipopt through cyipopt."""

from contextlib import nullcontext, suppress
from types import SimpleNamespace
from typing import Any

import cyipopt

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.backends.ipopt.solver import LocalAnswer, ReducedProblem

_CONVERGED = (0, 1)  # to the desired or to the acceptable tolerances


def solve(problem: ReducedProblem, options: dict[str, Any]) -> LocalAnswer:
    errors: list[Exception] = []

    def hessian(*args: Any) -> Vector:
        try:
            return problem.hessian(*args)
        except Exception as error:  # cyipopt raises errors of every callback but this one
            errors.append(error)
            raise

    callbacks = SimpleNamespace(
        objective=problem.objective,
        gradient=problem.gradient,
        constraints=problem.constraints,
        jacobian=problem.jacobian,
        jacobianstructure=lambda: (problem.jacobian_rows, problem.jacobian_columns),
        hessian=hessian,
        hessianstructure=lambda: (problem.hessian_rows, problem.hessian_columns),
        intermediate=lambda *_: problem.may_continue(),
    )
    sizes = len(problem.start), len(problem.row_lower)
    ipopt = cyipopt.Problem(
        *sizes, callbacks, problem.lower, problem.upper, problem.row_lower, problem.row_upper
    )
    for name, value in options.items():
        with suppress(TypeError) if name.startswith("mumps_") else nullcontext():  # a build may lack MUMPS
            ipopt.add_option(name, value)
    x, report = ipopt.solve(problem.start)
    ipopt.close()
    if errors:
        raise errors[0]
    return LocalAnswer(x, report["status"] in _CONVERGED)
