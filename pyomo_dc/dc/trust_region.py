"""The box of a step.

For a term with no known curvature it does the work of the paper's ρ‖x − xᵏ‖²/2, with ρ found by
backtracking, and keeps the subproblem as simple as it was.
"""

import math

import numpy as np

from pyomo_dc.algebra.arrays import Box, Mask, Vector, intersection, largest
from pyomo_dc.algebra.problem import TOLERANCE, Problem

_WIDEST_SCALE = 10.0  # times a variable's size: the far ends of a wider range say nothing about steps
_AFTER_REJECTION = 0.25  # of the rejected step
_SMALLEST_RADIUS = TOLERANCE  # solvers cannot tell a smaller box from a point
_FREEZES_INTEGERS = 0.1  # below this radius, integers no longer get one step either way
# Factors on a variable's limit. Turning back means overshooting, and pressing on means too short a step.
_WHEN_TURNING, _WHEN_PRESSING, _OTHERWISE = 0.4, 1.5, 0.9
_AT_THE_LIMIT = 0.99
_CUT_OFF_GROWTH, _FARTHEST_CUT_OFF = 1e3, 1e12  # a few tries cover all that solvers can work with


class TrustRegion:
    """A limit on the move of each `limited` variable. There is none until it is set or a step fails."""

    def __init__(self, problem: Problem, box: Box, limited: Mask) -> None:
        self._problem, self._box, self._limited = problem, box, limited
        self._limit, self._last_move = np.full(problem.size, np.inf), np.zeros(problem.size)
        self._cut_off = math.inf  # how far variables with no bound may go

    def set_radius(self, x: Vector, radius: float) -> None:
        """As a share of each variable's scale at x."""
        self._limit = np.where(self._limited, radius * self._scale(x), np.inf)

    def around(self, x: Vector) -> Box:
        (lower, upper), scale = self._box, self._scale(x)
        limit = np.maximum(self._limit, _SMALLEST_RADIUS * scale)
        limit = np.where(np.isinf(upper - lower), np.minimum(limit, self._cut_off), limit)
        whole = np.maximum(np.floor(limit), limit > _FREEZES_INTEGERS * scale)
        limit = np.where(self._problem.integer, whole, limit)
        centre = np.clip(self._problem.rounded(x), lower, upper)
        return intersection(self._box, (centre - limit, centre + limit))

    def adapt(self, move: Vector) -> None:
        """After a step that was taken."""
        limit, turn = self._limit, move * self._last_move
        narrower = _WHEN_TURNING * np.minimum(limit, np.abs(move) + np.abs(self._last_move))
        is_pressing = (turn > 0) & (np.abs(move) > _AT_THE_LIMIT * limit)
        otherwise = limit * np.where(is_pressing, _WHEN_PRESSING, _OTHERWISE)
        self._limit = np.where((turn < 0) & np.isfinite(limit), narrower, otherwise)
        self._last_move = np.where(np.abs(move) > TOLERANCE * _SMALLEST_RADIUS, move, self._last_move)
        if self.is_cut_off:
            self.cut_off_farther()

    def narrow(self, factor: float) -> None:
        self._limit = self._limit * factor

    def shrink(self, x: Vector, rejected: Vector) -> bool:
        """After a step that was not taken. False once there is no room left."""
        scale = self._scale(x)
        radius = _AFTER_REJECTION * largest(((rejected - x) / scale)[self._limited])
        self._limit = np.where(self._limited, np.minimum(self._limit, radius * scale), np.inf)
        return radius > _SMALLEST_RADIUS

    def length(self, x: Vector, step: Vector) -> float:
        """Of a step that a limit stopped, as a share of the variables' scales. Else one."""
        move = np.abs(step - x)
        is_stopped = ~self._problem.integer & (move > _AT_THE_LIMIT * self._limit)
        return largest((move / self._scale(x))[is_stopped]) if is_stopped.any() else 1.0

    def cut_off_farther(self) -> bool:
        """Bound an unbounded subproblem, ever farther away. False once that is too far."""
        self._cut_off = _CUT_OFF_GROWTH * (self._cut_off if self.is_cut_off else 1.0)
        return self._cut_off <= _FARTHEST_CUT_OFF

    @property
    def is_cut_off(self) -> bool:
        return math.isfinite(self._cut_off)

    def _scale(self, x: Vector) -> Vector:
        width = np.minimum(self._problem.upper - self._problem.lower, _WIDEST_SCALE * (1 + np.abs(x)))
        return np.maximum(width, np.finfo(float).tiny)
