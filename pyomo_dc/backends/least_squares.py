"""Steps whose convex model is a weighted sum of squares, norms and absolute values: no solver is loaded.

A norm is replaced by the parabola that touches it from above at x, which is Weiszfeld's step. What is left
falls into independent blocks, and each is solved apart. Rows are looked at only if that point breaks one.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, vstack
from scipy.sparse.csgraph import connected_components

from pyomo_dc.algebra.arrays import Box, Indices, Vector, dense, largest, stack_rows, sum_by
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.problem import DIVERGED, Extension, Problem
from pyomo_dc.backends.box_qp import Separable, minimise_apart, minimise_together
from pyomo_dc.backends.conic import Conic, NotConic
from pyomo_dc.backends.protocol import Outcome, Request, Verdict
from pyomo_dc.dc.quadratic import Shape, hessian_of, quadratic_shape
from pyomo_dc.dc.squares import Squares, as_squares
from pyomo_dc.reductions.epigraph import Epigraph

# Beyond these, a sparse solver does better than dense blocks.
_MOST_BLOCKS, _WIDEST_BLOCK, _WIDEST_SPARSE_BLOCK, _SPARSE = 200, 2000, 200, 0.05
_MOST_DENSE_ENTRIES = 2e7
_MOST_ROW_ENTRIES, _ROW_SECONDS = 20_000, 1.0  # the conic solver runs unguarded here, so it must be brief
_STEP_SECONDS, _SECONDS_AN_ENTRY = 1.5e-4, 3e-8
_ON_THE_ROW = 1e-3  # of a row's tolerance


class NotLeastSquares(Exception):
    pass


@dataclass
class _Block:
    variables: Indices
    rows: Indices
    matrix: Vector  # of its squares' arguments, dense
    own_hessian: Vector
    weights: Vector | None = None  # for which `hessian` was last formed
    hessian: Vector | None = None


class LeastSquares:
    """Minimises g(x) + ⟨slopes, (x, terms)⟩ over the rows of `problem`, which are convex."""

    def __init__(self, problem: Problem, g: Form, terms: Form) -> None:
        self._problem, n = problem, problem.size
        weights = [*g.nodes.values(), *terms.nodes.values()]
        if min(weights, default=1) < 0 or Shape.CONVEX not in quadratic_shape(g.quadratic):
            raise NotLeastSquares
        parts = [
            *(_squares(problem, k) for k in g.nodes),
            *(Squares([(1.0, Form.variable(j))]) for j, _ in terms.quadratic),
            *(_squares(problem, k) for k in terms.nodes),
        ]
        if not (parts or g.quadratic or not len(problem.rows)):
            raise NotLeastSquares  # a warm LP does better
        self._own_weights, self._own_slope = np.array(weights[: len(g.nodes)]), dense(g.linear, n)
        self._own_hessian = hessian_of(g, n)
        affine = {i: part.affine.linear for i, part in enumerate(parts) if part.affine}
        self._with_affine, self._affine = np.array(list(affine), int), stack_rows(list(affine.values()), n).T
        self._read_roots(parts, self._read_kinks(parts))
        self._find_blocks()
        self._row_values = Functions.of_rows(problem)

    @property
    def reweights(self) -> bool:
        """If so, a step only descends on the model, and does not minimise it."""
        return len(self._norm_part) > 0

    @cached_property
    def typical_seconds(self) -> float:
        """Of a step with its tangent, for the meter."""
        entries = (
            self._matrix.nnz + self._problem.size + sum(block.own_hessian.size for block in self._blocks)
        )
        return _STEP_SECONDS * (1 + len(self._blocks)) + _SECONDS_AN_ENTRY * entries

    def is_exact_in(self, box: Box) -> bool:
        """Unless a row binds while an integer is free."""
        held = self._integers_in_blocks
        return not (self.reweights or (len(held) and (box[0][held] < box[1][held]).any()))

    def minimise(self, slopes: Vector, x: Vector, box: Box, floor: float = 0.0) -> Outcome:
        """Integers that share a block or a binding row stay as in x, and the verdict is then `LIMIT`.

        A norm counts as at least `floor` times the typical one, so that a point can leave a kink.
        """
        problem, x = self._problem, np.minimum(np.maximum(x, box[0]), box[1])
        weights, slope, absolute = self._model(slopes, x, floor)
        is_exact = self.is_exact_in(box)
        if len(held := self._integers_in_blocks):
            box = box[0].copy(), box[1].copy()
            box[0][held] = box[1][held] = np.round(x[held])
        step = self._within_the_box(weights, slope, Separable(*box, absolute, self._kink), x)
        if step is None or not largest(step) < DIVERGED or (len(problem.rows) and not self._meets_rows(step)):
            is_exact &= not (problem.integer & (box[0] < box[1])).any()
            step = self._within_the_rows(weights, slope, absolute, x, box)
        return Outcome(
            Verdict.STALLED if step is None else Verdict.OPTIMAL if is_exact else Verdict.LIMIT, step
        )

    def quadratic(self, slopes: Vector, x: Vector, floor: float) -> tuple[csr_array, Vector]:
        """The Hessian and the slope at zero of the model, without its absolute values of single variables."""
        return self._expanded(*self._model(slopes, x, floor)[:2])

    def _model(self, slopes: Vector, x: Vector, floor: float) -> tuple[Vector, Vector, Vector]:
        """The weights of the squares, the linear part, and the weights λ of the variables' kinks."""
        n = len(x)
        of_parts = np.concatenate([self._own_weights, slopes[n:]]) if len(self._own_weights) else slopes[n:]
        slope = self._own_slope + slopes[:n]
        if len(self._with_affine):
            slope += self._affine @ of_parts[self._with_affine]
        weights = of_parts[self._square_part] * self._square_factor
        if self.reweights:
            inner = self._norm_matrix @ x + self._norm_constants
            norms = np.sqrt(sum_by(self._norm_of_root, self._norm_factor * inner**2, len(self._norm_part)))
            of_norms = of_parts[self._norm_part]
            typical = of_norms @ norms / max(of_norms.sum(), np.finfo(float).tiny)
            of_norms = of_norms / (2 * np.maximum(norms, floor * (typical or 1.0)))
            weights = np.concatenate([weights, of_norms[self._norm_of_root] * self._norm_factor])
        return weights, slope, sum_by(self._kink_variable, of_parts[self._kink_part] * self._kink_factor, n)

    def _within_the_box(self, weights: Vector, slope: Vector, rest: Separable, x: Vector) -> Vector | None:
        step = x.copy()
        if self._has_single_variables:
            curvature, pull = (self._diagonal_and_slope @ weights).reshape(2, -1)
            step = minimise_apart(
                curvature + self._own_diagonal, slope + pull, rest, self._problem.integer, x
            )
        for block in self._blocks:
            here, mine = x[block.variables], weights[block.rows]
            if block.hessian is None or not np.array_equal(mine, block.weights):  # type: ignore[arg-type]
                block.weights, block.hessian = (
                    mine,
                    2 * (block.matrix.T * mine) @ block.matrix + block.own_hessian,
                )
            residuals = block.matrix @ here + self._constants[block.rows]
            pull = slope[block.variables] + 2 * (mine * residuals) @ block.matrix + block.own_hessian @ here
            if (best := minimise_together(block.hessian, pull, rest.of(block.variables), here)) is None:
                return None
            step[block.variables] = best
        return step

    def _meets_rows(self, x: Vector) -> bool:
        rows, values = self._problem.rows, self._row_values(x)
        return bool(
            (np.maximum(rows.lower - values, values - rows.upper) <= _ON_THE_ROW * rows.tolerance).all()
        )

    def _within_the_rows(
        self, weights: Vector, slope: Vector, absolute: Vector, x: Vector, box: Box
    ) -> Vector | None:
        if self._conic is None:
            return None
        hessian, slope = self._expanded(weights, slope)
        request = Request(np.append(slope, absolute[np.unique(self._kink_variable)]), *box, _ROW_SECONDS)
        outcome = self._conic.solve(request.with_fixed(self._problem.integer, np.round(x)), hessian)
        return outcome.x[: len(x)] if outcome.x is not None and outcome.verdict is Verdict.OPTIMAL else None

    def _expanded(self, weights: Vector, slope: Vector) -> tuple[csr_array, Vector]:
        weighted = csr_array(self._matrix.T @ diags_array(2 * weights))
        return weighted @ self._matrix + self._own_hessian, slope + weighted @ self._constants

    @cached_property
    def _conic(self) -> Conic | None:
        """Over the rows, with a variable above each kink."""
        problem, extension = self._problem, Extension(self._problem)
        for j in np.unique(self._kink_variable).tolist():
            above, distance = extension.add_variable(), Form(-float(self._kink[j]), {j: 1.0})
            extension.add_row(distance - above, upper=0)
            extension.add_row(distance + above, lower=0)
        if len(problem.rows) > 0 and problem.rows.matrix.nnz + problem.size <= _MOST_ROW_ENTRIES:
            with suppress(NotConic):
                return Conic(Epigraph(replace(extension.build(Form()), graph=problem.graph.copy())).problem)
        return None

    def _read_kinks(self, parts: list[Squares]) -> set[int]:
        """The parts that are |xⱼ − kinkⱼ|, for variables with one such kink. These stay exact."""
        by_variable = defaultdict(list)
        for i, part in enumerate(parts):
            if part.is_norm and len(part.roots) == 1 and (root := part.roots[0][1]).size == 1:
                ((j, coefficient),) = root.linear.items()
                factor = abs(coefficient) * part.roots[0][0] ** 0.5
                by_variable[j].append((i, j, factor, -root.constant / coefficient))
        kinks = [kink for some in by_variable.values() if len({at for *_, at in some}) == 1 for kink in some]
        part, variable, self._kink_factor, position = np.array(kinks).reshape(-1, 4).T
        self._kink_part, self._kink_variable = part.astype(int), variable.astype(int)
        self._kink = np.zeros(self._problem.size)
        self._kink[self._kink_variable] = position
        return set(self._kink_part.tolist())

    def _read_roots(self, parts: list[Squares], kinks: set[int]) -> None:
        """The squares' arguments become the rows of one matrix, with those inside norms last."""
        norms = [i for i, part in enumerate(parts) if part.is_norm and i not in kinks]
        plain = [(i, *root) for i, part in enumerate(parts) if not part.is_norm for root in part.roots]
        inner = [(place, *root) for place, i in enumerate(norms) for root in parts[i].roots]
        owner = np.array([root[0] for root in plain + inner], dtype=int)
        factor = np.array([root[1] for root in plain + inner])
        self._matrix = stack_rows([root[2].linear for root in plain + inner], self._problem.size)
        self._constants = np.array([root[2].constant for root in plain + inner])
        first = len(plain)
        self._square_part, self._square_factor = owner[:first], factor[:first]
        self._norm_part, self._norm_of_root, self._norm_factor = (
            np.array(norms, int),
            owner[first:],
            factor[first:],
        )
        self._norm_matrix, self._norm_constants = self._matrix[first:], self._constants[first:]

    def _find_blocks(self) -> None:
        matrix, n = self._matrix, self._problem.size
        links = block_array([[self._own_hessian, matrix.T], [matrix, None]])
        labels = connected_components(links, directed=False)[1]
        widths = np.bincount(labels[:n], minlength=labels.max(initial=0) + 1)
        if np.count_nonzero(widths > 1) > _MOST_BLOCKS:
            raise NotLeastSquares
        self._blocks = [self._block(labels == label) for label in np.flatnonzero(widths > 1)]
        self._has_single_variables = bool((widths == 1).any())
        self._integers_in_blocks = np.flatnonzero(self._problem.integer & (widths[labels[:n]] > 1))
        alone = csr_array(matrix.T @ diags_array(2.0 * (widths[labels[n:]] == 1)))
        self._diagonal_and_slope = vstack(
            [alone * matrix.T, alone @ diags_array(self._constants)], format="csr"
        )
        self._own_diagonal = self._own_hessian.diagonal()

    def _block(self, members: Indices) -> _Block:
        n = self._problem.size
        variables, rows = np.flatnonzero(members[:n]), np.flatnonzero(members[n:])
        matrix, own = self._matrix[rows][:, variables], self._own_hessian[variables][:, variables]
        width, couplings = len(variables), own.nnz + (np.diff(matrix.indptr).astype(float) ** 2).sum()
        widest = _WIDEST_SPARSE_BLOCK if couplings < _SPARSE * width**2 else _WIDEST_BLOCK
        if width > widest or width * len(rows) > _MOST_DENSE_ENTRIES:
            raise NotLeastSquares
        return _Block(variables, rows, matrix.toarray(), own.toarray())


def _squares(problem: Problem, k: int) -> Squares:
    if (squares := as_squares(problem.graph, k)) is None:
        raise NotLeastSquares
    return squares
