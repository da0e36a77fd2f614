"""Where a point lies against the poles of a problem's functions, such as that of 1/x."""

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.problem import Problem


def poles_within(problem: Problem, x: Vector, reach: float) -> list[Form]:
    """The distances from an argument to its pole that are no more than `reach` at x."""
    nodes = (problem.graph[k] for k in problem.graph.reachable(problem.nonlinear_forms))
    distances = [node.args[0] - pole for node in nodes if node.univariate for pole in node.univariate.poles]
    values = Functions.of(problem.graph, distances, len(x))(x) if distances else np.zeros(0)
    return [distances[i] for i in np.flatnonzero(np.abs(values) <= reach)]


def direction_off_poles(problem: Problem, x: Vector) -> Vector:
    """In the continuous variables that put x on a pole. Its entries differ, or a − b would stay zero."""
    distances = poles_within(problem, x, 0.0)
    variables = problem.graph.nonlinear_variables(distances).union(*(form.linear for form in distances))
    return (problem.continuous & problem.mask(variables)) * np.linspace(1, 2, len(x))
