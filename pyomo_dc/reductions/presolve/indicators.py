"""Linear rows that a nonlinear row implies once a binary switches its nonlinear terms off."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Mask, row_items
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.problem import TOLERANCE, Extension, Problem
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.reductions.reduction import Reduction

_LARGEST_M = 1e5  # times a solver's tolerance on integers, a larger one switches nothing off


class _Switch(NamedTuple):
    """A binary at one of its values."""

    binary: int
    value: float

    def distance(self) -> Form:
        """Zero at that value, and one at the other."""
        return Form(self.value, {self.binary: 1 - 2 * self.value})


class IndicatorRows(Reduction):
    """If z = 0 forces x = 0, then w = x·y implies |w| ≤ M·z, which no tangent of x·y knows.

    A row that is linear at both values of a binary, such as z·x ≥ y, is replaced by such rows.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        rows = problem.rows
        if not (rows.nonlinear and problem.discrete.any()):
            return
        self._switches, ranges = _switches(problem), problem.ranges()
        extension, stays = Extension(problem), np.ones(len(rows), dtype=bool)
        for i in np.flatnonzero(self._may_be_switched()).tolist():
            if not (common := self._common_switches(rows.terms[i])):
                continue
            cases = self._linear_cases(rows.body(i), min(common))
            implied = [
                row for case in cases for row in _big_m_rows(*case, rows.lower[i], rows.upper[i], ranges)
            ]
            for row in filter(None, implied):
                extension.add_row(row, upper=0, origin=rows.origin[i])
            stays[i] = len(cases) == 1 or not all(implied)
        if extension.row_count or not stays.all():
            self.problem = extension.build(rows=rows.select(np.flatnonzero(stays)))

    def _may_be_switched(self) -> Mask:
        """The rows in which each term depends on a variable that has a switch."""
        problem, terms = self.original, self.original.rows.terms
        has_a_switch = problem.mask(self._switches.keys())

        def in_products_or_linear(forms: Forms) -> Mask:
            found = ~forms.is_node
            found[found] = has_a_switch[forms.first[found]]
            return found | (forms.is_product & has_a_switch[np.maximum(forms.second, 0)])

        of_nodes = problem.subgraph.marked(
            lambda batch: batch.in_any_slot(batch.args.any(in_products_or_linear(batch.args))),
            upwards=True,
        )
        return (
            problem.rows.is_nonlinear
            & ~terms.any(~terms.is_node & ~in_products_or_linear(terms))
            & ~terms.has_any(~of_nodes)
        )

    def _common_switches(self, terms: Form) -> set[_Switch]:
        graph, common = self.original.graph, None
        for factors in (*terms.quadratic, *(_factors(graph, k) for k in terms.nodes)):
            own = set().union(*(self._switches[j] for j in factors))
            if not (common := own if common is None else common & own):
                break
        return common or set()

    def _linear_cases(self, body: Form, off: _Switch) -> list[tuple[Form, _Switch]]:
        """What is left of the body at `off` and, if that is linear too, at the other value."""
        z, on = off.binary, _Switch(off.binary, 1 - off.value)
        left = {j: weight for j, weight in body.linear.items() if off not in self._switches[j] and j != z}
        cases = [(Form(body.linear.get(z, 0.0) * off.value, left), off)]
        if not (off.value or body.nodes) and all(z in pair for pair in body.quadratic):
            at_one = Form.total(Form(0.0, {i + j - z: q}) for (i, j), q in body.quadratic.items())
            at_one.add(body.affine_part())
            at_one.constant = at_one.linear.pop(z, 0.0)
            cases.append((at_one.pruned(), on))
        return cases


def _switches(problem: Problem) -> dict[int, set[_Switch]]:
    """For each variable, the switches at which a row of two variables holds it at zero."""
    rows, is_binary = problem.rows, problem.zero_or_one
    found = defaultdict(set, {z: {_Switch(z, 0.0)} for z in np.flatnonzero(is_binary).tolist()})
    is_link = (np.diff(rows.matrix.indptr) == 2) & ~rows.is_nonlinear & (abs(rows.matrix) @ is_binary > 0)
    for i in np.flatnonzero(is_link).tolist():
        pair = list(row_items(rows.matrix, i).items())
        for (x, a), (z, b) in (pair, pair[::-1]):
            limit = rows.upper[i] if a > 0 else rows.lower[i]
            if is_binary[z] and problem.lower[x] == 0 and limit in (0, b):
                found[x].add(_Switch(z, float(limit == b)))
    return found


def _factors(graph: Graph, k: int) -> list[int]:
    """The variables at whose zero the node is zero."""
    op, args, parameter = graph[k]
    if not (op == "product" or (op == "power" and parameter > 0)):
        return []
    terms = [arg for arg in args if arg.size == 1 and not arg.constant]
    return [
        j
        for term in terms
        for j in (*chain(term.linear, *term.quadratic), *(j for k in term.nodes for j in _factors(graph, k)))
    ]


def _big_m_rows(
    body: Form, switch: _Switch, lower: float, upper: float, ranges: Ranges
) -> Iterator[Form | None]:
    """Forms that are at most zero where lower ≤ body ≤ upper, or off the switch. None for too large an M."""
    for excess in (body - upper, -body + lower):
        if math.isfinite(excess.constant) and (most := ranges.of(excess).upper) > 0:
            yield excess - switch.distance() * most if TOLERANCE < most <= _LARGEST_M else None
