"""Damped Gauss–Newton steps (Levenberg and Marquardt), with a line search on each."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from pyomo_dc.algebra.arrays import Vector

_AFTER_A_GOOD_STEP, _AFTER_A_SHORT_STEP = 0.3, 5.0  # factors on the damping
_GOOD_STEP = 0.5  # of the gain that the linear model promised
_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.03)


class Fit(NamedTuple):
    x: Vector
    loss: float


class Step(NamedTuple):
    """A move from a point with this `loss`, and the loss that the linear model has after it."""

    move: Vector
    loss: float
    promised: float
    may_lose: bool = False  # and still be taken, if it ends where the loss is finite


class LeastSquares(Protocol):
    def step(self, x: Vector, damping: float) -> Step | None:
        """None if there is no step to take."""

    def fitted(self, x: Vector) -> Fit:
        """The allowed point that stands for x."""


def iterates(problem: LeastSquares, x: Vector, damping: float) -> Iterator[tuple[Fit, float]]:
    """The point after each step, and its loss as a share of that before. Callers decide when to stop."""
    while (step := problem.step(x, damping)) is not None:
        fit, length = _line_search(problem, x, step)
        if length < 1:
            damping *= _AFTER_A_SHORT_STEP
        elif step.loss - fit.loss > _GOOD_STEP * (step.loss - step.promised):
            damping *= _AFTER_A_GOOD_STEP
        x = fit.x
        yield fit, fit.loss / step.loss if step.loss and length else 1.0


def _line_search(problem: LeastSquares, x: Vector, step: Step) -> tuple[Fit, float]:
    for length in _STEP_LENGTHS:
        trial = problem.fitted(x + length * step.move)
        if trial.loss < (math.inf if step.may_lose else step.loss) or not trial.loss:
            return trial, length
    return Fit(x, step.loss), 0.0
