"""Random starts for a local solver, on a problem that may have no bounds and no start."""

import math
from collections.abc import Iterable

import numpy as np

from pyomo_dc.algebra.arrays import Vector, intersection
from pyomo_dc.nlp.curves import Curve
from pyomo_dc.nlp.levenberg_marquardt import Fit
from pyomo_dc.search.context import Context
from pyomo_dc.search.sampling import log_uniform

_CHANCE_OF_THE_FIRST_SCALE = 0.7
_LOG_REACH = (-2.0, 1.5)  # times a variable's size, along a missing bound
_SAMPLES = 8  # for each start, since many random points overflow
_NUDGE = (0.005, 0.015)  # of a variable's size


def nudged(x: Vector, rng: np.random.Generator) -> Vector:
    """A point near x that is off the poles, symmetries and vanishing slopes that a start of zeros has."""
    return x + rng.uniform(*_NUDGE, len(x)) * (1 + np.abs(x))


class Starts:
    are_near_optima = False  # local ones

    def __init__(self, context: Context) -> None:
        self._context = context

    def new(self) -> Vector:
        """The lowest of a few samples would favour one sign, so any of the lower half will do."""
        context = self._context
        count = 1 if context.problem.rows.nonlinear else _SAMPLES
        samples = sorted(self._samples(count), key=lambda x: context.evaluate(x).objective)
        return samples[context.rng.integers(math.ceil(count / 2))]

    def _samples(self, count: int) -> Vector:
        """Anywhere in the box; along a missing bound, at any sign and order of magnitude."""
        context, problem, rng = self._context, self._context.problem, self._context.rng
        scale = context.task.first_scale
        if scale is None or rng.random() >= _CHANCE_OF_THE_FIRST_SCALE:
            scale = context.task.start, np.ones(problem.size)
        centre, size = scale
        orders = rng.uniform(*_LOG_REACH, (count, rng.choice([1, problem.size])))
        is_open = np.isinf(problem.upper - problem.lower)
        reach = np.where(is_open, (size + np.abs(centre)) * 10**orders, np.inf)
        return rng.uniform(*intersection(problem.box, (centre - reach, centre + reach)))


class CurveStarts(Starts):
    """The best of many shapes, each with its best coefficients, and then refined."""

    _SECONDS = (2e-4, 2e-2)  # of sampling: a few samples give variety, and many find a narrow basin
    _MOST_FITS = 10
    _CHANCE_OF_A_LANDMARK = 0.5
    _CHANCE_OF_KEEPING, _KEPT_SHARE = 0.5, 0.5  # of the best shape, such as one of two peaks
    _CHANCE_OF_A_PLAIN_START = 0.3  # where rows or other terms may put the optimum elsewhere

    def __init__(self, context: Context, curve: Curve) -> None:
        super().__init__(context)
        self._curve, self._landmarks = curve, curve.landmarks()
        self.are_near_optima = curve.is_the_problem

    def new(self) -> Vector:
        """The more data, the dearer Ipopt's run, and so the more fits compete for it."""
        if not self.are_near_optima and self._context.rng.random() < self._CHANCE_OF_A_PLAIN_START:
            return super().new()
        count = min(math.ceil(1 / self._curve.share_of_the_data), self._MOST_FITS)
        return _best(self._new_fit() for _ in range(count)).x

    def _new_fit(self) -> Fit:
        context, curve, rng = self._context, self._curve, self._context.rng
        samples = self._samples(math.ceil(log_uniform(rng, self._SECONDS) / curve.seconds))
        for j, values in self._landmarks.items():
            chosen = rng.random(len(samples)) < self._CHANCE_OF_A_LANDMARK
            samples[chosen, j] = rng.choice(values, chosen.sum())
        if (best := context.pool.best) is not None and rng.random() < self._CHANCE_OF_KEEPING:
            is_kept = rng.random(len(best.x)) < self._KEPT_SHARE
            if (curve.is_shape & ~is_kept).any():
                samples[:, is_kept] = best.x[is_kept]
        return curve.refined(_best(map(curve.fitted, np.clip(samples, *context.problem.box))))


def _best(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.loss)
