"""Exchanging members of a support, for sparse models with a least-squares objective."""

from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.piecewise.support import Subsets, Switches, find_switches
from pyomo_dc.search.sampling import good_point

_MOST_VARIABLES = 3000  # the Hessian is dense
_OFF = 1e-7  # what solvers leave of a zero
_NORM_FLOOR = 0.1  # a norm near zero would otherwise hold every variable in it
_STIFFNESS = 1e4  # of a row that is to hold, beside the objective's curvature
_CHANGES = (-1, 0, 0, 0, 1)  # to the size of the support: mostly a row decides that
_REPLACED_SHARES = (0.0, 0.5)  # of its members, at random, so that exchanges lead elsewhere
_TRIALS = 8
_SECONDS, _SECONDS_AN_ENTRY = 5e-4, 1e-7  # of a trial, for the meter


class Exchange(Move):
    """Every exchange is priced at once by its exact refit, so a support is improved in milliseconds."""

    name = "exchange"
    share = 8.0
    is_cheap = True
    _model: tuple[Vector, Mask, Subsets] | None = None  # with the slopes and the rows that it was made for

    def suits(self) -> bool:
        context, problem = self.context, self.context.problem
        if not 1 < problem.continuous.sum() <= _MOST_VARIABLES or problem.objective.is_affine:
            return False
        if not (context.has_pieces or context.structure.is_convex):
            return False
        return self._switches.variables.sum() > 1 and context.solvers.light.least_squares is not None

    def run(self, turn: Turn) -> None:
        context, rng = self.context, self.context.rng
        base = good_point(context) if context.pool.best else context.evaluate(np.zeros(context.problem.size))
        subsets, optional = self._subsets(base), self._switches.variables[context.problem.continuous]
        support = ~optional | (np.abs(base.x[context.problem.continuous]) > _OFF)
        change, tried = int(rng.choice(_CHANGES)) if (support & optional).any() else 1, {support.tobytes()}
        for _ in range(_TRIALS):
            context.meter.charge(_SECONDS + _SECONDS_AN_ENTRY * support.sum() ** 2 * len(support))
            start = subsets.resized(support, change) if change else self._shaken(support, optional)
            trial = subsets.exchanged(start, barred=support & ~start)
            if trial.tobytes() not in tried:
                tried.add(trial.tobytes())
                if (point := self._completed(turn, base, subsets.fit(trial), trial)).beats(base):
                    base, support, change = point, trial, 2 * change
                    continue
            change = int(change / 2)
            if turn.is_overdue():
                break

    def _shaken(self, support: Mask, optional: Mask) -> Mask:
        rng, shaken = self.context.rng, support.copy()
        inside, outside = np.flatnonzero(support & optional), np.flatnonzero(~support)
        count = min(1 + int(rng.uniform(*_REPLACED_SHARES) * len(inside)), len(inside), len(outside))
        shaken[rng.choice(inside, count, replace=False)] = False
        shaken[rng.choice(outside, count, replace=False)] = True
        return shaken

    def _completed(self, turn: Turn, base: Point, values: Vector, support: Mask) -> Point:
        """With the binaries that go with the support, and finished if that could pay."""
        context, problem, (_, linked, binaries, when_off) = self.context, self.context.problem, self._switches
        x, is_on = base.x.copy(), np.zeros(problem.size, dtype=bool)
        x[problem.continuous], is_on[problem.continuous] = values, support
        x[binaries] = when_off
        x[binaries[is_on[linked]]] = (problem.lower[binaries] + problem.upper[binaries] - when_off)[
            is_on[linked]
        ]
        point = turn.record(x, base.x)
        is_promising = point.objective < base.objective or not base.is_feasible
        if context.has_cheap_steps or (
            is_promising and not point.is_feasible and support.sum() <= self._size(base)
        ):
            finished = turn.finish(point.x)
            return finished if finished is not None and finished.beats(point) else point
        return point

    def _size(self, point: Point) -> int:
        is_on = ~self._switches.variables | (np.abs(point.x) > _OFF)
        return int(is_on[self.context.problem.continuous].sum())

    def _subsets(self, base: Point) -> Subsets:
        """For the objective's model at the base. The rows that hold with no slack there are stiff springs."""
        problem, light = self.context.problem, self.context.solvers.light
        assert light.least_squares is not None
        rows, moving = problem.rows, problem.continuous
        slopes, values = light.program.pieces.value_and_slopes(base.x)[1], rows.matrix @ base.x
        side = np.where(values - rows.lower < rows.upper - values, rows.lower, rows.upper)
        is_stiff = (rows.lower == rows.upper) | (np.abs(values - side) < TOLERANCE)
        is_stiff &= ~rows.is_nonlinear & (abs(rows.matrix) @ problem.discrete == 0)
        if light.least_squares.model.reweights or not self._is_current(slopes, is_stiff):
            model = light.least_squares.model
            hessian, slope = model.expanded(model.weights(slopes, base.x, _NORM_FLOOR))
            others, stiff = np.where(moving, 0.0, base.x), rows.matrix[is_stiff]
            slope, hessian = (slope + hessian @ others)[moving], hessian[moving][:, moving].toarray()
            springs = (
                _STIFFNESS * hessian.diagonal().max() / np.maximum(stiff.power(2).sum(axis=1), TOLERANCE)
            )
            pulled = stiff[:, moving].T * springs
            hessian, slope = (
                hessian + pulled @ stiff[:, moving],
                slope - pulled @ (side[is_stiff] - stiff @ others),
            )
            optional, box = self._switches.variables[moving], (end[moving] for end in problem.box)
            self._model = slopes, is_stiff, Subsets(hessian, slope, optional, *box)
        assert self._model is not None
        return self._model[2]

    def _is_current(self, slopes: Vector, is_stiff: Mask) -> bool:
        return (
            self._model is not None
            and np.array_equal(slopes, self._model[0])
            and np.array_equal(is_stiff, self._model[1])
        )

    @cached_property
    def _switches(self) -> Switches:
        return find_switches(self.context.solvers.light.program)
