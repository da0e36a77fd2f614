"""Random starts for a local solver, on a problem that may have no bounds and no start."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Vector, intersection
from pyomo_dc.nlp.curves import Curve
from pyomo_dc.nlp.levenberg_marquardt import Fit
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler

_NUDGE = (0.005, 0.015)  # of a variable's size
_MOST_FITS = 10


def nudged(x: Vector, rng: np.random.Generator) -> Vector:
    """A point near x that is off the poles, symmetries and vanishing slopes that a start of zeros has."""
    return x + rng.uniform(*_NUDGE, len(x)) * (1 + np.abs(x))


class Starts:
    """Mostly in the `first_scale`, which is a centre and sizes."""

    def __init__(self, sampler: Sampler, first_scale: tuple[Vector, Vector] | None) -> None:
        self._sampler, self._problem, self.rng, self._first_scale = (
            sampler,
            sampler.problem,
            sampler.rng,
            first_scale,
        )

    @property
    def are_near_optima(self) -> bool:
        return False

    def new(self) -> Vector:
        """The lowest of a few samples would favour one sign, so any of the lower half will do."""
        count = 1 if self._problem.rows.nonlinear else tuned.samples
        samples = sorted(self._samples(count), key=lambda x: self._sampler.traits.evaluate(x).objective)
        return samples[self.rng.integers(math.ceil(count / 2))]

    def _samples(self, count: int) -> Vector:
        """Anywhere in the box; along a missing bound, at any sign and order of magnitude."""
        problem, rng, scale = self._problem, self.rng, self._first_scale
        if scale is None or self._sampler.chance(tuned.chance_of_a_fresh_start):
            scale = self._sampler.start, np.ones(problem.size)
        centre, size = scale
        orders = rng.uniform(*tuned.orders_of_magnitude, (count, rng.choice([1, problem.size])))
        reach = np.where(
            np.isinf(problem.upper - problem.lower), (size + np.abs(centre)) * 10**orders, np.inf
        )
        return rng.uniform(*intersection(problem.box, (centre - reach, centre + reach)))


class CurveStarts(Starts):
    """Golub and Pereyra's variable projection: the best of many shapes, each with its best coefficients."""

    def __init__(
        self, sampler: Sampler, first_scale: tuple[Vector, Vector] | None, curve: Callable[[], Curve]
    ) -> None:
        super().__init__(sampler, first_scale)
        self._new_curve = curve

    @property
    def are_near_optima(self) -> bool:
        return self._curve.is_the_problem

    def new(self) -> Vector:
        """The more data, the dearer Ipopt's run, and so the more fits compete for it."""
        if not self.are_near_optima and self._sampler.chance(tuned.chance_of_a_fresh_start):
            return super().new()
        count = min(math.ceil(1 / self._curve.share_of_the_data), _MOST_FITS)
        return _best(self._new_fit() for _ in range(count)).x

    @cached_property
    def _curve(self) -> Curve:
        return self._new_curve()

    @cached_property
    def _landmarks(self) -> dict[int, list[float]]:
        return self._curve.landmarks()

    def _new_fit(self) -> Fit:
        """Half of the shapes come from the data. At times half of the best is kept, as one of two peaks."""
        sampler, curve, rng = self._sampler, self._curve, self.rng
        samples = self._samples(math.ceil(sampler.log_uniform(tuned.sampling_seconds) / curve.seconds))
        for j, values in self._landmarks.items():
            chosen = rng.random(len(samples)) < 0.5
            samples[chosen, j] = rng.choice(values, chosen.sum())
        if (best := sampler.pool.best) is not None and sampler.chance():
            is_kept = rng.random(len(best.x)) < 0.5
            if (curve.is_shape & ~is_kept).any():
                samples[:, is_kept] = best.x[is_kept]
        return curve.refined(_best(map(curve.fitted, np.clip(samples, *self._problem.box))))


def _best(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.loss)
