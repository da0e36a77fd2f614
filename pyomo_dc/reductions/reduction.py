"""What a reduction is, and the chain that runs several."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Flag
from functools import cached_property
from typing import TypeVar

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.node import Node
from pyomo_dc.algebra.problem import Extension, Problem


class Exactness(Flag):
    """How the points of one problem relate to those of another. Both flags at once mean neither holds."""

    EXACT = 0
    RELAXATION = 1  # it may have more points, so its points need a check
    RESTRICTION = 2  # it may lack points, so it bounds nothing


@dataclass(frozen=True, eq=False)
class Solution:
    """What goes back through the reductions. Each replaces only the fields that it affects."""

    x: Vector


class Reduction:
    """Rewrites `original` as `problem`, and leaves `original` as it was.

    Variables keep their places, with new ones last, unless a `Restriction` drops some. A row's `origin`
    says which it stands for. The defaults suit a reduction that changes no variable.
    """

    exactness = Exactness.EXACT
    objective_factor = 1.0  # the new objective over the old

    def __init__(self, problem: Problem) -> None:
        self.original = self.problem = problem

    def forward(self, x: Vector) -> Vector:
        return np.pad(x, (0, self.problem.size - len(x)))

    def backward(self, solution: Solution) -> Solution:
        return replace(solution, x=solution.x[: self.original.size])


class Lifting(Reduction):
    """Adds variables, each of which has a value at every point of the original."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._extension = Extension(problem)

    def forward(self, x: Vector) -> Vector:
        return np.append(x, self._definitions(x)) if self._extension.definitions else x

    def _rewrite(self, rule: Callable[[int, Node], Form | None], nodes: Indices) -> None:
        """Set `problem`, with these nodes and those that hold them replaced by `Graph.rewrite`."""
        problem, rows = self.original, self.original.rows
        is_affected = problem.subgraph.marked(lambda batch: np.isin(batch.nodes, nodes), upwards=True)
        chosen = np.flatnonzero(rows.terms.has_any(is_affected))
        objective, *bodies = problem.graph.rewrite([problem.objective, *rows.terms.select(chosen)], rule)
        parts = dict(zip(chosen.tolist(), bodies, strict=True))
        self.problem = self._extension.build(objective, rows.with_terms(parts, self._extension.size))

    @cached_property
    def _definitions(self) -> Functions:
        return Functions.of(self.original.graph, self._extension.definitions, self.original.size)


Step = TypeVar("Step", bound=Reduction)


class Chain(Reduction):
    """Reductions in sequence, each on the problem of the one before."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.steps: list[Reduction] = []

    def append(self, step: Reduction) -> None:
        assert step.original is self.problem
        self.steps.append(step)
        self.problem = step.problem
        self.exactness |= step.exactness
        self.objective_factor *= step.objective_factor

    def first(self, kind: type[Step]) -> Step:
        return next(step for step in self.steps if isinstance(step, kind))

    def back_to(self, kind: type[Reduction], x: Vector) -> Vector:
        """A point of the last problem, as a point of the one that this step made."""
        solution = Solution(x)
        for step in reversed(self.steps[self.steps.index(self.first(kind)) + 1 :]):
            solution = step.backward(solution)
        return solution.x

    def forward(self, x: Vector) -> Vector:
        for step in self.steps:
            x = step.forward(x)
        return x

    def backward(self, solution: Solution) -> Solution:
        for step in reversed(self.steps):
            solution = step.backward(solution)
        return solution
