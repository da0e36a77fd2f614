"""A row that holds only if some binaries are one, as a row that always holds.

With d the number of those binaries that are zero, f ≤ 0 becomes f ≤ M·d, where M is the most that f can be.
With no M that solvers can work with, it becomes f·Πz ≤ 0, which is as exact and harder to solve.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.interval import EPSILON
from pyomo_dc.algebra.problem import Extension
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.compile.choices import Conditions
from pyomo_dc.compile.compiler import CompiledModel
from pyomo_dc.compile.rows import Row, stacked
from pyomo_dc.compile.statements import Statement, declared_big_m, label
from pyomo_dc.compile.variables import is_a_helper
from pyomo_dc.errors import ModelError
from pyomo_dc.reductions.choices.guards import Guards
from pyomo_dc.reductions.choices.hulls import Hulls
from pyomo_dc.reductions.scales import FAR, estimate_scales
from pyomo_dc.runtime.clock import Clock

_ROUNDING = 1e4 * EPSILON  # of a row's side: what the bounds that give M were widened by
_BOUNDS_NAMED = 3


def switched_off(excess: Form, conditions: Conditions, big_m: float, graph: Graph) -> Form:
    """A form that is at most zero if `excess` is, or if a condition is zero."""
    if not conditions or big_m <= _ROUNDING * abs(excess.constant):
        return excess
    if math.isinf(big_m):
        return reduce(graph.multiply, conditions, excess)
    return excess + (Form.total(conditions) - len(conditions)) * big_m


class BigM:
    """Adds rows to `extension`, and notes the statement of each. `rows` are those that are to come."""

    def __init__(self, compiled: CompiledModel, rows: Sequence[Row], clock: Clock) -> None:
        self._variables, self.extension = compiled.variables, Extension(compiled.problem)
        self.guards = Guards(self.extension, Hulls(compiled, clock), _typical_ranges(compiled, rows))
        self.statements: list[Statement] = []
        self.declared: list[tuple[Form, float, Statement]] = []  # each excess with the user's M

    def add(self, row: Row) -> None:
        guards = self.guards
        body = guards.guarded(row.body, row.conditions, row.statement.component)
        while guards.new_rows:
            self.add(guards.new_rows.pop())
        is_only_a_domain = math.isinf(row.lower) and math.isinf(row.upper)
        if is_only_a_domain or not row.conditions:
            self.extension.add_row(body, row.lower, row.upper)
            self.statements.append(row.statement)
            return
        for excess, statement in _excesses(replace(row, body=body)):
            big_m = self.of(excess)
            if statement.is_a_constraint and math.isinf(guards.at_rest.of(excess).upper):
                big_m = self._without_bounds(excess, statement)
            self.extension.add_row(switched_off(excess, row.conditions, big_m, guards.ranges.graph), upper=0)
            self.statements.append(statement)

    def of(self, excess: Form) -> float:
        """Infinite too if it dwarfs the row, as a solver's tolerance on a binary would then switch it off."""
        most, typical = self.guards.at_rest.of(excess).upper, abs(self.guards.typical.of(excess)).upper
        return most if most <= FAR * typical else math.inf

    def _without_bounds(self, excess: Form, statement: Statement) -> float:
        """For a constraint in a disjunct."""
        constraint = statement.component
        if (declared := declared_big_m(constraint)[statement.upper is not None]) is not None:
            self.declared.append((excess, declared, statement))
            return declared
        if missing := list(self._missing_bounds(excess))[:_BOUNDS_NAMED]:
            raise ModelError(
                f"{label(constraint)} is in a disjunct, and can be switched off only within bounds; "
                f"set {' and '.join(missing)}, or give its M in a Suffix named BigM"
            )
        return math.inf

    def _missing_bounds(self, excess: Form) -> Iterator[str]:
        ranges, variables = self.guards.at_rest, self._variables
        wanted = {j: (weight < 0, weight > 0) for j, weight in excess.linear.items()}
        if math.isinf(ranges.of(excess.nonlinear_part()).upper):
            wanted |= dict.fromkeys(sorted(ranges.graph.nonlinear_variables([excess]).tolist()), (True, True))
        for j, (lower, upper) in wanted.items():
            if j < len(variables) and not is_a_helper(variables[j]):
                if lower and math.isinf(ranges.variable(j).lower):
                    yield f"a lower bound on {variables[j].name}"
                if upper and math.isinf(ranges.variable(j).upper):
                    yield f"an upper bound on {variables[j].name}"


def _excesses(row: Row) -> Iterator[tuple[Form, Statement]]:
    """For each side, a form that is at most zero where it holds, and that half of the statement."""
    if math.isfinite(row.upper):
        yield row.body - row.upper, row.statement._replace(lower=None)
    if math.isfinite(row.lower):
        yield -row.body + row.lower, row.statement._replace(upper=None)


def _typical_ranges(compiled: CompiledModel, rows: Sequence[Row]) -> Ranges:
    """Sizes are judged as if all rows held at once, which no M can then distort."""
    problem = compiled.problem
    scales = estimate_scales(
        replace(problem, rows=problem.rows.followed_by(stacked(rows, problem.size))), compiled.start
    )
    lower, upper = (np.clip(scales.origin + side * scales.magnitude, *problem.box) for side in (-1, 1))
    return Ranges(problem.graph, lower, upper)
