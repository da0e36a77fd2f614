"""The step itself: block by block over the box, and by a small conic problem only if that breaks a row."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.problem import DIVERGED, Extension, Problem
from pyomo_dc.backends.closed_form.blocks import Blocks, couplings
from pyomo_dc.backends.closed_form.model import NotLeastSquares, SquaresModel, Weights
from pyomo_dc.backends.cones import NotConic
from pyomo_dc.backends.conic import Conic
from pyomo_dc.backends.protocol import Outcome, Request, Verdict
from pyomo_dc.reductions.epigraph import Epigraph
from pyomo_dc.runtime.meter import Meter

_MOST_CONIC_ENTRIES, _CONIC_LIMIT = 50_000, 1.0  # that solver runs unguarded here, so it must be brief
_ON_THE_ROW = 1e-3  # of a row's tolerance
# For the meter: the seconds of a step with its tangent, for each block and each entry; and of a conic solve.
_BLOCK_SECONDS, _ENTRY_SECONDS, _CONIC_SECONDS = 1.5e-4, 3e-8, 3e-3


class LeastSquares:
    """Minimises g(x) + ⟨slopes, (x, terms)⟩ over the rows of `problem`, which are convex."""

    def __init__(self, problem: Problem, g: Form, terms: Form, meter: Meter) -> None:
        self.model = model = SquaresModel(problem.graph, g, terms, problem.size)
        if model.is_linear and len(problem.rows):
            raise NotLeastSquares  # a warm LP does better
        self._problem, self._meter = problem, meter
        self._blocks = Blocks(model, problem.integer, problem.free)
        if not self._blocks.are_practical and self._conic is None:
            raise NotLeastSquares
        self._held = np.flatnonzero(problem.integer & self._blocks.is_coupled)
        self._row_values = Functions.of_rows(problem)
        entries = model.matrix.nnz + model.hessian.nnz + problem.size
        self._seconds = _BLOCK_SECONDS * (1 + len(self._blocks.dense)) + _ENTRY_SECONDS * entries

    def is_exact_in(self, box: Box) -> bool:
        """Unless a row binds while an integer is free."""
        return not self.model.reweights and self.moves_all_in(box)

    def moves_all_in(self, box: Box) -> bool:
        """Whether no free integer shares a block."""
        return not (len(held := self._held) and (box[0][held] < box[1][held]).any())

    def minimise(self, slopes: Vector, x: Vector, box: Box, floor: float = 0.0) -> Outcome:
        """Integers that share a block or a binding row stay as in x, and the verdict is then `LIMIT`."""
        problem, x, is_exact = self._problem, np.minimum(np.maximum(x, box[0]), box[1]), self.is_exact_in(box)
        self._meter.charge(self._seconds)
        weights = self.model.weights(slopes, x, floor)
        if len(held := self._held):
            box = box[0].copy(), box[1].copy()
            box[0][held] = box[1][held] = x[held] = np.round(x[held])
        step = self._blocks.minimise(weights, x, box) if self._blocks.are_practical else None
        if (
            step is None
            or not step @ step < DIVERGED**2
            or (len(problem.rows) and not self._meets_rows(step))
        ):
            is_exact &= not (problem.integer & (box[0] < box[1])).any()
            step = self._within_the_rows(weights, x, box)
        if step is None:
            return Outcome(Verdict.STALLED)
        return Outcome(Verdict.OPTIMAL if is_exact else Verdict.LIMIT, step)

    def _meets_rows(self, x: Vector) -> bool:
        rows, values = self._problem.rows, self._row_values(x)
        return bool(
            (np.maximum(rows.lower - values, values - rows.upper) <= _ON_THE_ROW * rows.tolerance).all()
        )

    def _within_the_rows(self, weights: Weights, x: Vector, box: Box) -> Vector | None:
        if self._conic is None:
            return None
        self._meter.charge(_CONIC_SECONDS)
        hessian, slope = self.model.expanded(weights)
        request = Request(np.append(slope, weights.of_kinks[self.model.with_kinks]), *box, _CONIC_LIMIT)
        outcome = self._conic.solve(request.with_fixed(self._problem.integer, np.round(x)), hessian)
        return outcome.x[: len(x)] if outcome.x is not None and outcome.verdict is Verdict.OPTIMAL else None

    @cached_property
    def _conic(self) -> Conic | None:
        """Over the rows, with a variable above each kink."""
        problem, model, extension = self._problem, self.model, Extension(self._problem)
        hessian_entries = min(couplings(model.matrix, model.hessian), problem.size**2)
        if problem.rows.matrix.nnz + problem.size + hessian_entries > _MOST_CONIC_ENTRIES:
            return None
        for j in model.with_kinks.tolist():
            above, distance = extension.add_variable(), Form(-float(model.kinks[j]), {j: 1.0})
            extension.add_row(distance - above, upper=0)
            extension.add_row(distance + above, lower=0)
        with suppress(NotConic):
            return Conic(Epigraph(replace(extension.build(Form()), graph=problem.graph.copy())).problem)
        return None
