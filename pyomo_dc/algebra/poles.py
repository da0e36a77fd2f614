"""Where a point lies against the poles of a problem's functions, such as that of 1/x."""

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.problem import Problem


def poles_within(problem: Problem, x: Vector, reach: float) -> Forms:
    """The distances from an argument to its pole that are no more than `reach` at x."""
    functions = [(batch.args, batch.univariate) for batch in problem.subgraph.batches if batch.univariate]
    distances = Forms.stacked(*(args - pole for args, function in functions for pole in function.poles))
    values = Functions.of(problem.graph, distances, len(x))(x) if distances else np.zeros(0)
    return distances.select(np.flatnonzero(np.abs(values) <= reach))


def direction_off_poles(problem: Problem, x: Vector) -> Vector:
    """In the continuous variables that put x on a pole. Its entries differ, or a − b would stay zero."""
    variables = problem.graph.variables(poles_within(problem, x, 0.0))
    return (problem.continuous & problem.mask(variables)) * np.linspace(1, 2, len(x))
