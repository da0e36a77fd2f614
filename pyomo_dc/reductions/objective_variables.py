"""Substitution of GAMS-style objective variables."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Mask, entry_rows
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.interval import Interval
from pyomo_dc.algebra.problem import Extension, Problem
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.reductions.reduction import Reduction, Solution


class ObjectiveVariables(Reduction):
    """min c·v subject to a·v + f(x) = b becomes min c·(b − f(x))/a.

    As a row, the equality would be nonconvex even for a convex f. The bounds of v become its sides, unless
    they always hold. v keeps its place, fixed. Variables in `kept` stay free.
    """

    def __init__(self, problem: Problem, kept: Mask) -> None:
        super().__init__(problem)
        self.definitions: dict[int, Form] = {}  # each may use those after it
        ranges, removable = problem.ranges(), ~(problem.integer | kept)
        while found := dict(_defining_rows(self.problem, removable)):
            removable[list(found)] = False
            self.problem = self._substituted(self.problem, found, ranges)

    def backward(self, solution: Solution) -> Solution:
        x, removed = solution.x.copy(), list(self.definitions)
        for _ in removed:
            previous, x[removed] = x[removed], self._values(x)
            if np.array_equal(previous, x[removed]):
                break
        return replace(solution, x=x)

    @cached_property
    def _values(self) -> Functions:
        return Functions.of(self.problem.graph, list(self.definitions.values()), self.problem.size)

    def _substituted(self, problem: Problem, defining_rows: dict[int, int], ranges: Ranges) -> Problem:
        rows, objective, extension = problem.rows, problem.objective * 1.0, Extension(problem)
        stays, bounding = np.ones(len(rows), dtype=bool), []
        for v, i in defining_rows.items():
            body, bounds = rows.body(i), ranges.variable(v)
            weight = body.linear[v]
            side = float(rows.lower[i] if objective.linear[v] * weight > 0 else rows.upper[i])
            if math.isinf(side):  # minimising pushes v away from the row
                continue
            definition = (Form(side, {v: weight}) - body) * (1 / weight)
            if not _always_within(definition, bounds, ranges):
                if rows.lower[i] != rows.upper[i]:  # a bound could stop v before the row does
                    continue
                rest = side - bounds * weight
                extension.add_row(body - Form(0.0, {v: weight}), rest.lower, rest.upper)
                bounding.append(i)
            self.definitions[v], stays[i] = definition, False
            objective.add(definition, objective.linear.pop(v))
        reduced = extension.build(objective.pruned(), rows.select(np.flatnonzero(stays)))
        origin = np.append(rows.origin[stays], rows.origin[bounding])
        lower, upper = problem.box_fixing(
            problem.mask(set(self.definitions)), problem.rounded(np.zeros(problem.size))
        )
        return replace(reduced, rows=replace(reduced.rows, origin=origin), lower=lower, upper=upper)


def _defining_rows(problem: Problem, removable: Mask) -> Iterator[tuple[int, int]]:
    """Objective variables that occur in one row alone, and linearly, each with its row; one to a row."""
    matrix, row_of_entry = problem.rows.matrix, entry_rows(problem.rows.matrix)
    is_candidate = removable & problem.mask(set(problem.objective.linear))
    is_candidate &= np.bincount(matrix.indices, minlength=problem.size) == 1
    # Among several costs, only a nonlinear row is worth moving into the objective.
    entries = is_candidate[matrix.indices] & (
        problem.rows.is_nonlinear[row_of_entry] | (problem.objective.size == 1)
    )
    if entries.any():
        entries &= ~problem.mask(problem.graph.nonlinear_variables(problem.nonlinear_forms))[matrix.indices]
        rows, first = np.unique(row_of_entry[entries], return_index=True)
        yield from zip(matrix.indices[entries][first].tolist(), rows.tolist(), strict=True)


def _always_within(form: Form, bounds: Interval, ranges: Ranges) -> bool:
    is_free = math.isinf(bounds.lower) and math.isinf(bounds.upper)
    return is_free or ranges.of(form).within(bounds)
