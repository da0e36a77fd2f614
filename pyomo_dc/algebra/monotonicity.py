"""Which way a problem pushes each of its nodes."""

import math
from collections import defaultdict

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Node
from pyomo_dc.algebra.interval import Interval
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.ranges import Ranges

DOWN, UP = 1, -1


def directions(problem: Problem, ranges: Ranges) -> dict[int, set[int]]:
    """For each node: `DOWN` if the objective or a row can gain from a lower value, `UP` from a higher."""
    found: dict[int, set[int]] = defaultdict(set)

    def note(form: Form, wanted: set[int]) -> None:
        for k, weight in form.nodes.items():
            found[k] |= {d if weight > 0 else -d for d in wanted}

    note(problem.objective, {DOWN})
    for i, form in problem.rows.nonlinear.items():
        sides = ((DOWN, problem.rows.upper[i]), (UP, problem.rows.lower[i]))
        note(form, {direction for direction, side in sides if math.isfinite(side)})
    for k in reversed(problem.graph.reachable(problem.nonlinear_forms)):
        node = problem.graph[k]
        for arg, trend in zip(node.args, _trends(node, ranges), strict=True):
            note(arg, {d * trend for d in found[k]} if trend else {DOWN, UP})
    return found


def repels(values: Interval, pushed: set[int]) -> bool:
    """Whether the objective and every row gain from a step away from a pole with these values beside it."""
    return (DOWN if values.lower == -math.inf else UP) not in pushed


def _trends(node: Node, ranges: Ranges) -> list[int]:
    """For each argument: 1 if the node rises with it, −1 if it falls, and 0 if not known."""
    if node.univariate is not None:
        return [node.univariate.slope(ranges.argument(node)).sign]
    if node.is_maximum:
        return [1] * len(node.args)
    signs = [ranges.of(arg).sign for arg in node.args]
    return [math.prod(signs[:i] + signs[i + 1 :]) for i in range(len(signs))]
