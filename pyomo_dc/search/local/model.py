"""A problem seen as a search over integer points, with the rows that swaps can keep satisfied."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, vstack

from pyomo_dc.algebra.arrays import Box, Indices, Mask, Vector, dense, entry_rows, inner_products, stack_rows
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.problem import Cuts, Problem
from pyomo_dc.algebra.propagation import Propagator
from pyomo_dc.algebra.quadratic import hessian_of
from pyomo_dc.search.local.nonlinear import NonlinearPart

ROUNDING = 1e-9  # what sums that are updated step by step can drift by
_LARGEST_DENSE = 2500  # 50 MB
_MOST_ROWS_FOR_TRADES, _LONGEST_ROW_FOR_TRADES = 100, 500  # pairs are listed, and priced on every row
_MOST_GROUPS_FOR_EXCHANGES = 300  # every pair of groups is priced in each iteration
_MOST_TERMS = 5_000_000  # of expanded squares; more would take seconds and gigabytes


class Couplings:
    """A symmetric matrix with fast rows and lookups: dense if small, else sparse."""

    def __init__(self, matrix: csr_array) -> None:
        self.matrix = matrix
        matrix.sum_duplicates()
        self.dense = matrix.toarray() if matrix.shape[0] <= _LARGEST_DENSE else None

    def add_row(self, j: int, weight: float, target: Vector) -> None:
        if self.dense is not None:
            target += weight * self.dense[j]
        else:
            span = slice(*self.matrix.indptr[j : j + 2])
            target[self.matrix.indices[span]] += weight * self.matrix.data[span]

    def at(self, i: Indices, j: Indices) -> Vector:
        flat = i * self.matrix.shape[0] + j
        if self.dense is not None:
            return self.dense.take(flat)
        slots = np.searchsorted(self._keys, flat)
        return np.where(self._keys[slots] == flat, self._values[slots], 0.0)

    @cached_property
    def _keys(self) -> Indices:
        size = self.matrix.shape[0]
        return np.append(entry_rows(self.matrix) * size + self.matrix.indices, size * size)

    @cached_property
    def _values(self) -> Vector:
        return np.append(self.matrix.data, 0.0)


@dataclass(frozen=True, eq=False)
class Partition:
    """Rows with no variable in common. `row` and `weight` are per variable; a row of −1 is none."""

    rows: Cuts
    row: Indices
    weight: Vector


class IntegerModel:
    """Minimise ⟨linear, z⟩ + zᵀ·hessian·z/2 + nonlinear(x) over integers z in a box, where x = embed(z)."""

    def __init__(
        self,
        linear: Vector,
        hessian: csr_array,
        rows: Cuts,
        box: Box,
        embedding: tuple[csr_array, Vector],
        nonlinear: NonlinearPart | None = None,
    ) -> None:
        self.linear, self.couplings, self.nonlinear = linear, Couplings(hessian), nonlinear
        self.size, (self.lower, self.upper) = len(linear), box
        self._basis, self._offset = embedding

        least, most = Propagator(*rows, np.ones(self.size, bool)).activity(*box)
        rows = _select(rows, (least < rows.lower - ROUNDING) | (most > rows.upper + ROUNDING))
        self.all_rows = rows = _normalised(rows)
        is_even = abs(rows.matrix).max(axis=1).toarray() < 1 + ROUNDING
        self.groups, rows = _partition(rows, is_even & (rows.lower == rows.upper))
        self.is_one_hot = self._is_one_hot()
        self.table = self._cross_table(rows) if self.is_one_hot else None
        self.slots, self.rows = _partition(rows, np.full(len(rows.lower), self.table is not None))

    def coarsened(self, z: Vector, clusters: Indices) -> "IntegerModel":
        """The model of binaries that each flip a whole cluster of the binaries z."""
        count = int(clusters.max()) + 1
        flips = csr_array(
            (self.lower + self.upper - 2 * z, (np.arange(self.size), clusters)), shape=(self.size, count)
        )
        hessian, (matrix, lower, upper) = self.couplings.matrix, self.all_rows
        return IntegerModel(
            flips.T @ (self.linear + hessian @ z),
            csr_array(flips.T @ hessian @ flips),
            Cuts(csr_array(matrix @ flips), lower - matrix @ z, upper - matrix @ z),
            (np.zeros(count), np.ones(count)),
            (flips, z),
        )

    @cached_property
    def trades(self) -> Indices:
        """Pairs of ungrouped variables that share a row, one to go up and one down. None if rows are many."""
        row_count = len(self.rows.lower) + (len(self.nonlinear.rows) if self.nonlinear else 0)
        # Trades within the objective's row move along its level.
        matrix, pairs = (
            csr_array(vstack([self.rows.matrix, csr_array([self.linear])])),
            [np.zeros((2, 0), int)],
        )
        rng = np.random.default_rng(0)
        for i in range(matrix.shape[0] if 0 < row_count <= _MOST_ROWS_FOR_TRADES else 0):
            members = matrix.indices[slice(*matrix.indptr[i : i + 2])]
            if 2 < len(members := members[self.groups.row[members] < 0]) <= _LONGEST_ROW_FOR_TRADES:
                pairs.append(np.array(np.meshgrid(members, members)).reshape(2, -1))
        distinct = np.array(np.divmod(np.unique(np.hstack(pairs).T @ [self.size, 1]), self.size))
        return rng.permutation(distinct[:, distinct[0] != distinct[1]], axis=1)

    def value(self, z: Vector) -> float:
        """The objective, less a constant."""
        curved = 0.0 if self.nonlinear is None else self.nonlinear.value_and_effects(self.embed(z))[0]
        return float((self.linear + self.couplings.matrix @ z / 2) @ z + curved)

    def embed(self, z: Vector) -> Vector:
        return self._basis @ z + self._offset

    def _is_one_hot(self) -> bool:
        """Each group picks exactly one of its binaries."""
        groups, grouped = self.groups, self.groups.row >= 0
        is_binary = (self.lower[grouped] == 0).all() and (self.upper[grouped] == 1).all()
        return bool(
            grouped.any()
            and is_binary
            and (groups.weight[grouped] == groups.rows.lower[groups.row[grouped]]).all()
        )

    def _cross_table(self, rows: Cuts) -> Indices | None:
        """If other rows assign each group's choice to a slot: the variable for each group and slot, or −1."""
        slots, _ = _partition(rows, np.ones(len(rows.lower), dtype=bool))
        members = np.flatnonzero(self.groups.row >= 0)
        shape = len(self.groups.rows.lower), len(slots.rows.lower)
        if (slots.row[members] < 0).any() or shape[0] > _MOST_GROUPS_FOR_EXCHANGES or shape[1] < 2:
            return None
        table = np.full(shape, -1)
        table[self.groups.row[members], slots.row[members]] = members
        return table if (table >= 0).sum() == len(members) else None


def integer_model(problem: Problem) -> IntegerModel | None:
    """None unless every free continuous variable is defined by a linear equality in the integers."""
    free = problem.lower < problem.upper
    columns, continuous = np.flatnonzero(free & problem.integer), np.flatnonzero(free & ~problem.integer)
    offset = np.where(free, 0.0, problem.lower)
    linear = problem.rows.linear_only()
    on_continuous = csr_array(linear.matrix[:, continuous])
    defining = np.flatnonzero((np.diff(on_continuous.indptr) == 1) & (linear.lower == linear.upper))
    defined, first = np.unique(on_continuous[defining].indices, return_index=True)
    in_nonlinear_rows = problem.graph.variables(
        problem.rows.bodies.select(np.flatnonzero(problem.rows.is_nonlinear))
    )
    if not len(columns) or len(defined) < len(continuous) or problem.continuous[in_nonlinear_rows].any():
        return None

    defining = defining[first]
    pivots, definitions = on_continuous[defining].data, linear.matrix[defining]
    offset[continuous] = (linear.lower[defining] - definitions @ offset) / pivots
    slopes = coo_array(diags_array(-1 / pivots, shape=(len(pivots),) * 2) @ definitions[:, columns])
    entries = np.concatenate([np.ones(len(columns)), slopes.data])
    places = (
        np.concatenate([columns, continuous[slopes.row]]),
        np.concatenate([np.arange(len(columns)), slopes.col]),
    )
    basis = csr_array((entries, places), shape=(problem.size, len(columns)))

    # The bounds of a defined variable become a row.
    others = linear.select(np.setdiff1d(np.arange(len(linear)), defining))
    matrix = csr_array(vstack([others.matrix @ basis, basis[continuous]]))
    matrix.eliminate_zeros()
    shift = np.concatenate([others.matrix @ offset, offset[continuous]])
    lower = np.concatenate([others.lower, problem.lower[continuous]]) - shift
    upper = np.concatenate([others.upper, problem.upper[continuous]]) - shift

    hessian, slope, objective = _multiplied_out(problem)
    slope += hessian @ offset
    box = problem.lower[columns], problem.upper[columns]
    rows, is_nonlinear = Cuts(matrix, lower, upper), objective.nodes or problem.rows.nonlinear
    nonlinear = NonlinearPart(problem, objective, columns, basis) if is_nonlinear else None
    return IntegerModel(
        basis.T @ slope, csr_array(basis.T @ hessian @ basis), rows, box, (basis, offset), nonlinear
    )


def _multiplied_out(problem: Problem) -> tuple[csr_array, Vector, Form]:
    """The Hessian and the slope at zero of the objective's quadratic part, and its other nodes."""
    objective, n = problem.objective, problem.size
    hessian, slope = hessian_of(objective, n), dense(objective.linear, n)
    factors = {k: pair for k in objective.nodes if (pair := problem.graph[k].affine_factors)}
    factors = {k: (a, b) for k, (a, b) in factors.items() if not (a.cancels() or b.cancels())}
    if not factors or min(sum(a.size * b.size for a, b in factors.values()), n * n) > _MOST_TERMS:
        return hessian, slope, objective
    left, right = [a * objective.nodes[k] for k, (a, _) in factors.items()], [b for _, b in factors.values()]
    a, b = (stack_rows([form.linear for form in side], n) for side in (left, right))
    slope += a.T @ [form.constant for form in right] + b.T @ [form.constant for form in left]
    half, others = inner_products(a, b), {k: w for k, w in objective.nodes.items() if k not in factors}
    return csr_array(hessian + half + half.T), slope, Form(nodes=others)


def _select(rows: Cuts, chosen: Mask) -> Cuts:
    return Cuts(rows.matrix[chosen], rows.lower[chosen], rows.upper[chosen])


def _normalised(rows: Cuts) -> Cuts:
    """So that one step changes a row by about one."""
    scale = np.maximum(np.diff(rows.matrix.indptr), 1) / np.maximum(
        abs(rows.matrix).sum(axis=1), np.finfo(float).eps
    )
    matrix = rows.matrix.copy()
    matrix.data = matrix.data * scale[entry_rows(matrix)]
    return Cuts(matrix, rows.lower * scale, rows.upper * scale)


def _partition(rows: Cuts, eligible: Mask) -> tuple[Partition, Cuts]:
    """Greedily take eligible rows with no variable in common. Also returns the rows that are left."""
    matrix = rows.matrix
    taken, row, weight = (
        np.zeros(len(eligible), bool),
        np.full(matrix.shape[1], -1),
        np.zeros(matrix.shape[1]),
    )
    count = 0
    for i in np.flatnonzero(eligible):
        span = slice(*matrix.indptr[i : i + 2])
        members = matrix.indices[span]
        if len(members) > 1 and (row[members] < 0).all():
            taken[i], row[members], weight[members] = True, count, matrix.data[span]
            count += 1
    return Partition(_select(rows, taken), row, weight), _select(rows, ~taken)
