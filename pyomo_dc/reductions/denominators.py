"""Denominators that a row keeps on one side of zero, as x ≥ y + 1 does in 1/(x − y).

The variables' bounds do not show that, so each gets a variable of its own, whose bounds do.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Vector, finite
from pyomo_dc.algebra.form import Form, Key
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.graph import Node
from pyomo_dc.algebra.interval import INF, REALS, Interval
from pyomo_dc.algebra.problem import Extension, Problem
from pyomo_dc.reductions.reduction import Reduction

_MOST_TRIES = 20  # for each denominator
_CANCELLED = 1e-12  # relative: what rounding leaves of equal numbers


class Denominators(Reduction):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        graph, rows = problem.graph, problem.rows
        self._ranges, self._extension = problem.ranges(), Extension(problem)
        self._names: dict[Hashable, Form] = {}
        nodes = graph.reachable(problem.nonlinear_forms) if len(rows) and not problem.splits else ()
        self._reach = {k: reach for k in nodes if (reach := self._one_sided_reach(graph[k]))}
        if self._reach:
            objective, *bodies = graph.rewrite([problem.objective, *rows.nonlinear.values()], self._named)
            parts = dict(zip(rows.nonlinear, bodies, strict=True))
            self.problem = self._extension.build(
                objective, rows.with_nonlinear_parts(parts, self._extension.size)
            )

    def forward(self, x: Vector) -> Vector:
        if not (definitions := self._extension.definitions):
            return x
        return np.append(x, finite(Functions.of(self.original.graph, definitions, len(x))(x)))

    def _named(self, k: int, node: Node) -> Form | None:
        if (reach := self._reach.get(k)) is None:
            return None
        graph, (arg,) = self.original.graph, node.args
        if (key := arg.key()) not in self._names:
            self._names[key] = self._extension.add_variable(reach.lower, reach.upper, value=graph[k].args[0])
            self._extension.add_row(arg - self._names[key], 0.0, 0.0)
        return graph.power(self._names[key], node.parameter)

    def _one_sided_reach(self, node: Node) -> Interval | None:
        """For a slack s ≥ 0 of a row, the argument is at least itself less λ·s if λ > 0, and else at most."""
        arg = node.args[0]
        is_a_division = node.parameter < 0 and node.univariate and node.univariate.domain == REALS
        if not is_a_division or arg.size < 2 or (reach := self._ranges.of(arg)).sign:
            return None
        for slack, factor in islice(self._ways_to_cancel(arg), _MOST_TRIES):
            rest = self._ranges.of(_difference(arg, slack * factor))
            reach = (Interval(rest.lower, INF) if factor > 0 else Interval(-INF, rest.upper)).clipped(reach)
        return reach.widened(_CANCELLED) if reach.sign and reach.lower < reach.upper else None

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
        for i in range(len(rows)):
            for term, weight in _terms(rows.body(i)).items():
                found[term].append((i, weight))
        return found


def _terms(form: Form) -> dict[Hashable, float]:
    parts: tuple[dict[Any, float], ...] = (form.linear, form.quadratic, form.nodes)
    return {(kind, key): weight for kind, part in enumerate(parts) for key, weight in part.items() if weight}


def _difference(a: Form, b: Form) -> Form:
    """With no trace left of what cancels."""

    def kept(new: dict[Key, float], old: dict[Key, float]) -> dict[Key, float]:
        return {key: weight for key, weight in new.items() if abs(weight) > _CANCELLED * abs(old.get(key, 0))}

    rest = a - b
    constant = rest.constant if abs(rest.constant) > _CANCELLED * abs(a.constant) else 0.0
    return Form(
        constant, kept(rest.linear, a.linear), kept(rest.quadratic, a.quadratic), kept(rest.nodes, a.nodes)
    )
