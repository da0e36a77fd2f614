"""Which way a problem pushes each of its nodes."""

import math

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.intervals import Intervals
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.ranges import Ranges

DOWN, UP = 1, 2  # flags
_REVERSED = np.array([0, UP, DOWN, DOWN | UP])


@np.errstate(all="ignore")
def directions(problem: Problem, ranges: Ranges) -> Indices:
    """For each node: `DOWN` if the objective or a row can gain from a lower value, `UP` from a higher."""
    found, rows = np.zeros(len(problem.graph), dtype=int), problem.rows

    def note(forms: Forms, wanted: Indices) -> None:
        wanted, is_positive = wanted[forms.owners[forms.is_node]], forms.weights[forms.is_node] > 0
        np.bitwise_or.at(found, forms.nodes, np.where(is_positive, wanted, _REVERSED[wanted]))

    note(problem.terms, np.append(DOWN * np.isfinite(rows.upper) + UP * np.isfinite(rows.lower), DOWN))
    for batch in reversed(problem.subgraph.batches):
        if batch.args.is_node.any():
            trends, own = batch.operator.trends(ranges.of_arguments(batch)), found[batch.nodes]
            note(batch.args, np.where(trends > 0, own, np.where(trends, _REVERSED[own], DOWN | UP)).ravel())
    return found


def repels(values: Intervals, pushed: Indices) -> Mask:
    """Whether the objective and every row gain from a step away from a pole with these values beside it."""
    return np.where(values.lower == -math.inf, DOWN, UP) & pushed == 0
