"""What the owner of results keeps, and what it announces."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import hard_model, model_with, solve

from pyomo_dc.algebra.points import Evaluator, Point
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.proof.evidence import Listener
from pyomo_dc.reductions.reduction import Reduction, Solution
from pyomo_dc.runtime.clock import Clock
from pyomo_dc.search.pool import Pool
from pyomo_dc.search.results import Frame, Results
from pyomo_dc.solve.attempt import Attempt


@pytest.mark.parametrize(
    ("gain", "violation", "is_taken"), [(1e-8, 7e-7, False), (1e-8, 0.0, True), (5e-6, 7e-7, True)]
)
def test_a_gain_that_a_larger_violation_explains_replaces_no_point(gain, violation, is_taken):
    problem = compile_model(hard_model(3)).problem
    pool, x = Pool(problem), np.zeros(problem.size)
    clean, rival = Point(x, 1.0, 1e-9), Point(x, 1.0 - gain, violation)
    pool.offer(clean)
    pool.offer(rival)
    assert pool.points == [rival if is_taken else clean]


def test_a_fixed_integer_does_not_make_all_points_alike():
    m = model_with(x=(0, 9), n=(2, 2, pyo.Integers))
    m.cost = pyo.Objective(expr=m.n * pyo.sin(m.x))
    evaluate = Evaluator(problem := compile_model(m).problem)
    pool = Pool(problem)
    for x in range(5):
        pool.offer(evaluate(np.full(problem.size, float(x))))
    assert len(pool.points) == 5


def two_rows():
    m = model_with(x=(0, 10), y=(0, 10))
    m.rows = pyo.Constraint([0, 1], rule=lambda m, i: (m.x, m.y)[i] ** 2 >= 4)
    m.cost = pyo.Objective(expr=m.x + m.y)
    return compile_model(m).problem


def results_on(problem, max_steps=None):
    results = Results(Clock.start(), max_steps)
    results.enter(Frame(Reduction(problem), 1.0))
    return results, lambda *x: results.record(Evaluator(problem)(np.array(x, dtype=float)))


def test_a_miss_is_nearer_once_one_of_its_rows_is_mended():
    results, record = results_on(two_rows())
    mended = [record(0, 0), record(0, 2), record(0.1, 0.1)][1]
    assert results.pool.nearest_miss is mended


def test_listeners_hear_of_every_step_and_of_the_points_that_are_kept():
    (results, record), events = results_on(two_rows()), []
    results.listeners.append(events.append)
    with results.credited_to("dive"):
        points = [record(1, 2), record(0, 0), record(3, 3), record(4, 4)]
    assert [event.kept for event in events] == [points[0], None, points[2], points[3]]
    assert [(event.step.kind, event.step.improved) for event in events[1:3]] == [
        ("dive", False),
        ("dive", True),
    ]
    assert results.history.steps == [event.step for event in events]


def test_no_step_counts_beyond_the_limit():
    results, record = results_on(two_rows(), max_steps=2)
    second = [record(4, 4), record(3, 3), record(2, 2)][1]
    assert (results.is_final, len(results.history.steps), results.pool.best) == (True, 2, second)


class Halving(Reduction):
    def forward(self, x):
        return x / 2

    def backward(self, solution):
        return Solution(2 * solution.x)


def test_points_and_the_nearest_miss_outlive_their_frame():
    results, record = results_on(problem := two_rows())
    record(3, 3), record(4, 4), record(1, 2)
    evaluate = Evaluator(problem)

    def in_halves(z):
        whole = evaluate(2 * z)
        return Point(z, whole.objective, whole.violation, whole.total_violation)

    results.enter(Frame(Halving(problem), 1.0), in_halves)
    assert [point.x.tolist() for point in results.pool.kept] == [[1.5, 1.5], [2, 2], [0.5, 1]]
    assert [found.x.tolist() for found in results.found()] == 2 * [[3, 3], [4, 4], [1, 2]]


class Bounding(Listener):
    def __init__(self, value, is_in_scale=True):
        self.value, self.is_in_scale = value, is_in_scale

    def bound(self, objective):
        return self.value


@pytest.mark.parametrize(("is_in_scale", "bound"), [(True, 2.0), (False, None)])
def test_a_bound_outlives_its_frame_unless_the_scales_were_wrong(is_in_scale, bound):
    results, same = Results(Clock.start()), Reduction(two_rows())
    for factor, proof in [(3.0, Bounding(6.0)), (1.0, Bounding(None, is_in_scale)), (1.0, Bounding(None))]:
        results.enter(Frame(same, factor, proof=proof))
    assert results.bound(4.0) == bound


def test_what_was_learned_of_the_moves_outlives_a_rescaling(monkeypatch):
    """The bound of 1e9 is first taken for none, and the search starts again once a point crosses it."""
    ages, run = [], Attempt.run

    def noting(attempt, results, ledger, **settings):
        ages.append(ledger.seconds)
        run(attempt, results, ledger, **settings)

    monkeypatch.setattr(Attempt, "run", noting)
    m = model_with(x=(0, 1e9), n=(0, 3, pyo.Integers))
    m.row = pyo.Constraint(expr=m.x + m.n >= 1)
    m.cost = pyo.Objective(expr=m.n**2 - m.x**2)
    solve(m, disabled_moves="branch-and-bound")
    assert m.x.value == pytest.approx(1e9)
    assert ages[0] == 0 < ages[1]
