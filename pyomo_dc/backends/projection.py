"""The way onto the rows, with the objective left aside: Levenberg–Marquardt steps on Clarabel.

Each step is SCMIP's, with every nonlinear row linearised and a proximal term:

    minimise ‖d‖² + ‖s‖²/λ   subject to the linear rows, the box, and  lower ≤ f(x) + f′(x)·d + s ≤ upper

An LP step goes to a corner of its trust region, where tangents err most. This one moves no more than it must.
"""

import math
import time
from typing import NamedTuple

import clarabel
import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, hstack, vstack

from pyomo_dc.algebra.arrays import Vector, entry_rows, finite, sum_by
from pyomo_dc.algebra.feasibility import Feasibility
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.backends.protocol import Backend, Outcome, Request, Settings, Verdict
from pyomo_dc.backends.restriction import Restriction, Restrictor

_STEPS = 20  # a few converge, once the point is near
_ON_THE_ROWS = 1e-8
_FIRST_DAMPING, _AFTER_A_GOOD_STEP, _AFTER_A_SHORT_STEP = 1e-3, 0.3, 5.0  # λ, over the distance to the rows
_LEAST_DISTANCE = 1e-6  # keeps 1/λ within what Clarabel can factor
_GOOD_STEP = 0.5  # of the gain that the model promised
_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.03)
_LINEAR_WEIGHT = 1e-2  # on the move of a variable that no tangent depends on
_LEAST_SLOPE, _WEIGHT_GROWTH = 1e-2, 2.0  # a row that flattens must not take over at once
_NO_BOUND = 1e4  # times a variable's size
_STALL, _STALL_SHARE, _SHORTEST_STALL = 0.7, 0.2, 3  # the squared distance falls by less, over so many steps
_QP_ITERATIONS = 40


class _Step(NamedTuple):
    move: Vector
    promised: float  # the squared distance to the rows that the model leaves


class Projection(Backend):
    """Like Ipopt, it takes nonconvex problems and ignores integrality. `OPTIMAL` means that the rows hold."""

    takes_quadratic_cones = True

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._feasibility = problem, Feasibility(problem)
        self._restrict = Restrictor(problem, self._feasibility.values.jacobian_pattern)
        self._is_soft = problem.rows.is_nonlinear
        self._stop_at = math.inf

    def solve(self, request: Request) -> Outcome:
        self._stop_at = time.monotonic() + request.seconds
        if (left := self._restrict(request)) is None:
            return Outcome(Verdict.INFEASIBLE)
        x, steps, damping = left.start, request.iterations or _STEPS, _FIRST_DAMPING
        weights = np.full(len(left.rows), np.inf)
        ratios: list[float] = []  # of the squared distance after each step to that before
        stall = max(round(_STALL_SHARE * steps), _SHORTEST_STALL)
        while (excess := self._excess(x))[left.rows].max(initial=0.0) > _ON_THE_ROWS:
            has_stalled = len(ratios) > stall and math.prod(ratios[-stall:]) > _STALL
            if has_stalled or len(ratios) == steps or time.monotonic() > self._stop_at:
                return Outcome(Verdict.STALLED, x)
            sizes = np.minimum(left.box[1] - left.box[0], 1 + np.abs(x)) * left.free
            slopes, norms = self._slopes(x, sizes)
            weights = np.minimum(_WEIGHT_GROWTH * weights, 1 / np.maximum(norms, _LEAST_SLOPE))
            slopes.data *= weights[entry_rows(slopes)]
            before = self._distance(finite(excess), weights * left.rows)
            softness = damping * max(before**0.5, _LEAST_DISTANCE)
            if (step := self._step(x, left, slopes, weights, sizes, softness)) is None:
                return Outcome(Verdict.STALLED, x) if ratios else Outcome(Verdict.INFEASIBLE)
            # The first step may have to give up on nonlinear rows to reach the linear ones.
            is_inside = bool(ratios) or excess[~self._is_soft].max(initial=0.0) <= _ON_THE_ROWS
            must_beat = before if is_inside and np.isfinite(excess).all() else math.inf
            x, length, after = self._line_search(x, step.move, left, weights * left.rows, must_beat)
            if length < 1:
                damping *= _AFTER_A_SHORT_STEP
            elif before - after > _GOOD_STEP * (before - step.promised):
                damping *= _AFTER_A_GOOD_STEP
            ratios.append(after / before if before and length else 1.0)
        return Outcome(Verdict.OPTIMAL, x)

    def interrupt(self) -> None:
        self._stop_at = -math.inf

    def _excess(self, x: Vector) -> Vector:
        return self._feasibility.excess(self._feasibility.values(x))

    def _distance(self, excess: Vector, weights: Vector) -> float:
        """Squared."""
        return float(np.square(excess * weights)[self._is_soft].sum())

    def _slopes(self, x: Vector, sizes: Vector) -> tuple[csr_array, Vector]:
        """For moves in units of `sizes`; and each row's norm."""
        slopes = self._feasibility.values.jacobian(x)
        slopes.data = finite(slopes.data) * sizes[slopes.indices]
        return slopes, np.sqrt(sum_by(entry_rows(slopes), slopes.data**2, slopes.shape[0]))

    def _line_search(
        self, x: Vector, move: Vector, left: Restriction, weights: Vector, must_beat: float
    ) -> tuple[Vector, float, float]:
        """The point, the step's length and the squared distance."""
        for length in _STEP_LENGTHS:
            trial = np.clip(x + length * move, *left.box)
            if (distance := self._distance(self._excess(trial), weights)) < must_beat or not distance:
                return trial, length, distance
        return x, 0.0, must_beat

    def _step(
        self, x: Vector, left: Restriction, slopes: csr_array, weights: Vector, sizes: Vector, softness: float
    ) -> _Step | None:
        rows, free, needed = self._problem.rows, left.free, left.rows
        values, is_soft = finite(self._feasibility.values(x)), self._is_soft[needed]
        lower, upper = (((side - values) * weights)[needed] for side in (rows.lower, rows.upper))
        least, most = ((bound - x)[free] / sizes[free] for bound in left.box)
        matrix = csr_array(
            hstack([slopes[needed][:, free], eye_array(len(lower), format="csr")[:, is_soft]], format="csr")
        )
        matrix.eliminate_zeros()  # such as a product leaves where its other factor is zero
        moves, is_equal = eye_array(len(least), matrix.shape[1], format="csr"), lower == upper
        parts = [
            (matrix, upper, is_equal),
            (matrix, upper, ~is_equal & (upper < _NO_BOUND)),
            (-matrix, -lower, ~is_equal & (lower > -_NO_BOUND)),
            (moves, most, most < _NO_BOUND),
            (-moves, -least, least > -_NO_BOUND),
        ]
        sides = np.concatenate([side[chosen] for _, side, chosen in parts])
        curvatures = np.where(self._problem.is_in_a_nonlinear_term[free], 1.0, _LINEAR_WEIGHT)
        answer = clarabel.DefaultSolver(
            diags_array(np.append(curvatures, np.full(is_soft.sum(), 1 / softness)), format="csc"),
            np.zeros(matrix.shape[1]),
            csc_array(vstack([block[chosen] for block, _, chosen in parts], format="csr")),
            sides,
            [clarabel.ZeroConeT(count := int(is_equal.sum())), clarabel.NonnegativeConeT(len(sides) - count)],
            self._settings(),
        ).solve()
        if "Infeasible" in str(answer.status) or not np.isfinite(solution := np.array(answer.x)).all():
            return None
        move = np.zeros(len(x))
        move[free] = sizes[free] * solution[: len(least)]
        return _Step(move, float(np.square(solution[len(least) :]).sum()))

    def _settings(self) -> "clarabel.DefaultSettings":
        """The next step corrects this one, so refining it would be wasted."""
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, "qdldl"  # on one thread, "faer" is slower
        settings.iterative_refinement_enable, settings.max_iter = False, _QP_ITERATIONS
        settings.time_limit = max(self._stop_at - time.monotonic(), 1e-3)
        return settings
