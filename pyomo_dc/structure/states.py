"""Decisions and states: the variables that follow from others, and the formulas by which they do."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, dense, entry_rows, finite, largest_by, row_items, sum_by
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.runtime.clock import UNLIMITED, Clock
from pyomo_dc.structure.counting import find_counts
from pyomo_dc.structure.incidence import incidence
from pyomo_dc.structure.peeling import peeled
from pyomo_dc.structure.rules import EQUAL, HIGHEST, LOWEST, Rule
from pyomo_dc.structure.switches import Switches

_LEAST_PIVOT = 1e-4  # of the largest weight in its row


@dataclass(frozen=True, eq=False)
class States:
    """Each owner equals its one limit, or is as low or as high as its limits and its bounds allow.

    No state depends on itself. The `decisions` are the other free variables.
    """

    decisions: Indices
    limits: Forms
    owners: Indices
    ends: Indices  # by limit
    implied_rows: Indices  # which then hold, if the states are within their bounds
    guessed_rows: Indices  # which hold if the guess was right that they choose by the decisions alone

    @property
    def count(self) -> int:
        return len(np.unique(self.owners))

    @property
    def are_most(self) -> bool:
        return self.count > len(self.decisions)

    def __str__(self) -> str:
        return f"{len(self.decisions)} decisions determine {self.count} states"


def find_states(problem: Problem, wrong_guesses: Collection[int] = (), clock: Clock = UNLIMITED) -> States:
    """One decision is left, even where the rows determine all."""
    counts, switches, claims = find_counts(problem), Switches(problem), _Claims(problem)
    claims.take(clock.watching(switches.rules(counts)))
    choices = _guarded_choices(problem, claims, switches.rows_that_pin)
    claims.take(rule for rule in choices if rule.guessed_row not in wrong_guesses)
    claims.take(clock.watching(_pushed(problem, claims)))
    clock.check()
    pattern = incidence(problem, problem.rows.bodies)
    rules = list(clock.watching(peeled(claims.rules, _pivots(problem, claims), pattern)))
    leaves_none = sum(len(rule.variables) for rule in rules) == problem.free.sum()
    return _states(problem, rules[:-1] if leaves_none else rules)


class _Claims:
    """Rules, of which no two share a variable or a row."""

    def __init__(self, problem: Problem) -> None:
        self.rules: list[Rule] = []
        self.is_open, self.is_spare = problem.free.copy(), np.ones(len(problem.rows), dtype=bool)

    def take(self, rules: Iterable[Rule]) -> None:
        for rule in rules:
            if rule.limits and all(self.is_open[j] and self.is_spare[i] for j, i in rule.limits):
                self.rules.append(rule)
                for j, i in rule.limits:
                    self.is_open[j] = self.is_spare[i] = False


def _limiting(problem: Problem, end: int) -> csr_array:
    """By variable: one for each inequality that stops it on its way to that end."""
    rows, matrix, row = problem.rows, problem.rows.matrix, entry_rows(problem.rows.matrix)
    sides = np.where(end * matrix.data > 0, rows.upper[row], rows.lower[row])
    stops = np.isfinite(sides) & (rows.lower < rows.upper)[row]
    return csr_array((np.ones(stops.sum()), (matrix.indices[stops], row[stops])), matrix.shape[::-1])


def _guarded_choices(problem: Problem, claims: _Claims, rows_that_pin: Collection[int]) -> Iterator[Rule]:
    """Shares that sum to one, each of which some rows can hold at zero: the leaves of a decision tree."""
    rows, matrix, row = problem.rows, problem.rows.matrix, entry_rows(problem.rows.matrix)
    sides = np.where((rows.lower == rows.upper) & (rows.upper != 0), rows.upper, np.nan)
    most = matrix.data * problem.upper[matrix.indices] / sides[row]
    is_a_share = (claims.is_open & (problem.lower == 0))[matrix.indices] & (most > 1 - TOLERANCE)
    is_a_choice = (
        (rows.lower == rows.upper) & ~rows.is_nonlinear & (sum_by(row, 1.0 * ~is_a_share, len(rows)) == 0)
    )
    if not is_a_choice.any():
        return
    members, limiting = csr_array(matrix[is_a_choice] != 0, dtype=float), _limiting(problem, HIGHEST)
    # A row in which choices compete, such as a capacity, guards none of them.
    met = [
        (members.multiply(kind) @ limiting > 0).sum(axis=0) for kind in (problem.integer, ~problem.integer)
    ]
    is_a_guard = ~rows.is_nonlinear & (np.where(met[1], met[1], met[0]) == 1)
    is_a_guard[list(rows_that_pin)] = False
    guards = csr_array(limiting.multiply(is_a_guard))
    guards.eliminate_zeros()
    is_guarded = (members @ (np.diff(guards.indptr) == 0) == 0) & (np.diff(members.indptr) > 0)
    for i in np.flatnonzero(is_a_choice)[is_guarded].tolist():
        limits = [(j, k) for j in row_items(matrix, i) for k in (i, *row_items(guards, j))]
        yield Rule(HIGHEST, limits, guessed_row=i)


def _pushed(problem: Problem, claims: _Claims) -> Iterator[Rule]:
    """A variable in inequalities alone goes as far as its cost drives it: an epigraph, or an indicator."""
    rows, costs = problem.rows, dense(problem.objective.linear, problem.size)
    is_tied = (~claims.is_spare | (rows.lower == rows.upper)) @ abs(rows.matrix) > 0
    found = np.flatnonzero(claims.is_open & ~is_tied & ~problem.is_in_a_nonlinear_term)
    if not len(found):
        return
    limiting = {end: _limiting(problem, end) for end in (LOWEST, HIGHEST)}
    # Of a quantity and the binary that switches it, the binary follows.
    for j in found[np.lexsort((~problem.binary[found], costs[found] == 0))].tolist():
        for end in (end for end in limiting if end * costs[j] <= 0):
            yield Rule(end, [(j, i) for i in row_items(limiting[end], j)])


def _pivots(problem: Problem, claims: _Claims) -> csr_array:
    """For the variables that each equality could be solved for: how far they can move it."""
    rows, matrix = problem.rows, problem.rows.matrix
    row, column, sizes = entry_rows(matrix), matrix.indices.astype(int), np.abs(matrix.data)
    is_spare, is_open = claims.is_spare & (rows.lower == rows.upper), claims.is_open & ~problem.binary
    is_a_pivot = is_spare[row] & is_open[column]
    if is_a_pivot.any():
        is_a_pivot &= sizes >= _LEAST_PIVOT * largest_by(row, sizes, len(rows))[row]
        is_a_pivot &= incidence(problem, rows.terms)[row, column] == 0
        is_finest = sizes * largest_by(row, 1 / sizes, len(rows))[row] < 1 + TOLERANCE
        is_a_pivot &= problem.continuous[column] | (is_finest & (abs(matrix) @ problem.continuous == 0)[row])
    reach = sizes * (problem.upper - problem.lower)[column]
    return csr_array((reach[is_a_pivot], (row[is_a_pivot], column[is_a_pivot])), matrix.shape)


def _states(problem: Problem, rules: Collection[Rule]) -> States:
    listed = [(*limit, rule.end, number) for number, rule in enumerate(rules) for limit in rule.limits]
    owners, rows, ends, numbers = np.array(listed, dtype=int).reshape(-1, 4).T
    firsts = [(j, form) for rule in rules if rule.takes_the_first for j, form in _what_is_left(rule)]
    is_exact = (ends == EQUAL) & problem.continuous[owners]
    return States(
        np.flatnonzero(problem.free & ~problem.mask(owners)),
        Forms.stacked(_solved(problem, owners, rows, ends, numbers), Forms.of([form for _, form in firsts])),
        np.append(owners, [j for j, _ in firsts]).astype(int),
        np.append(ends, [HIGHEST] * len(firsts)).astype(int),
        rows[is_exact],
        np.array([rule.guessed_row for rule in rules if rule.guessed_row is not None], dtype=int),
    )


def _what_is_left(choice: Rule) -> Iterator[tuple[int, Form]]:
    for place, j in enumerate(members := choice.variables):
        yield j, Form(1.0, dict.fromkeys(members[:place], -1.0))


def _solved(problem: Problem, owners: Indices, rows: Indices, ends: Indices, rules: Indices) -> Forms:
    """Each row solved for its owner, with the other variables of its rule at their lower bounds."""
    if not len(rows):
        return Forms.stacked()
    bodies, matrix = problem.rows.bodies, problem.rows.matrix
    of_variables, of_rows = np.full(problem.size, -1), np.full(len(bodies), -2)
    of_variables[owners] = of_rows[rows] = rules
    is_owned = bodies.is_linear.copy()
    is_owned[is_owned] = of_variables[bodies.first[is_owned]] == of_rows[bodies.owners[is_owned]]
    weights, floors = matrix[rows, owners], finite(problem.lower)
    at_floors = sum_by(
        bodies.owners[is_owned], bodies.weights[is_owned] * floors[bodies.first[is_owned]], len(bodies)
    )
    sides = np.where(ends * weights > 0, problem.rows.upper[rows], problem.rows.lower[rows])
    return (bodies.only(~is_owned).select(rows) + (at_floors[rows] - sides)) * (-1 / weights) + floors[owners]
