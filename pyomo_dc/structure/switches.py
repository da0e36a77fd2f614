"""What big-M rows and complementarities say: maxima, values that a binary selects, and thresholds.

A row is read as a half-space in its other variables while one of its binaries has a given value.
With the opposite half-space, that *pins* the variables to a hyperplane. If each of some literals pins one
variable, and one of them always holds, then the variable has no freedom left.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from pyomo_dc.algebra.arrays import Indices, Vector, entry_rows, row_items, stack_rows
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.structure.counting import Counts
from pyomo_dc.structure.rules import HIGHEST, LOWEST, Rule

_ALWAYS = -1  # among literals: 2j says that variable j is zero, and 2j + 1 that it is not
_SAME_NORMAL = 1e-11
_MOST_TIED = 100  # breaking their ties takes a term for each pair


class _HalfSpace(NamedTuple):
    """sign · (a line of the matrix) is at most some number, while the literal holds."""

    line: int
    sign: float
    literal: int
    normal: int  # equal for parallel half-spaces
    direction: float  # along that normal, towards the outside
    level: float  # of the boundary, in that direction
    binds: bool = True  # whether the literal's negation would move that outwards


class _Pin(NamedTuple):
    switched: _HalfSpace
    opposite: _HalfSpace


class Switches:
    """The lines of its matrix are the rows, then the variables, and then the factors of complementarities."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._row_count = problem, len(problem.rows)
        self._pins: dict[int, list[_Pin]] = defaultdict(list)
        self._thresholds: list[Rule] = []
        factors, sides, self._complements = _complementarities(problem)
        if not (len(sides) or (problem.zero_or_one.any() and (problem.free & ~problem.binary).any())):
            return
        self._matrix = csr_array(vstack([problem.rows.matrix, eye_array(problem.size), factors]))
        self._degrees = np.bincount(problem.rows.matrix.indices, minlength=problem.size)
        spaces = sorted(self._half_spaces(sides), key=lambda space: -space.level)
        tightest = {(space.normal, space.direction, space.literal): space for space in spaces}
        for space in tightest.values():
            if space.literal != _ALWAYS:
                literals = _ALWAYS, space.literal, space.literal ^ 1
                self._match(space, *(tightest.get((space.normal, -space.direction, k)) for k in literals))

    def rules(self, counts: Counts) -> Iterator[Rule]:
        """The more certain first. Some may be for the same variable."""
        for i in np.flatnonzero((counts.lower == 1) & (counts.upper == 1)).tolist() if self._pins else ():
            yield from self._of_a_clause([2 * j + 1 for j in row_items(counts.members, i)], is_a_choice=True)
        for literal in sorted(literal for literal in self._pins if literal % 2):
            yield from self._of_a_clause([literal - 1, literal], is_a_choice=False)
        yield from self._thresholds

    @property
    def rows_that_pin(self) -> set[int]:
        """Those that make an equality under one literal, and so say what it does and not when it may hold."""
        pins = (pin for pins in self._pins.values() for pin in pins if pin.opposite.literal != _ALWAYS)
        return {space.line for pin in pins for space in pin if space.line < self._row_count}

    def _half_spaces(self, sides_of_factors: Vector) -> Iterator[_HalfSpace]:
        """Those with an opposite. Two random projections of a line tell which lines are parallel."""
        problem, matrix, rows = self._problem, self._matrix, self._problem.rows
        own, factors = self._row_count + problem.size, len(sides_of_factors)
        is_plain = np.concatenate([~rows.is_nonlinear, np.ones(problem.size + factors, bool)])
        is_plain &= abs(matrix) @ ~problem.binary > 0
        entries = (rows.lower < rows.upper)[row := entry_rows(rows.matrix)] & problem.zero_or_one[
            rows.matrix.indices
        ]
        # Each line as it is, and then once for each value of each of its binaries.
        lines = np.append(np.arange(matrix.shape[0]), row[entries].repeat(2))
        weights = np.append(np.zeros(matrix.shape[0]), rows.matrix.data[entries].repeat(2))
        of_entries = 2 * rows.matrix.indices[entries][:, None] + [0, 1]
        literals = np.concatenate([np.full(own, _ALWAYS), 2 * self._complements + 1, of_entries.ravel()])
        probes = np.random.default_rng(0).uniform(1, 2, (problem.size, 2))
        of_binaries, of_others = (
            matrix @ (probes * kind[:, None]) for kind in (problem.binary, ~problem.binary)
        )
        # In this order a big M cancels exactly.
        across, along = (of_binaries[lines] - weights[:, None] * probes[literals // 2] + of_others[lines]).T
        normals = _classes(across / (along := np.where(along, along, 1.0)))

        lower = np.concatenate([rows.lower, problem.lower, np.full(factors, -np.inf)])
        upper = np.concatenate([rows.upper, problem.upper, sides_of_factors])
        found = []
        for sign, sides in ((1.0, upper), (-1.0, lower)):
            level = sign * (sides[lines] - weights * (literals % 2)) / np.abs(along)
            binds = (sign * weights > 0) == (literals % 2 == 1)
            columns = lines, np.full(len(lines), sign), literals, normals, sign * np.sign(along), level, binds
            found.append([column[is_plain[lines] & np.isfinite(level)] for column in columns])
        table = [np.concatenate(parts) for parts in zip(*found, strict=True)]
        literal, normal, direction = np.array(table[2:5], dtype=int)
        tests = literal != _ALWAYS, direction > 0, direction < 0
        is_kept = np.all([np.bincount(normal, test)[normal] > 0 for test in tests], axis=0)
        return map(_HalfSpace, *(column[is_kept].tolist() for column in table))

    def _match(self, space: _HalfSpace, *opposites: _HalfSpace | None) -> None:
        """The opposites hold always, under the same literal, and under its negation."""
        always, alike, negated = (
            other if other and other.level + space.level <= TOLERANCE / 10 * (1 + abs(space.level)) else None
            for other in opposites
        )
        if opposite := always or alike:
            self._pins[space.literal].append(_Pin(space, opposite))
        if negated and space.binds and not space.literal % 2:
            self._thresholds.append(Rule(LOWEST, [(space.literal // 2, space.line)]))
        if space.line >= self._row_count + self._problem.size:  # its other literal is a variable's bound
            bound = _HalfSpace(self._row_count + space.literal // 2, -1.0, _ALWAYS, -1, 0.0, 0.0)
            self._pins[space.literal - 1].append(_Pin(bound._replace(sign=1.0), bound))

    def _of_a_clause(self, literals: Sequence[int], is_a_choice: bool) -> Iterator[Rule]:
        if not all(literal in self._pins for literal in literals):
            return
        pins = [self._by_variable(self._pins[literal]) for literal in literals]
        common, used = set(pins[0]).intersection(*pins), set[int]()
        for variable in sorted(common, key=self._degrees.__getitem__):
            chosen = [of_a_literal[variable] for of_a_literal in pins]
            lines = {space.line for pin in chosen for space in pin if space.line < self._row_count}
            if lines.isdisjoint(used):
                used |= lines
                yield from self._of_a_variable(variable, chosen, is_a_choice)
        if not common and len(literals) == 2:
            yield from self._of_two_parts(*(self._pins[literal][0].opposite for literal in literals))

    def _by_variable(self, pins: Sequence[_Pin]) -> dict[int, _Pin]:
        is_binary = self._problem.binary
        return {j: pin for pin in pins for j in self._line(pin.opposite) if not is_binary[j]}

    def _of_a_variable(self, variable: int, pins: Sequence[_Pin], is_a_choice: bool) -> Iterator[Rule]:
        """A maximum or a minimum needs no binary. Any other value is read with the binaries given."""
        ends = [HIGHEST if self._line(pin.opposite).get(variable, 0) > 0 else LOWEST for pin in pins]
        is_extreme = len(set(ends)) == 1 and all(pin.opposite.literal == _ALWAYS for pin in pins)
        end = ends[0] if is_extreme else LOWEST
        lines = [
            (pin.opposite if own == end else pin.switched).line for pin, own in zip(pins, ends, strict=True)
        ]
        yield Rule(end, [(variable, line) for line in lines if line < self._row_count])
        if is_extreme and is_a_choice and all(pin.switched.binds for pin in pins):
            limits = [(pin.switched.literal // 2, pin.switched.line) for pin in pins]
            yield Rule(HIGHEST, limits, takes_the_first=len(limits) <= _MOST_TIED)

    def _of_two_parts(self, first: _HalfSpace, second: _HalfSpace) -> Iterator[Rule]:
        """With t = p − q, and p or q at zero, they are the positive and the negative part of t."""
        rows, (p, q) = self._problem.rows, (space.line - self._row_count for space in (first, second))
        if min(p, q) < 0 or max(first.sign, second.sign) > 0:
            return
        of_p, of_q = (row_items(self._columns_of_equalities, j) for j in (p, q))
        for i in of_p.keys() & of_q.keys() if 1 in (len(of_p), len(of_q)) else ():  # one is a mere slack
            if of_p[i] * of_q[i] < 0 and not rows.terms.sizes[i]:
                yield Rule(LOWEST, [(p, i), (q, i)])

    def _line(self, space: _HalfSpace) -> dict[int, float]:
        return {j: space.sign * weight for j, weight in row_items(self._matrix, space.line).items()}

    @cached_property
    def _columns_of_equalities(self) -> csr_array:
        rows = self._problem.rows
        columns = csr_array(rows.matrix.T.multiply(rows.lower == rows.upper))
        columns.eliminate_zeros()
        return columns


def _classes(keys: Vector) -> Indices:
    """A number for each key, which those share that differ by rounding."""
    order, classes = np.argsort(keys), np.empty(len(keys), int)
    classes[order] = np.cumsum(
        np.diff(keys[order], prepend=-np.inf) > _SAME_NORMAL * (1 + np.abs(keys[order]))
    )
    return classes


def _complementarities(problem: Problem) -> tuple[csr_array, Vector, Indices]:
    """For the rows z·(a·x − c) ≤ 0 with z ≥ 0: the matrix of each a, each c, and each z."""
    rows, terms, found = problem.rows, problem.rows.terms, []
    is_candidate = rows.is_nonlinear & ~terms.any(terms.is_node) & (np.diff(rows.matrix.indptr) <= 1)
    for sign, sides in ((1.0, rows.upper), (-1.0, rows.lower)):
        for i in np.flatnonzero(is_candidate & (np.abs(sides) <= TOLERANCE / 10)).tolist():
            body = rows.body(i) * sign
            for z in set.intersection(*map(set, body.quadratic), *({j} for j in body.linear)):
                if problem.lower[z] == 0 and not problem.binary[z]:
                    factor = {a + b - z: weight for (a, b), weight in body.quadratic.items()}
                    found.append((factor, -body.linear.get(z, 0.0), z))
    factors, levels, variables = zip(*found, strict=True) if found else ((), (), ())
    return stack_rows(factors, problem.size), np.array(levels), np.array(variables, dtype=int)
