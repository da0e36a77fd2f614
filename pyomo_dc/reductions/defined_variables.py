"""Substitution of residuals, distances and other variables that only give a name to an expression."""

from collections.abc import Iterator

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, distinct, entry_rows
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.algebra.rebuilding import Replacements
from pyomo_dc.reductions.substitution import Substitution, is_always_within, solved_for, substituted

_MOST_ROUNDS = 3  # a longer chain of definitions is a recurrence, which substitution would make dense
_MOST_COPIES, _HARMLESS_FILL = 4, 200  # of a definition; or else new terms in all


class DefinedVariables(Substitution):
    """With r + a·w = y, a term r² becomes (y − a·w)², and the row goes.

    The variable is in no other row's linear part, no other equality and no product. Variables in `kept` stay.
    """

    def __init__(self, problem: Problem, kept: Mask) -> None:
        super().__init__(problem)
        ranges = problem.ranges()
        for _ in range(_MOST_ROUNDS):
            problem = self.problem
            if not (found := list(_definitions(problem, problem.continuous & ~kept, ranges))):
                break
            new = {v: definition for v, _, definition in found}
            self.definitions |= new
            used = {v: (i, float(problem.rows.upper[i])) for v, i, _ in found}
            self.problem = substituted(
                self._without_rows(problem, used, ranges), Replacements.by_variable(new)
            )


def _definitions(problem: Problem, removable: Mask, ranges: Ranges) -> Iterator[tuple[int, int, Form]]:
    """Variables, each with its row and its definition; one to a row."""
    rows, graph, matrix = problem.rows, problem.graph, problem.rows.matrix
    is_equality, row_of_entry = rows.lower == rows.upper, entry_rows(matrix)
    is_candidate = removable & (np.bincount(matrix.indices, minlength=problem.size) == 1)
    if not (entries := is_candidate[matrix.indices] & is_equality[row_of_entry]).any():
        return
    copies, in_products = _uses(problem)
    in_equalities = problem.mask(graph.nonlinear_variables(rows.terms.select(np.flatnonzero(is_equality))))
    in_rows = problem.mask(graph.nonlinear_variables(rows.terms))
    entries &= ((copies > 0) & ~in_products & ~in_equalities)[matrix.indices]
    candidates = zip(matrix.indices[entries].tolist(), row_of_entry[entries].tolist(), strict=True)
    taken = set()
    for v, i in sorted(candidates, key=lambda candidate: copies[candidate[0]]):
        if i in taken or i in rows.declared:
            continue
        definition, bounds = solved_for(v, rows.body(i), float(rows.upper[i])), ranges.variable(v)
        is_short = copies[v] <= _MOST_COPIES or copies[v] * definition.size <= _HARMLESS_FILL
        # Other bounds are those of a quantity in its own right, whose terms solvers relax better as they are.
        is_residual = definition.is_affine and bounds.lower < 0 < bounds.upper
        is_a_name = is_residual or is_always_within(definition, bounds, ranges)
        if definition.size and is_short and is_a_name and (definition.is_affine or not in_rows[v]):
            taken.add(i)
            yield v, i, definition


def _uses(problem: Problem) -> tuple[Indices, Mask]:
    """How often substitution would copy each nonlinear variable's definition, and those in products."""
    args, declared = problem.subgraph.arguments, Forms.of([*problem.splits.values()])
    pairs = Forms.stacked(problem.terms, args).products
    copied = np.append(distinct(pairs.first[pairs.first == pairs.second]), args.first[args.is_linear])
    # A product may cancel in g − h, and still stand in h.
    subgraph = problem.graph.subgraph(forms := Forms.stacked(problem.terms, declared))
    pairs = Forms.stacked(forms, subgraph.arguments).products
    factors = Forms.stacked(*(batch.args for batch in subgraph.batches if batch.kind.op == "product"))
    in_products = np.append(
        pairs.variables[np.tile(pairs.first != pairs.second, 2)], factors.first[factors.is_linear]
    )
    return np.bincount(copied, minlength=problem.size), problem.mask(in_products)
