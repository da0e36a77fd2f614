"""The moves that are made for finding a first point, each on its own."""

import time

import numpy as np
import pyomo.environ as pyo
import pytest
from support import solve_with_only, violation

from pyomo_dc.backends.highs import Highs
from pyomo_dc.backends.protocol import Outcome, Verdict
from pyomo_dc.search.moves.dives import Dive


def blending(sources=5):
    """No start, and every product has no slope at zero. Two sources at most may be open."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    quality, price = np.linspace(1, 3, sources).tolist(), rng.uniform(1, 3, sources).tolist()
    m.flow, m.open = pyo.Var(range(sources), bounds=(0, 10)), pyo.Var(range(sources), domain=pyo.Binary)
    m.total, m.quality = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 3))
    m.link = pyo.Constraint(range(sources), rule=lambda m, i: m.flow[i] <= 10 * m.open[i])
    m.few = pyo.Constraint(expr=sum(m.open.values()) <= 2)
    m.mass = pyo.Constraint(expr=m.total == sum(m.flow.values()))
    m.blend = pyo.Constraint(expr=m.quality * m.total == sum(q * m.flow[i] for i, q in enumerate(quality)))
    m.order = pyo.Constraint(expr=m.total * m.quality**2 == 60)
    m.cost = pyo.Objective(expr=sum(p * m.flow[i] + m.open[i] for i, p in enumerate(price)))
    return m


@pytest.mark.parametrize("move", ["projection", "envelope-dive", "envelope", "interior"])
def test_each_move_alone_reaches_the_optimum_of_a_blend(move):
    m = blending()
    pyo.SolverFactory("scip_direct").solve(reference := m.clone())
    results = solve_with_only([move], m, max_iter=150)
    assert pyo.value(m.cost) == pytest.approx(pyo.value(reference.cost), rel=1e-4)
    assert violation(m) < 1e-6
    assert {step.kind for step in results.history if step.improved} == {move}


def test_interior_rounds_by_ipopt_where_its_root_converges(monkeypatch):
    monkeypatch.setattr("pyomo_dc.search.moves.dives.InteriorDive._shifted", None)  # the other way
    m = blending(sources=12)
    results = solve_with_only(["interior"], m, max_iter=1)
    assert violation(m) < 1e-6
    assert results.history[0].kind == "interior"


def test_the_linear_rows_get_a_search_of_their_own_once_a_dive_has_failed(monkeypatch):
    monkeypatch.setattr("pyomo_dc.search.moves.dives.Dive._complete", lambda *_: None)
    m = blending()
    results = solve_with_only(["envelope-dive", "linear-rows"], m, max_iter=20)
    assert violation(m) < 1e-6
    assert next(step.kind for step in results.history if step.feasible) == "linear-rows"


def test_a_dive_that_outlasts_its_turns_still_ends(monkeypatch):
    monkeypatch.setattr("pyomo_dc.search.move._TURN_SECONDS", 0.0)
    monkeypatch.setattr("pyomo_dc.search.rounding.Rounding.goes_smoothly", False)
    m = blending(sources=12)
    results = solve_with_only(["projection"], m, max_iter=30)
    assert violation(m) < 1e-6
    assert sum(step.feasible for step in results.history) > 3


@pytest.mark.parametrize(("fixed_cost", "keeps_its_turn"), [(0, True), (1e4, False)])
def test_a_rough_dive_keeps_its_turn_if_it_is_far_ahead(monkeypatch, fixed_cost, keeps_its_turn):
    renewals = []
    monkeypatch.setattr("pyomo_dc.search.move.Turn.is_overdue", lambda _: True)
    monkeypatch.setattr("pyomo_dc.search.move.Turn.renew", lambda turn: renewals.append(turn))
    monkeypatch.setattr("pyomo_dc.search.rounding.Rounding.goes_smoothly", False)
    m = depots(9)
    m.cost.expr += fixed_cost + 10 * sum(m.flow.values())
    m.open[:].value, m.flow[:].value = 1, 10
    solve_with_only(["interior"], m, max_iter=2)
    assert bool(renewals) == keeps_its_turn


def depots(count):
    """Every pair must ship 5, and the relaxation opens no depot by more than half."""
    m, sites = pyo.ConcreteModel(), range(count)
    m.open, m.flow = pyo.Var(sites, domain=pyo.Binary), pyo.Var(sites, bounds=(0, 10))
    m.link = pyo.Constraint(sites, rule=lambda m, i: m.flow[i] <= 10 * m.open[i])
    m.demand = pyo.Constraint(sites, rule=lambda m, i: m.flow[i] + m.flow[(i + 1) % count] >= 5)
    m.cost = pyo.Objective(expr=sum((1 + i % 3) * m.open[i] + pyo.sqrt(1 + m.flow[i]) for i in sites))
    return m


@pytest.mark.parametrize("move", ["dive", "envelope-dive"])
def test_a_dive_has_a_point_from_its_root(monkeypatch, move):
    monkeypatch.setattr("pyomo_dc.search.rounding.Rounding.advance", None)
    results = solve_with_only([move], m := depots(9), max_iter=1)
    assert violation(m) < 1e-6
    assert results.history[0].kind == move


@pytest.mark.parametrize(("count", "first"), [(30, "envelope-dive"), (1500, "dive")])
def test_many_envelopes_over_linear_rows_wait_for_a_point(count, first):
    results = solve_with_only(["envelope-dive", "envelope", "dive"], m := depots(count), max_iter=1)
    assert violation(m) < 1e-6
    assert results.history[0].kind == first


@pytest.mark.parametrize(("large_size", "second"), [(6000, "toggle"), (10, "dive")])
def test_on_a_large_model_a_dive_follows_the_first_point(monkeypatch, large_size, second):
    monkeypatch.setattr("pyomo_dc.search.context._LARGE_SIZE", large_size)
    results = solve_with_only(["envelope-dive", "toggle", "dive"], depots(30), max_iter=60)
    assert list(dict.fromkeys(step.kind for step in results.history))[:2] == ["envelope-dive", second]


def test_a_smooth_dive_that_is_cut_off_leaves_a_point(monkeypatch):
    monkeypatch.setattr("pyomo_dc.search.move.Turn.is_overdue", lambda _: True)
    monkeypatch.setattr("pyomo_dc.search.moves.dives._keep_if_feasible", lambda *_: None)
    monkeypatch.setattr("pyomo_dc.search.moves.dives.Dive._complete", None)
    solve_with_only(["envelope-dive"], m := depots(30), max_iter=2)
    assert violation(m) < 1e-6


def test_a_dive_ends_at_the_first_node_whose_lp_runs_out_of_time(monkeypatch):
    slow, solve_lp = [], Highs.solve

    def slow_below_the_root(highs, request):
        if not (request.lower == 1).any():  # no depot was opened
            return solve_lp(highs, request)
        slow.append(request)
        time.sleep(request.seconds)
        return Outcome(Verdict.LIMIT)

    monkeypatch.setattr(Highs, "solve", slow_below_the_root)
    results = solve_with_only(["dive", "relaxation"], depots(30), max_iter=2)
    assert len(slow) == 1
    assert [step.kind for step in results.history[:2]] == ["dive", "relaxation"]


def test_over_linear_rows_the_relaxation_is_tried_for_a_point_before_the_tree(monkeypatch):
    monkeypatch.setattr(Dive, "run", lambda *_: None)
    results = solve_with_only(["dive", "branch-and-bound", "relaxation"], m := depots(150), max_iter=1)
    assert violation(m) < 1e-6
    assert results.history[0].kind == "relaxation"


def test_repair_mends_a_near_miss_row_by_row(monkeypatch):
    """Each stage of a gear train must make up a ratio with a whole number and a small slip."""
    m, stages = pyo.ConcreteModel(), range(12)
    m.teeth = pyo.Var(stages, domain=pyo.Integers, bounds=(1, 9), initialize=1)
    m.slip = pyo.Var(stages, bounds=(1, 1.02), initialize=1)
    ratios = [1.01 * (2 + 5 * k % 7) + 2 + 5 * ((k + 1) % 12) % 7 for k in stages]
    m.mesh = pyo.Constraint(
        stages, rule=lambda m, k: m.teeth[k] * m.slip[k] + m.teeth[(k + 1) % 12] == ratios[k]
    )
    m.cost = pyo.Objective(expr=sum(m.teeth.values()))
    monkeypatch.setattr(
        "pyomo_dc.search.strategies._record_the_start",  # which takes no infeasible one
        lambda context: context.recorder.record("start", context.evaluate(context.task.start)),
    )
    results = solve_with_only(["repair"], m, max_iter=60)
    assert violation(m) < 1e-6
    assert next(step.kind for step in results.history if step.feasible) == "repair"
