"""The core of the least squares solvers, on problems with known minima."""

from itertools import islice

import numpy as np
import pytest

from pyomo_dc.nlp.levenberg_marquardt import Fit, Step, iterates


class Residuals:
    def __init__(self, values, slopes):
        self.values, self.slopes = values, slopes

    def fitted(self, x):
        with np.errstate(all="ignore"):
            return Fit(x, float(np.square(self.values(x)).sum()))

    def step(self, x, damping):
        values, slopes = np.array(self.values(x)), np.array(self.slopes(x))
        move = np.linalg.solve(slopes.T @ slopes + damping * np.eye(len(x)), -slopes.T @ values)
        return Step(move, values @ values, np.square(values + slopes @ move).sum())


def test_rosenbrocks_valley_is_descended_with_no_loss_on_the_way():
    valley = Residuals(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], lambda x: [[-20 * x[0], 10], [-1, 0]])
    fits, shares = zip(*islice(iterates(valley, np.array([-1.2, 1]), 1e-2), 40), strict=True)
    assert fits[-1].x == pytest.approx([1, 1]) and max(shares) <= 1


def test_a_step_out_of_the_domain_is_shortened():
    logarithm = Residuals(lambda x: np.log(x) + 3, lambda x: [1 / x])
    *_, (fit, _) = islice(iterates(logarithm, np.array([5.0]), 1e-6), 15)
    assert fit.x == pytest.approx([np.exp(-3)])
