"""Bounds for switched rows: from the rows that always hold, and from what all disjuncts agree on."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from pyomo.gdp import Disjunction

from pyomo_dc.algebra.arrays import Box
from pyomo_dc.algebra.contraction import contract
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.compile.choices import Conditions
from pyomo_dc.compile.compiler import CompiledModel
from pyomo_dc.compile.rows import Row, stacked
from pyomo_dc.runtime.clock import Clock

_ROUNDS, _WORTH_ANOTHER = (
    3,
    0.5,
)  # a bound from one disjunction may give another its own, if it halves a width
_FEW_DISJUNCTS = 100  # each takes a pass; among more, only those that lack a bound are looked into
_ROOT = -1  # stands for the whole model among the binaries of disjuncts


class Hulls:
    """`ranges` hold at every feasible point. An empty box is left for the proof to judge."""

    def __init__(self, compiled: CompiledModel, clock: Clock) -> None:
        self._problem, self._clock = replace(compiled.problem, objective=Form()), clock
        self._rows: dict[int | None, list[Row]] = defaultdict(list)  # by the binary that switches them
        self._children: dict[int, list[list[int]]] = defaultdict(list)  # of each disjunction, by its parent
        self._inside: dict[int | None, Ranges] = {}
        for row in compiled.switched:
            self._rows[_the_binary(row.conditions)].append(row)
        for i, statement in enumerate(compiled.rows):
            if getattr(statement.component, "ctype", None) is Disjunction:
                self._note_a_disjunction(i)
        self.ranges = _contracted(compiled.problem)
        for _ in range(_ROUNDS if self._children else 0):
            lower, upper = self.ranges.box
            if (box := self._within_the_disjunctions(_ROOT, (lower, upper))) is None:
                break
            self.ranges = _contracted(replace(compiled.problem, lower=box[0], upper=box[1]))
            has_new_bounds = np.isinf((lower, upper)).sum() > np.isinf(box).sum()
            if not (has_new_bounds or (box[1] - box[0] < _WORTH_ANOTHER * (upper - lower)).any()):
                break

    def under(self, conditions: Conditions) -> Ranges | None:
        """Narrower ranges, if the conditions are those of a disjunct whose functions have a domain."""
        return self._inside.get(_the_binary(conditions[:1]))

    def _note_a_disjunction(self, i: int) -> None:
        """From its row, Σ children − parent ≥ 0."""
        weights = self._problem.rows.body(i).linear
        parent = next((j for j, weight in weights.items() if weight < 0), _ROOT)
        if self._problem.rows.lower[i] == (parent == _ROOT):
            self._children[parent].append([j for j in weights if j != parent])

    def _within_the_disjunctions(self, parent: int, box: Box) -> Box | None:
        for children in self._children[parent]:
            if len(self._rows) <= _FEW_DISJUNCTS or any(
                self._lacks_a_bound(child, box) for child in children
            ):
                if not (boxes := list(filter(None, (self._within(child, box) for child in children)))):
                    return None
                box = np.min([lower for lower, _ in boxes], 0), np.max([upper for _, upper in boxes], 0)
        return box

    def _within(self, disjunct: int, box: Box) -> Box | None:
        self._clock.check()
        rows = stacked(self._rows[disjunct], self._problem.size)
        if (ranges := contract(replace(self._problem, rows=rows, lower=box[0], upper=box[1]))) is None:
            return None
        if self._problem.graph.has_a_domain(rows.terms):
            self._inside[disjunct] = ranges
        return self._within_the_disjunctions(disjunct, ranges.box)

    def _lacks_a_bound(self, disjunct: int, box: Box) -> bool:
        bodies = [row.body for row in self._rows[disjunct]]
        used = self._problem.graph.variables(bodies)
        nested = (child for children in self._children[disjunct] for child in children)
        is_open = np.isinf(box[0][used]) | np.isinf(box[1][used])
        return bool(is_open.any()) or any(self._lacks_a_bound(child, box) for child in nested)


def _the_binary(conditions: Conditions) -> int | None:
    """If they say no more than that one binary is one."""
    is_plain = len(conditions) == 1 and conditions[0].size == 1 and not conditions[0].constant
    return next(iter(conditions[0].linear)) if is_plain else None


def _contracted(problem: Problem) -> Ranges:
    return contract(problem) or problem.ranges()
