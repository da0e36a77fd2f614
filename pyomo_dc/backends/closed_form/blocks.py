"""A least-squares model over a box, as independent blocks that are solved apart."""

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, vstack
from scipy.sparse.csgraph import connected_components

from pyomo_dc.algebra.arrays import Box, Indices, Mask, Vector, are_identical, fastest
from pyomo_dc.backends.closed_form.box_qp import Separable, minimise_apart, minimise_together, newton_step
from pyomo_dc.backends.closed_form.model import SquaresModel, Weights

# Beyond these, a sparse solver does better than dense blocks.
_MOST_BLOCKS, _WIDEST, _WIDEST_IF_SPARSE, _SPARSE = 200, 2000, 200, 0.05
_MOST_DENSE_ENTRIES = 2e7


class Blocks:
    """All variables that stand alone are solved at once, integers too. Each larger block is dense."""

    def __init__(self, model: SquaresModel, integer: Mask, free: Mask) -> None:
        matrix, n = model.matrix, model.size
        self._model, self._integer = model, integer if integer.any() else None
        labels = connected_components(
            block_array([[model.hessian, matrix.T], [matrix, None]]), directed=False
        )[1]
        widths = np.bincount(labels[:n], minlength=labels.max(initial=0) + 1)
        self.is_coupled: Mask = widths[labels[:n]] > 1
        self._has_singles = bool((free & ~self.is_coupled).any())
        alone = csr_array(matrix.T @ diags_array(2.0 * (widths[labels[n:]] == 1)))
        self._to_parabolas = fastest(
            vstack([alone * matrix.T, alone @ diags_array(model.constants)], format="csr")
        )
        self._own_diagonal = model.hessian.diagonal()
        larger = np.flatnonzero(widths > 1)
        self.dense = [
            _Block(model, np.flatnonzero(labels[:n] == label), np.flatnonzero(labels[n:] == label))
            for label in (larger if len(larger) <= _MOST_BLOCKS else ())
        ]
        self.are_practical = len(larger) <= _MOST_BLOCKS and all(block.is_practical for block in self.dense)

    def minimise(self, weights: Weights, x: Vector, box: Box) -> Vector | None:
        rest, step = Separable(*box, weights.of_kinks, self._model.kinks), x.copy()
        if self._has_singles:
            curvature, slope = (self._to_parabolas @ weights.of_squares).reshape(2, -1)
            step = minimise_apart(
                curvature + self._own_diagonal, slope + weights.slope, rest, self._integer, x
            )
        for block in self.dense:
            if (best := block.minimise(weights, x[block.variables], rest)) is None:
                return None
            step[block.variables] = best
        return step


class _Block:
    def __init__(self, model: SquaresModel, variables: Indices, rows: Indices) -> None:
        self.variables, self._rows, self._constants = variables, rows, model.constants[rows]
        matrix, own, width = (
            model.matrix[rows][:, variables],
            model.hessian[variables][:, variables],
            len(variables),
        )
        self._has_kinks = bool(np.isin(variables, model.with_kinks).any())
        widest = _WIDEST_IF_SPARSE if couplings(matrix, own) < _SPARSE * width**2 else _WIDEST
        self.is_practical = width <= widest and width * len(rows) <= _MOST_DENSE_ENTRIES
        if self.is_practical:
            self._matrix, self._own_hessian = matrix.toarray(), own.toarray()
            self._hessian, self._its_weights = self._own_hessian, np.zeros(len(rows))

    def minimise(self, weights: Weights, x: Vector, rest: Separable) -> Vector | None:
        """The slope comes from the residuals, so a second step wins back what the normal equations lose."""
        matrix, mine = self._matrix, 2 * weights.of_squares[self._rows]
        if not are_identical(mine, self._its_weights):
            self._hessian, self._its_weights = (matrix.T * mine) @ matrix + self._own_hessian, mine
        slope = (mine * (matrix @ x + self._constants)) @ matrix + self._own_hessian @ x
        slope += weights.slope[variables := self.variables]
        if not self._has_kinks and (step := newton_step(self._hessian.copy(), slope)) is not None:
            best = x + step
            if ((rest.lower.take(variables) <= best) & (best <= rest.upper.take(variables))).all():
                return best
        return minimise_together(self._hessian, slope, rest.of(variables), x)


def couplings(matrix: csr_array, own_hessian: csr_array) -> float:
    """The entries of the Hessian, at most."""
    return own_hessian.nnz + (np.diff(matrix.indptr).astype(float) ** 2).sum()
