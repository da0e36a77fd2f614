"""A problem in some of its variables alone, with the others fixed."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Box, Indices, Vector, distinct, places_among
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Function
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.problem import Cuts, Problem, Rows
from pyomo_dc.algebra.rebuilding import Rebuilder, Replacements
from pyomo_dc.algebra.uses import Uses
from pyomo_dc.reductions.reduction import Exactness, Reduction, Solution
from pyomo_dc.reductions.substitution import with_the_domains_of


class Restrictions:
    """Makes restrictions of one problem, each at a cost in proportion to the rows and terms that it keeps."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._forms = Forms.stacked(
            problem.rows.bodies, Forms.of([problem.objective, problem.declared or Form()])
        )
        self._owners, self._uses = self._forms.owners, Uses(problem.graph, self._forms, problem.size)

    def to(
        self, columns: Indices, x: Vector, rows: Indices | None = None, shares: Vector | None = None
    ) -> "Restriction":
        """The problem in these variables, which are in order, with the others at x.

        Rows and terms of the objective that do not depend on them are left out, whatever their values.
        Given `rows`, only those stay. Given `shares`, each term of the objective is weighted by its own.
        """
        whole, terms, count = self._problem, self._uses.terms_with(columns), len(self._problem.rows)
        owners = self._owners[terms]
        kept = distinct(owners[owners < count]) if rows is None else rows
        costs = terms[owners >= count if shares is None else owners == count]
        factors = 1.0 if shares is None else shares[costs - self._forms.starts[count]]
        parts = self._forms.first[costs], self._forms.second[costs], self._forms.weights[costs] * factors
        objective = Forms.of_terms(self._forms.constants[count:], (self._owners[costs] - count, *parts))
        splits = {
            new: whole.rows.declared[i] for new, i in enumerate(kept.tolist()) if i in whole.rows.declared
        }
        bodies, others = self._forms.select(kept), Forms.stacked(objective, Forms.of([*splits.values()]))
        rebuilder, partial = _onto(columns, x, whole.graph, Forms.stacked(bodies, others))
        cost, declared, *of_rows = rebuilder(others)
        left = replace(
            Rows.of(rebuilder(bodies), whole.rows.lower[kept], whole.rows.upper[kept], len(columns)),
            tolerance=whole.rows.tolerance[kept],
            origin=whole.rows.origin[kept],
            declared=dict(zip(splits, of_rows, strict=True)),
        )
        box = whole.lower[columns], whole.upper[columns]
        h = whole.declared and declared if shares is None else None
        part = Problem(rebuilder.graph, cost, left, *box, whole.integer[columns], h)
        is_whole = len(part.rows) == count and len(costs) == self._forms.sizes[count:].sum()
        return Restriction(whole, with_the_domains_of(partial, part), columns, x, is_whole)

    def within(self, box: Box, near: Vector, cuts: Cuts | None = None) -> "Restriction | None":
        """The problem in what the box leaves free, with the cuts, and with the objective's whole value.

        None if the box leaves none, or if the objective has no value at its point nearest to `near`.
        """
        x, columns = np.clip(near, *box), np.flatnonzero(box[0] < box[1])
        if not len(columns):
            return None
        restriction = self.to(columns, x)
        part = restriction.problem
        rest = self._objective(x) - Function(part.graph, part.objective, part.size)(x[columns])
        rows = part.rows
        if cuts is not None:
            matrix = csr_array(cuts.matrix[:, columns])
            bodies = Forms.of_matrix(matrix) + (cuts.matrix @ x - matrix @ x[columns])
            rows = rows.followed_by(Rows.of(bodies, cuts.lower, cuts.upper, part.size))
        restriction.problem = replace(
            part, objective=part.objective + rest, rows=rows, lower=box[0][columns], upper=box[1][columns]
        )
        return restriction if math.isfinite(rest) else None

    @cached_property
    def _objective(self) -> Function:
        return Function(self._problem.graph, self._problem.objective, self._problem.size)


class Restriction(Reduction):
    """Variable j of `problem` is `columns[j]` of the original. `is_whole` if no row or term was left out."""

    exactness = Exactness.RESTRICTION

    def __init__(
        self, original: Problem, problem: Problem, columns: Indices, x: Vector, is_whole: bool
    ) -> None:
        super().__init__(original)
        self.problem, self.columns, self.is_whole, self._x = problem, columns, is_whole, x

    def forward(self, x: Vector) -> Vector:
        return x[self.columns]

    def backward(self, solution: Solution) -> Solution:
        x = self._x.copy()
        x[self.columns] = solution.x
        return replace(solution, x=x)


def _onto(columns: Indices, x: Vector, graph: Graph, forms: Forms) -> tuple[Rebuilder, Forms]:
    """What rewrites the forms in a new graph, and what has become of their functions that have a domain."""
    subgraph, used = graph.subgraph(forms), distinct(graph.variables(forms))
    places = places_among(columns, used)
    replacements = Forms.of_variables(places) * (places >= 0) + np.where(places >= 0, 0.0, x[used])
    rebuilder = Rebuilder(Graph(), subgraph, Replacements(used, replacements))
    rebuilder.graph.widths = {
        new: graph.widths[j] for new, j in enumerate(columns.tolist()) if j in graph.widths
    }
    rebuilder.rebuild(every_node=True)
    return rebuilder, rebuilder(Forms.of_nodes(subgraph.where(lambda kind: kind.has_a_domain)))
