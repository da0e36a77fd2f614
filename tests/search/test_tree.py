"""Branch and bound beside the moves: its share, its slices and its faults."""

import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from support import hard_model, solve, status

from pyomo_dc.backends import guard
from pyomo_dc.backends.protocol import BackendFailure
from pyomo_dc.backends.scip import Scip, SpatialScip
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.results import Results


def market_split(size=40, rows=5):
    """Convex, and far too hard for a tree."""
    weights, m = np.random.default_rng(0).integers(100, size=(rows, size)).tolist(), pyo.ConcreteModel()
    m.x, m.miss = pyo.Var(range(size), domain=pyo.Binary), pyo.Var(range(rows), bounds=(0, 5000))
    m.rows = pyo.ConstraintList()
    for row, miss in zip(weights, m.miss.values(), strict=True):
        excess = sum(w * x for w, x in zip(row, m.x.values(), strict=True)) - sum(row) // 2 - 0.5
        m.rows.add(excess <= miss), m.rows.add(-excess <= miss)
    m.cost = pyo.Objective(expr=sum(pyo.exp(miss / 500) for miss in m.miss.values()))
    return m


@pytest.fixture
def seconds(monkeypatch):
    """By move, of the last solve."""
    seen, enter = {}, Results.enter

    def noting(results, *frame):
        results.history.seconds = seen
        enter(results, *frame)

    monkeypatch.setattr(Results, "enter", noting)
    return seen


def test_a_convex_tree_has_half_of_the_time_and_goes_on_where_it_stopped(monkeypatch, seconds):
    nodes, solve_by_scip = [], Scip.solve

    def noting(scip, request):
        outcome = solve_by_scip(scip, request)
        if request.nodes is None and request.gap < 1e-6:
            nodes.append(scip._scip.getNTotalNodes())
        return outcome

    monkeypatch.setattr(Scip, "solve", noting)
    monkeypatch.setattr("pyomo_dc.search.tree.ConvexTree._record_if_better", lambda *_: None)
    solve(market_split(), time_limit=3, disabled_moves="neighbourhood")
    assert len(nodes) > 3 and nodes == sorted(nodes) and nodes[-1] > nodes[0]
    assert seconds["branch-and-bound"] > 0.4 * sum(seconds.values())


@pytest.mark.parametrize(("strategy", "least", "most"), [("search", 0.05, 0.5), ("global", 0.7, 1)])
def test_a_hopeless_tree_gets_little_time_unless_a_bound_was_asked_for(
    monkeypatch, seconds, strategy, least, most
):
    monkeypatch.setattr(tuned, "tree_optimism", 0.2)  # as if the solve had gone on for long
    monkeypatch.setattr(tuned, "tree_seconds_a_term", 1e-4)  # and so past the wait for a first slice
    solve(hard_model(), time_limit=5, strategy=strategy)
    assert least < seconds["branch-and-bound"] / sum(seconds.values()) < most


@pytest.mark.parametrize("strategy", ["search", "global"])
def test_a_failed_slice_does_not_end_the_tree(monkeypatch, strategy):
    failures, solve_by_scip = [1, 2], SpatialScip.solve

    def failing_twice(scip, request):
        if failures and failures.pop():
            raise BackendFailure("its process crashed")
        return solve_by_scip(scip, request)

    monkeypatch.setattr(SpatialScip, "solve", failing_twice)
    results = solve(hard_model(6), strategy=strategy, time_limit=60)
    assert (status(results), "2 steps failed" in results.solver.message) == ("optimal", True)


@pytest.mark.wall_clock
def test_a_solver_that_hangs_while_loading_costs_one_step(monkeypatch):
    hangs, load, release = [True], SpatialScip.load, threading.Event()

    def hanging_once(scip):
        if hangs and hangs.pop():
            release.wait()
        else:
            load(scip)

    def patient_after_the_first(self):
        seconds = 0.2 if hangs and self.name == "SpatialScip" else 600.0
        monkeypatch.setattr(guard, "_LOADING_SECONDS", seconds)
        return load_by_guard(self)

    load_by_guard = guard.Guard._load
    monkeypatch.setattr(SpatialScip, "load", hanging_once)
    monkeypatch.setattr(guard.Guard, "_load", patient_after_the_first)
    results = solve(hard_model(6), strategy="global")
    release.set()
    assert (status(results), "did not return in time" in results.solver.message) == ("optimal", True)
