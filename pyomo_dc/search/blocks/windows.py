"""The small problem of a few blocks, with the rest of the point as it is."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Mask, Vector, finite, largest, places_among
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Function, Functions
from pyomo_dc.algebra.problem import Extension, Problem
from pyomo_dc.reductions.restriction import Restrictions
from pyomo_dc.search.parameters import tuned
from pyomo_dc.structure.blocks import BORDER, Blocks, columns_of
from pyomo_dc.structure.incidence import incidence, objective_terms


class Window(NamedTuple):
    """The first variables of `problem` are the whole one's `columns`."""

    problem: Problem
    columns: Indices
    start: Vector


class Windows:
    """A block is *settled* once it has its values. The links of a settled block are *held*."""

    def __init__(self, problem: Problem, restrictions: Restrictions, blocks: Blocks) -> None:
        self._problem, self.blocks, self._restrictions = problem, blocks, restrictions
        self._coupling = np.flatnonzero(blocks.is_coupling)
        self._has_no_block = blocks.is_link & (np.diff(blocks.users.indptr) == 0)

    def of(self, chosen: Indices, x: Vector, is_settled: Mask, penalty: float | None = None) -> Window:
        """The chosen blocks, which are in order, with held links fixed.

        With a `penalty`, in units of the steepest cost, they may move at that price, and linking rows may
        break: this is a step of Geißler, Morsi, Schewe and Schmidt's penalty alternating direction method.
        """
        blocks, is_other = self.blocks, ~np.isin(np.arange(self.blocks.count), chosen)
        is_held = blocks.users @ (is_settled & is_other) > 0
        columns, rows = self._extent(chosen, is_held & (penalty is None))
        columns, rows = self._with_a_halo(columns, rows, is_held, tuned.halo * len(columns) / len(chosen))
        rows = rows[rows < len(self._problem.rows)]  # the rest are terms of the objective
        is_shared = (blocks.users[columns] @ is_other > 0).any()
        weights = self._share_of_each_term(~is_other) if is_shared else None
        part = self._restrictions.to(columns, x, rows, weights).problem
        part = replace(part, objective=part.objective - self._problem.objective.constant)  # gaps are relative
        if len(places := np.flatnonzero(blocks.is_coupling[rows])):
            part = self._with_shared_room(part, x[columns], places, rows[places], ~is_other, ~is_settled)
        if penalty is None:
            return Window(part, columns, x[columns])
        holders = blocks.users[columns] @ (is_settled & is_other)
        part = _elastic(part, x[columns], holders, places, penalty)
        return Window(part, columns, np.pad(x[columns], (0, part.size - len(columns))))

    def _extent(self, chosen: Indices, is_fixed: Mask) -> tuple[Indices, Indices]:
        """The blocks' variables and rows; the border's rows on those; and the open links in these."""
        blocks = self.blocks
        columns = fresh = (own := columns_of(blocks.variables, chosen))[~is_fixed[own]]
        rows = columns_of(blocks.rows, chosen)
        while len(fresh):
            border = (touched := columns_of(blocks.rows_with, fresh))[blocks.of_row[touched] == BORDER]
            links = columns_of(blocks.pattern, border[~blocks.is_coupling[border]])
            slacks = columns_of(self._slacks, border)
            fresh = np.setdiff1d(np.append(links[~is_fixed[links]], slacks), columns)
            columns, rows = np.union1d(columns, fresh), np.union1d(rows, border)
        return columns, rows[blocks.pattern[rows] @ self._problem.mask(columns) > 0]

    def costs(self, values_of_terms: Vector) -> Vector:
        """Each block's share of the objective."""
        return values_of_terms / np.maximum(np.diff(self._payers.indptr), 1) @ self._payers

    def _with_a_halo(
        self, columns: Indices, rows: Indices, is_held: Mask, size: float
    ) -> tuple[Indices, Indices]:
        """With the next rows of the blocks to come, so that no link is set where they cannot follow."""
        blocks, most = self.blocks, len(columns) + size
        fresh = columns[blocks.is_link[columns] & ~is_held[columns]]
        while len(fresh):
            near = (touched := columns_of(blocks.rows_with, fresh))[~blocks.is_coupling[touched]]
            fresh = np.setdiff1d((reached := columns_of(blocks.pattern, near))[~is_held[reached]], columns)
            if len(columns) + len(fresh) > most:
                break
            columns, rows = np.union1d(columns, fresh), np.union1d(rows, near)
        return columns, rows

    def _share_of_each_term(self, is_chosen: Mask) -> Vector:
        """A first stage is paid for by all the blocks that use it."""
        counts = np.diff(self._payers.indptr)
        return np.where(counts, self._payers @ is_chosen / np.maximum(counts, 1), 1.0)

    def _with_shared_room(
        self, part: Problem, x: Vector, places: Indices, rows: Indices, is_chosen: Mask, is_open: Mask
    ) -> Problem:
        """What a linking row has to spare, or lacks, is split evenly among the open blocks."""
        members = self._members[places_among(self._coupling, rows)]
        share = members @ is_chosen / np.maximum(members @ (is_chosen | is_open), 1)
        values = finite(Functions.of(part.graph, part.rows.bodies.select(places), part.size)(x))
        sides = np.array([part.rows.lower, part.rows.upper])
        sides[:, places] = values + (sides[:, places] - values) * np.where(share, share, 1.0)
        return replace(part, rows=replace(part.rows, lower=sides[0], upper=sides[1]))

    @cached_property
    def _slacks(self) -> csr_array:
        """For each row, its links that no block has in a row of its own."""
        return csr_array(self.blocks.pattern.multiply(self._has_no_block) > 0)

    @cached_property
    def _members(self) -> csr_array:
        """The blocks of each linking row."""
        return self._blocks_of(self.blocks.pattern[self._coupling])

    @cached_property
    def _payers(self) -> csr_array:
        """The blocks of each term of the objective."""
        return self._blocks_of(incidence(self._problem, objective_terms(self._problem)))

    def _blocks_of(self, pattern: csr_array) -> csr_array:
        """For each function, the blocks whose own variables it holds, or failing that, those of its links."""
        is_link = self.blocks.is_link
        has_links_alone = pattern @ ~is_link == 0
        counted = pattern.multiply(~is_link) + pattern.multiply(has_links_alone[:, None])
        return csr_array(counted @ self.blocks.users > 0, dtype=float)


def _elastic(part: Problem, x: Vector, holders: Vector, soft_rows: Indices, penalty: float) -> Problem:
    """With a price on a soft row's violation, and on a link's move from x for each block that holds it."""
    price = penalty * (largest(finite(Function(part.graph, part.objective, part.size).gradient(x))) or 1.0)
    extension, objective, rows = Extension(part), part.objective * 1.0, part.rows
    soft = [(Form.variable(j), x[j], x[j], holders[j]) for j in np.flatnonzero(holders).tolist()]
    soft += [(rows.body(i), rows.lower[i], rows.upper[i], 1.0) for i in soft_rows.tolist()]
    for body, lower, upper, weight in soft:
        above, below = extension.add_variable(0.0), extension.add_variable(0.0)
        extension.add_row(body - above + below, lower, upper)
        objective.add(above + below, price * weight)
    return extension.build(objective, rows.select(np.setdiff1d(np.arange(len(rows)), soft_rows)))
