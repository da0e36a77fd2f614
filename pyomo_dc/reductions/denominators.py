"""Denominators that a row keeps clear of zero, as x ≥ y + 1 does in 1/(x − y).

The variables' bounds do not show that, so each gets a variable of its own, whose bounds do.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Vector, finite
from pyomo_dc.algebra.form import Form, Key
from pyomo_dc.algebra.interval import INF, Interval
from pyomo_dc.algebra.node import Node
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.reductions.reduction import Lifting

_MOST_DENOMINATORS = 100  # with more a proof is out of reach, and the new rows slow the search
_MOST_TRIES, _LONGEST_ROW = 20, 100  # for each denominator
_CANCELLED = 1e-12  # relative: what rounding leaves of equal numbers


class Denominators(Lifting):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        graph, rows, self._ranges = problem.graph, problem.rows, problem.ranges()
        self._variables: dict[Hashable, Form] = {}  # by the key of the denominator
        self._dividing = _dividing_nodes(problem) if len(rows) and not problem.splits else set()
        dividing = np.array(sorted(self._dividing), dtype=int)
        args, _ = graph.table.arguments_of(dividing)
        sums = {key: i for i, key in enumerate(args.keys()) if args.sizes[i] > 1}
        for key, i in sums.items() if len(sums) <= _MOST_DENOMINATORS else ():
            if reach := self._reach_clear_of_zero(arg := args[i]):
                variable = self._extension.add_variable(reach.lower, reach.upper, value=arg)
                self._variables[key] = variable
                self._extension.add_row(arg - variable, 0.0, 0.0)
        if self._variables:
            self._rewrite(self._replaced, dividing)

    def forward(self, x: Vector) -> Vector:
        """A start may lie outside the domain of a function in a denominator."""
        return np.append(x, finite(super().forward(x)[len(x) :]))

    def _replaced(self, k: int, node: Node) -> Form | None:
        if k not in self._dividing:
            return None
        graph = self.original.graph
        args = [
            self._variables.get(old.key(), new) for old, new in zip(graph[k].args, node.args, strict=True)
        ]
        return graph.apply(node.op, args, node.parameter)

    def _reach_clear_of_zero(self, arg: Form) -> Interval | None:
        """Its range, if only a row shows that zero is outside it.

        With s ≥ 0 the slack of a row, arg − λ·s bounds it from below if λ > 0, and else from above.
        """
        if (reach := self._ranges.of(arg)).sign:
            return None
        for slack, factor in islice(self._ways_to_cancel(arg), _MOST_TRIES):
            rest = self._ranges.of(_difference(arg, slack * factor))
            reach = (Interval(rest.lower, INF) if factor > 0 else Interval(-INF, rest.upper)).clipped(reach)
        return None if 0 in reach else reach.widened(_CANCELLED)

    def _ways_to_cancel(self, arg: Form) -> Iterator[tuple[Form, float]]:
        """Slacks that share a term with the argument, rare terms first, and the multiple that cancels it."""
        rows, terms = self.original.rows, _terms(arg)
        for term in sorted(terms, key=lambda term: len(self._rows_with[term])):
            for i, weight in self._rows_with[term]:
                for side, sign in ((rows.lower[i], 1.0), (rows.upper[i], -1.0)):
                    if np.isfinite(side):
                        yield (rows.body(i) - float(side)) * sign, terms[term] / (weight * sign)

    @cached_property
    def _rows_with(self) -> dict[Hashable, list[tuple[int, float]]]:
        rows, found = self.original.rows, defaultdict(list)
        for i, body in enumerate(map(rows.body, range(len(rows)))):
            for term, weight in _terms(body).items() if body.size <= _LONGEST_ROW else ():
                found[term].append((i, weight))
        return found


def _dividing_nodes(problem: Problem) -> set[int]:
    """Negative whole powers, and the whole powers and products that they invert."""
    found, is_inverted = set(), np.zeros(len(problem.graph), dtype=bool)
    for batch in reversed(problem.subgraph.batches):
        if batch.kind.op in ("power", "product") and batch.kind.parameter % 1 == 0:
            args, divides = batch.args, is_inverted[batch.nodes] | (batch.kind.parameter < 0)
            found.update(batch.nodes[divides].tolist())
            is_one_term = np.tile(divides, batch.shape[0]) & args.are_one_term
            is_inverted[args.first[args.is_node & is_one_term[args.owners]]] = True
    return found


def _terms(form: Form) -> dict[Hashable, float]:
    parts: tuple[Mapping[Any, float], ...] = (form.linear, form.quadratic, form.nodes)
    return {(kind, key): weight for kind, part in enumerate(parts) for key, weight in part.items() if weight}


def _difference(a: Form, b: Form) -> Form:
    """With no trace left of what cancels."""

    def kept(new: Mapping[Key, float], old: Mapping[Key, float]) -> dict[Key, float]:
        return {key: weight for key, weight in new.items() if abs(weight) > _CANCELLED * abs(old.get(key, 0))}

    rest = a - b
    constant = rest.constant if abs(rest.constant) > _CANCELLED * abs(a.constant) else 0.0
    return Form(
        constant, kept(rest.linear, a.linear), kept(rest.quadratic, a.quadratic), kept(rest.nodes, a.nodes)
    )
