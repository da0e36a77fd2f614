"""What the reductions that substitute variables out have in common."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.interval import Interval
from pyomo_dc.algebra.problem import Extension, Problem
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.reductions.reduction import Reduction, Solution


class Substitution(Reduction):
    """A variable that is substituted out keeps its place, fixed, and gets its value on the way back."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.definitions: dict[int, Form] = {}  # each may use those after it

    def backward(self, solution: Solution) -> Solution:
        x, removed = solution.x.copy(), list(self.definitions)
        for _ in removed:
            previous, x[removed] = x[removed], self._values(x)
            if np.array_equal(previous, x[removed], equal_nan=True):
                break
        return replace(solution, x=x)

    @cached_property
    def _values(self) -> Functions:
        return Functions.of(self.problem.graph, list(self.definitions.values()), self.problem.size)

    def _without_rows(self, problem: Problem, used: dict[int, tuple[int, float]], ranges: Ranges) -> Problem:
        """`used` has each newly defined variable's row and side. Bounds that could bind become its sides."""
        rows, extension, bounding = problem.rows, Extension(problem), []
        stays = np.ones(len(rows), dtype=bool)
        for v, (i, side) in used.items():
            stays[i] = False
            if not is_always_within(self.definitions[v], ranges.variable(v), ranges):
                body = rows.body(i)
                rest = side - ranges.variable(v) * body.linear[v]
                extension.add_row(body - Form(0.0, {v: body.linear[v]}), rest.lower, rest.upper)
                bounding.append(i)
        reduced = extension.build(rows=rows.select(np.flatnonzero(stays)))
        origin = np.append(rows.origin[stays], rows.origin[bounding])
        lower, upper = problem.box_fixing(problem.mask(set(used)), problem.rounded(np.zeros(problem.size)))
        return replace(reduced, rows=replace(reduced.rows, origin=origin), lower=lower, upper=upper)


def solved_for(v: int, body: Form, side: float) -> Form:
    """v, from body = side."""
    weight = body.linear[v]
    definition = body * (-1 / weight)
    definition.constant += side / weight
    del definition.linear[v]
    return definition


def is_always_within(form: Form, bounds: Interval, ranges: Ranges) -> bool:
    is_free = math.isinf(bounds.lower) and math.isinf(bounds.upper)
    return is_free or ranges.of(form).within(bounds)
