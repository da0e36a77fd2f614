"""How time is shared, with moves whose every step is known."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import hard_model, solve

from pyomo_dc import OptionError
from pyomo_dc.backends.highs import Highs
from pyomo_dc.backends.ipopt.solver import Ipopt
from pyomo_dc.backends.scip import Scip
from pyomo_dc.runtime.clock import Clock
from pyomo_dc.search import parameters, strategies
from pyomo_dc.search.move import Kind, Move


class Scripted(Move):
    """Each piece takes `seconds`, and multiplies the best point by `factor`."""

    def __init__(self, name, kind=Kind.CONSTRUCTION, seconds=0.05, factor=1.0, pieces=1, start_seconds=0.0):
        self.name, self.kind, self.start_seconds = name, kind, start_seconds
        self.seconds, self.factor, self.pieces, self.runs = seconds, factor, pieces, 0

    def run(self):
        self.runs += 1
        for _ in range(self.pieces):
            self.parts.budget.meter.charge(self.seconds)
            self.parts.results.record(self.parts.evaluate(self.factor * self.parts.results.pool.best.x))
            yield


@pytest.fixture
def seconds_of(monkeypatch):
    def run(*moves, limit=20):
        def moves_for(parts):
            for move in moves:
                move.parts = parts
            return moves

        monkeypatch.setattr(strategies, "moves_for", moves_for)
        monkeypatch.setattr(strategies.Stationarity, "test", lambda *_, **__: None)
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2), bounds=(0, 10), initialize=10)
        m.cost = pyo.Objective(expr=m.x[0] * m.x[1])
        history = solve(m, disabled_moves=["ipopt", "branch-and-bound"], time_limit=limit).history
        steps = Counter(step.kind for step in history)
        return [steps[move.name] * move.seconds for move in moves]

    return run


def test_a_kind_has_its_share_however_many_and_long_their_moves(seconds_of):
    quick, slow, alone = seconds_of(
        Scripted("quick", seconds=0.02), Scripted("slow", seconds=0.3), Scripted("alone", Kind.NEIGHBOURHOOD)
    )
    assert quick == pytest.approx(slow, rel=0.2)
    assert quick + slow == pytest.approx(parameters.tuned.construction_weight * alone, rel=0.2)


@pytest.mark.parametrize("kind", [Kind.CONSTRUCTION, Kind.NEIGHBOURHOOD])
def test_a_move_that_gains_gets_most_of_the_time_but_not_all(seconds_of, kind):
    idle, gaining = seconds_of(Scripted("idle"), Scripted("gaining", kind, factor=0.9995), limit=5)
    assert gaining > 5 * idle > 0


def test_larger_gains_earn_more_time(seconds_of):
    small, large = seconds_of(Scripted("small", factor=0.9999), Scripted("large", factor=0.99), limit=5)
    assert large > 3 * small


def test_a_long_run_lets_other_kinds_in_and_goes_on_where_it_stopped(seconds_of):
    endless = Scripted("endless", pieces=10**6)
    long, other = seconds_of(endless, Scripted("other", Kind.NEIGHBOURHOOD))
    assert long == pytest.approx(other, rel=0.3)
    assert endless.runs == 1


@pytest.mark.parametrize(("kind", "waits"), [(Kind.CONSTRUCTION, True), (Kind.NEIGHBOURHOOD, False)])
def test_only_constructions_wait_for_each_other_to_end(seconds_of, kind, waits):
    _, second = seconds_of(Scripted("endless", kind, pieces=10**6), Scripted("second", kind), limit=5)
    assert (second == 0) == waits


@pytest.mark.parametrize(("limit", "starts"), [(1.5, False), (3, False), (10, True)])
def test_a_move_waits_for_as_long_as_it_takes_to_start_and_needs_that_time_left(seconds_of, limit, starts):
    dear, _ = seconds_of(Scripted("dear", start_seconds=2.0), Scripted("cheap"), limit=limit)
    assert (dear > 0) == starts


def course(results):
    return [(step.kind, step.objective) for step in results.history if step.kind != "best"]


def test_a_longer_limit_extends_a_shorter_run():
    """The last steps of the shorter run may be cut short."""
    shorter, longer = (course(solve(hard_model(12), time_limit=limit, convex_only=True)) for limit in (1, 3))
    assert len(longer) > len(shorter) > 30
    assert longer[: len(shorter) - 5] == shorter[:-5]


def relaxed(model):
    model.on.domain = pyo.UnitInterval
    return model


@pytest.mark.wall_clock
@pytest.mark.parametrize(
    ("variant", "kinds"), [(lambda model: model, 4), (relaxed, 3)], ids=["mixed", "continuous"]
)
def test_a_step_limit_repeats_on_a_machine_that_is_fifty_times_slower(monkeypatch, variant, kinds):
    def on_a_slow_machine(solver):
        return lambda self, request: solver(self, replace(request, seconds=request.seconds / 50))

    quiet, start = course(solve(variant(hard_model(25)), max_iter=120, seed=3)), Clock.start
    monkeypatch.setattr(Clock, "start", lambda limit: start(limit, lambda: 50 * start().now()))
    for backend in (Scip, Highs, Ipopt):
        monkeypatch.setattr(backend, "solve", on_a_slow_machine(backend.solve))
    assert course(solve(variant(hard_model(25)), max_iter=120, seed=3)) == quiet
    assert len({kind for kind, _ in quiet}) >= kinds and np.isfinite(quiet[-1][1])


def test_parameters_can_be_set_for_an_experiment():
    assert parameters.overridden('{"turn_seconds": 2}') == parameters.Parameters(turn_seconds=2)


@pytest.mark.parametrize(("text", "hint"), [('{"turn_second": 2}', "'turn_seconds'"), ("2", "JSON object")])
def test_a_wrong_parameter_is_an_error(text, hint):
    with pytest.raises(OptionError, match=hint):
        parameters.overridden(text)
