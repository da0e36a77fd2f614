"""What the reductions that substitute variables out have in common."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.interval import Interval
from pyomo_dc.algebra.problem import Extension, Problem
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.algebra.rebuilding import Rebuilder, Replacements
from pyomo_dc.reductions.reduction import Reduction, Solution


class Substitution(Reduction):
    """A variable that is substituted out keeps its place, fixed, and gets its value on the way back."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.definitions: dict[int, Form] = {}  # each may use those after it

    def forward(self, x: Vector) -> Vector:
        """A start that only an alias has is handed over to the variable that stays. NaN stands for none."""
        x, unset = x.copy(), self.original.rounded(np.zeros(len(x)))
        for j, definition in self.definitions.items():
            if definition.size == len(definition.linear) == 1 and not math.isnan(x[j]):
                ((y, ratio),) = definition.linear.items()
                if math.isnan(x[y]) or (x[y] == unset[y] and x[j] != unset[j]):
                    x[y] = (x[j] - definition.constant) / ratio
        return x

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
        rows, extension = problem.rows, Extension(problem)
        stays = np.ones(len(rows), dtype=bool)
        for v, (i, side) in used.items():
            stays[i] = False
            if not is_always_within(self.definitions[v], ranges.variable(v), ranges):
                body = rows.body(i)
                rest = side - ranges.variable(v) * body.linear[v]
                extension.add_row(
                    body - Form(0.0, {v: body.linear[v]}), rest.lower, rest.upper, rows.origin[i]
                )
        return parked(extension.build(rows=rows.select(np.flatnonzero(stays))), used)


def parked(problem: Problem, removed: Iterable[int]) -> Problem:
    """With these variables, which no longer occur, fixed."""
    lower, upper = problem.box_fixing(problem.mask(set(removed)), problem.rounded(np.zeros(problem.size)))
    return replace(problem, lower=lower, upper=upper)


def with_the_domains_of(forms: Forms, problem: Problem) -> Problem:
    """With a row that has no side for each function in the forms that has cancelled, so its domain holds."""
    partial, extension = (
        problem.graph.subgraph(forms).where(lambda kind: kind.has_a_domain),
        Extension(problem),
    )
    for k in np.setdiff1d(partial, problem.subgraph.nodes).tolist() if len(partial) else ():
        extension.add_row(Form.node(k))
    return extension.build() if extension.row_count else problem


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


def substituted(problem: Problem, definitions: Replacements) -> Problem:
    """With the definitions in place. A variable that is in a product with another has an affine one."""
    graph, rows = problem.graph.copy(), problem.rows
    others = Forms.of([problem.objective, problem.declared or Form(), *rows.declared.values()])
    subgraph = problem.graph.subgraph(Forms.stacked(rows.terms, others))
    is_nonlinear = problem.mask(graph.nonlinear_variables(Forms.stacked(rows.terms, others)))[
        definitions.variables
    ]
    rebuilder = Rebuilder(graph, subgraph, definitions, _squares(graph, definitions, is_nonlinear))
    if is_nonlinear.any():
        rebuilder.rebuild()
    objective, declared, *of_rows = rebuilder(others)
    rows = replace(
        rows.with_bodies(rebuilder(rows.bodies), problem.size),
        declared=dict(zip(rows.declared, of_rows, strict=True)),
    )
    result = replace(
        problem, graph=graph, objective=objective, rows=rows, declared=problem.declared and declared
    )
    # Substitution may cancel a function with a domain.
    partial = rebuilder(Forms.of_nodes(subgraph.where(lambda kind: kind.has_a_domain)))
    return with_the_domains_of(Forms.stacked(partial, definitions.forms), result)


def _squares(graph: Graph, definitions: Replacements, is_nonlinear: Mask) -> Replacements | None:
    """The squares of the definitions that are sums or nonlinear, which stay factored."""
    forms = definitions.forms
    is_a_sum = (forms.sizes + (forms.constants != 0) > 1) | ~forms.are_affine
    if not len(chosen := np.flatnonzero(is_nonlinear & is_a_sum)):
        return None
    nodes = graph.apply_to_all("power", forms.select(chosen), np.full(len(chosen), 2.0))
    return Replacements(definitions.variables[chosen], Forms.of_nodes(nodes))
