import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from random_models import affine
from support import model_with, solve

import pyomo_dc as dc
from pyomo_dc.algebra.operators.maxima import KERNELS
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.dc.builders import full_program
from pyomo_dc.dc.smoothing import Smoothing
from pyomo_dc.dc.structure import Structure
from pyomo_dc.search.results import Results

DEFINITIONS = {
    "softplus": lambda t, mu: mu * np.log1p(np.exp(t / mu)),
    "chks": lambda t, mu: (t + np.sqrt(t**2 + 4 * mu**2)) / 2,
    "uniform": lambda t, mu: np.select([t < -mu / 2, t > mu / 2], [0, t], (t + mu / 2) ** 2 / (2 * mu)),
}
every_kernel = pytest.mark.parametrize("kernel", KERNELS)


def random_model(seed):
    """Two nonsmooth terms in g, and two in h."""
    rng = random.Random(seed)
    m = model_with(x=(-3, 3), y=(-3, 3), n=(-3, 3, pyo.Integers))
    variables = [m.x, m.y, m.n]
    for variable in variables:
        variable.value = rng.randint(-3, 3)
    a, b, c, d, e = (affine(rng, variables) for _ in range(5))
    m.cost = dc.DCObjective(
        sum(v**2 for v in variables) + abs(a) + dc.pos(b), dc.maximum(c, d + m.x) + abs(e)
    )
    return m


def smoothed_program(model, smoothing):
    return full_program(Structure(compile_model(model).problem), smoothing=smoothing)


@every_kernel
def test_kernels_match_their_definitions_and_never_overflow(kernel):
    t = np.linspace(-3, 3, 61)
    assert KERNELS[kernel].value(np, t, 0.7) == pytest.approx(DEFINITIONS[kernel](t, 0.7))
    with np.errstate(over="raise", invalid="raise"):
        assert KERNELS[kernel].value(np, 1e6 * t, 1e-12) == pytest.approx(np.maximum(1e6 * t, 0), abs=1e-9)


@every_kernel
@pytest.mark.parametrize("seed", range(5))
def test_p1_and_p2_hold_for_whole_models(kernel, seed):
    model, rng = random_model(seed), np.random.default_rng(seed)
    programs = [smoothed_program(model, Smoothing(kernel, mu, mu)) for mu in (0.0, 0.3, 1.0)]
    for a, b in rng.uniform(-3, 3, (30, 2, 3)):
        for part in ("g", "h"):
            exact, near, far = (getattr(program, part) for program in programs)
            assert near((a + b) / 2) <= (near(a) + near(b)) / 2 + 1e-12
            kappa = 2 * KERNELS[kernel].kappa
            assert -1e-12 <= near(a) - exact(a) <= kappa * 0.3 + 1e-12
            assert -1e-12 <= far(a) - near(a) <= kappa * 0.7 + 1e-12


@every_kernel
@pytest.mark.parametrize("seed", range(3))
def test_proposition_5_9(kernel, seed, monkeypatch):
    iterates, record = [], Results.record

    def spy(results, point, *args):
        iterates.append(point.x)
        return record(results, point, *args)

    monkeypatch.setattr(Results, "record", spy)
    model, rho, mu, gamma = random_model(seed), 0.5, (1.0, 2.0), 0.6
    solve(
        model, strategy="descent", nonsmooth="smooth", kernel=kernel, mu=mu, gamma=gamma, rho=rho, max_iter=8
    )

    def smoothed_objective(x, k):
        program = smoothed_program(model, Smoothing(kernel, mu[0] * gamma**k, mu[1] * gamma**k))
        return program.g(x) - program.h(x)

    assert len(iterates) == 8
    for k, (x, following) in enumerate(itertools.pairwise(iterates), start=1):
        allowance = 2 * KERNELS[kernel].kappa * mu[1] * gamma**k * (1 - gamma)
        decrease = rho * np.sum((following - x) ** 2) / 2
        assert smoothed_objective(following, k + 1) <= smoothed_objective(x, k) - decrease + allowance + 1e-6


@every_kernel
@pytest.mark.parametrize("mu", [1, (0, 1), (1, 0), 1e-300])
def test_the_answer_is_reported_unsmoothed(kernel, mu):
    m = model_with(x=(-40, 40), n=(-2, 2, pyo.Integers))
    m.x.value, m.n.value = 30, 1
    m.cost = dc.DCObjective(3 * abs(m.x - 1) + m.n**2, abs(m.x) + 2.5 * dc.pos(m.n))
    results = solve(m, strategy="descent", nonsmooth="smooth", kernel=kernel, mu=mu, gamma=0.2)
    assert (m.x.value, m.n.value) == pytest.approx((1, 1), abs=1e-6)
    assert results.problem.upper_bound == pytest.approx(pyo.value(m.cost), abs=1e-12)
    assert "failed" not in results.solver.message
