"""A start that is partial or a little off is completed first, and the log says how."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from support import model_with, solve, solve_with_only, violation


def completed(m, **options):
    """The first feasible step, and the log's line on the start."""
    log = io.StringIO()
    results = solve_with_only(["start"], m, time_limit=5, tee=log, **options)
    lines = [line for line in log.getvalue().splitlines() if line.startswith("start:")]
    return next((step for step in results.history if step.feasible), None), "".join(lines)


def plants(demand):
    """Each runs between 2 and 5 if it is on, at a cost of its number plus the square of its output."""
    m = pyo.ConcreteModel()
    m.on, m.output = pyo.Var(range(8), domain=pyo.Binary), pyo.Var(range(8), bounds=(0, 5))
    m.most = pyo.Constraint(range(8), rule=lambda m, i: m.output[i] <= 5 * m.on[i])
    m.least = pyo.Constraint(range(8), rule=lambda m, i: m.output[i] >= 2 * m.on[i])
    m.demand = pyo.Constraint(expr=sum(m.output.values()) == demand)
    m.cost = pyo.Objective(expr=sum(i * m.on[i] + m.output[i] ** 2 for i in m.on))
    m.on.set_values({i: int(i >= 5) for i in m.on})
    return m


def test_given_integers_are_kept():
    step, line = completed(plants(12))
    assert (step.kind, step.objective) == ("start", pytest.approx(18 + 3 * 4**2))
    assert line.startswith("start: 8 of 16 variables have values; all are kept, and the objective is 66")


def test_last_hours_outputs_give_way_to_a_new_demand():
    m = plants(12)
    m.output.set_values({i: 3 * m.on[i].value for i in m.on})
    step, line = completed(m)
    assert step.objective == pytest.approx(66) and "the integers are kept" in line


def test_a_plan_that_cannot_meet_the_demand_changes_one_switch():
    m = plants(18)
    step, line = completed(m)
    assert "repaired, with 1 of its 8 integers changed" in line
    assert step.objective == pytest.approx(18 + 4 * 4.5**2) and violation(m) < 1e-6


def test_some_integers_leave_the_others_to_be_chosen():
    m = plants(12)
    m.on.set_values({i: 0 if i < 2 else None for i in m.on})
    best = min(sum(range(2, 2 + count)) + 144 / count for count in range(3, 7))
    assert completed(m)[0].objective == pytest.approx(best, rel=0.005)


def test_a_relaxations_fractions_count_as_not_given():
    m = plants(12)
    m.on[0].set_value(0.4, skip_validation=True)
    assert completed(m)[1].startswith("start: 7 of 16")


@pytest.mark.parametrize("convex_only", [False, True])
def test_the_inputs_of_a_network_decide_its_switches(convex_only):
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x, m.rows = (
        pyo.Var(range(3), bounds=(-1, 1), initialize=lambda m, i: 0.7 - 0.6 * i),
        pyo.ConstraintList(),
    )
    m.z, m.on = pyo.Var(range(3), range(6), bounds=(0, 99)), pyo.Var(range(3), range(6), domain=pyo.Binary)
    signal, values = list(m.x.values()), np.array([0.7, 0.1, -0.5])
    for layer in range(3):
        weights = rng.normal(size=(6, len(signal)))
        for i, total in enumerate(weights @ np.array(signal, dtype=object)):
            m.rows.add(m.z[layer, i] >= total)
            m.rows.add(m.z[layer, i] <= total + 99 * (1 - m.on[layer, i]))
            m.rows.add(m.z[layer, i] <= 99 * m.on[layer, i])
        signal, values = list(m.z[layer, :]), (weights @ values).clip(0)
    m.cost = pyo.Objective(expr=-sum(z**2 for z in signal))
    assert completed(m, convex_only=convex_only)[0].objective == pytest.approx(-values @ values, rel=1e-5)


def test_a_value_reaches_the_variable_that_the_presolve_keeps():
    for given in ("x", "y"):
        m = model_with(x=(0, 9), y=(0, 19), n=(0, 9, pyo.Integers))
        m.twice, m.above = pyo.Constraint(expr=m.y == 2 * m.x), pyo.Constraint(expr=m.n >= m.x)
        m.cost = pyo.Objective(expr=m.n - pyo.sin(m.y))
        m.component(given).set_value({"x": 3.5, "y": 7}[given])
        assert completed(m)[0].objective == pytest.approx(4 - np.sin(7))


def test_a_hopeless_start_costs_nothing_but_its_line():
    m, log = plants(12), io.StringIO()
    m.on.set_values(dict.fromkeys(m.on))
    m.output.set_values(dict.fromkeys(m.on, 1))
    solve(m, time_limit=5, tee=log)
    assert "they only guide the search" in log.getvalue()
    assert m.cost() == pytest.approx(min(sum(range(count)) + 144 / count for count in range(3, 7)))


def test_without_warmstart_nothing_is_given():
    assert completed(plants(12), warmstart=False) == (None, "")
