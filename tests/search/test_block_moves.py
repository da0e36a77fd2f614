"""The moves on blocks, each model solved by them alone."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from structured import blocks_model
from support import solve, solve_with_only, violation

from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.reductions.restriction import Restrictions
from pyomo_dc.search.blocks.assembly import Assembly
from pyomo_dc.search.blocks.bandit import Bandit
from pyomo_dc.search.blocks.first_points import Ranking
from pyomo_dc.search.blocks.merging import Merger
from pyomo_dc.search.blocks.windows import Windows
from pyomo_dc.search.steps.solvers import Solvers
from pyomo_dc.structure.blocks import find_blocks


@pytest.mark.parametrize(
    ("kind", "gap"), [("parts", 1e-3), ("star", 1e-3), ("chain", 1e-3), ("budget", 0.02)]
)
def test_blocks_alone_reach_the_optimum(kind, gap):
    m, log = blocks_model(kind), io.StringIO()
    solve_with_only(["blocks"], m, time_limit=4, tee=log)
    assert violation(m) < 1e-6
    assert m.cost() == pytest.approx(m.optimum, rel=gap)
    assert "structure: 20 " in log.getvalue()


def test_a_chain_whose_end_decides_its_links():
    """Each block would rather pass on a zero, and only the last shows that those before may not."""
    m = blocks_model("parts", count=10)
    for before, after in zip(m.blocks, m.blocks[1:], strict=False):
        m.ties.add(after.n[0] <= before.n[2])
    for b in m.blocks[-3:]:
        m.ties.add(b.n[2] + b.n[1] <= 2 * b.n[0])
    m.ties.add(m.blocks[-1].n[2] + m.blocks[-1].n[1] >= 5)
    m.cost.expr += 50 * sum(b.n[2] for b in m.blocks)
    results = solve_with_only(["blocks"], m, time_limit=3)
    assert results.solver.status == "ok" and violation(m) < 1e-6


def test_convex_only_keeps_scip_off_the_blocks(monkeypatch):
    monkeypatch.setattr(Solvers, "new_scip_for_problems_like", None)
    m = blocks_model("parts")
    results = solve(m, convex_only=True, time_limit=2)
    assert violation(m) < 1e-6 and any(step.kind == "blocks" for step in results.history)


def test_copies_of_a_first_stage_along_a_chain_are_one_first_stage():
    m, log = blocks_model("parts", count=80), io.StringIO()
    m.capacity = pyo.Var(range(80), bounds=(0, 9))
    for k, b in enumerate(m.blocks):
        m.ties.add(sum(b.n.values()) <= m.capacity[k])
        if k:
            m.ties.add(m.capacity[k] == m.capacity[k - 1])
    m.cost.expr += sum(m.capacity.values())
    solve(m, time_limit=0.2, tee=log)
    assert "80 blocks of about 9 variables that share a first stage: 1 linking" in log.getvalue()


def test_half_built_points_use_up_no_steps():
    m = blocks_model("star", count=40)
    assert solve_with_only(["blocks"], m, max_iter=1).history[0].feasible and violation(m) < 1e-6


def test_a_link_that_only_the_objective_has():
    m, targets = pyo.ConcreteModel(), np.random.default_rng(0).uniform(1, 5, 12)
    m.y, m.x, m.rows = (
        pyo.Var(bounds=(-9, 9)),
        pyo.Var(range(12), range(7), bounds=(0, 9)),
        pyo.ConstraintList(),
    )
    for k, target in enumerate(targets):
        for i in range(7):
            m.rows.add(m.x[k, i] * m.x[k, (i + 1) % 7] + sum(m.x[k, :]) == target**2 + 7 * target)
    m.cost = pyo.Objective(expr=sum(pyo.sqrt(1 + (m.x[k, 0] - m.y - 2) ** 2) for k in range(12)))
    compiled = compile_model(m)
    blocks = find_blocks(compiled.problem)
    assert [compiled.variables[j].name for j in np.flatnonzero(blocks.is_first_stage)] == ["y"]
    assert solve_with_only(["blocks"], m, time_limit=1).solver.status == "ok" and violation(m) < 1e-6


@pytest.mark.parametrize("limit", [0.001, 0.003, 0.006, 0.01, 0.02, 0.04])
def test_the_time_may_run_out_anywhere_in_a_sweep(limit):
    results = solve_with_only(["blocks"], blocks_model("star"), convex_only=True, time_limit=limit)
    assert results.solver.termination_condition == "maxTimeLimit"


def test_a_seed_repeats():
    histories = [solve(blocks_model("chain"), max_iter=12, seed=3).history for _ in range(2)]
    assert [[(step.kind, step.objective) for step in history] for history in histories] == 2 * [
        [(step.kind, step.objective) for step in histories[0]]
    ]


@pytest.mark.parametrize("count", [20, 200])
def test_a_window_has_one_blocks_size_and_its_share_of_the_first_stage(count):
    compiled = compile_model(m := blocks_model("star", count))
    problem, blocks = compiled.problem, find_blocks(compiled.problem)
    windows, x = Windows(problem, Restrictions(problem), blocks), problem.lower
    held = windows.of(np.array([3]), x, np.ones(count, dtype=bool))
    assert (held.problem.size, len(held.problem.rows)) == (9, 9)
    sample = windows.of(np.array([3, 7]), x, np.zeros(count, dtype=bool))
    (place,) = (i for i, j in enumerate(sample.columns) if compiled.variables[j] is m.capacity)
    assert (sample.problem.size, sample.problem.objective.linear[place]) == (19, pytest.approx(2 * 3))


def test_a_merger_has_the_better_of_each_block():
    compiled, rng = compile_model(m := blocks_model("parts")), np.random.default_rng(0)
    points, costs = [], []
    for _ in range(2):
        for variable in compiled.variables:
            variable.set_value(int(rng.integers(3)) if variable.is_integer() else 9 + rng.random())
        points.append(np.array([variable.value for variable in compiled.variables], dtype=float))
        costs.append([b.cost() for b in m.blocks])
    merged = Evaluator(compiled.problem)(Merger(compiled.problem)(*points))
    assert merged.is_feasible and merged.objective == pytest.approx(np.minimum(*costs).sum())


@pytest.mark.wall_clock
def test_workers_share_a_sweep(monkeypatch):
    """The caller's own sweep stops after a few blocks, so the others must come from the worker's draft."""
    settle_next, learn_from, first = Assembly.settle_next, Assembly.learn_from, []
    learned = []

    def only_a_few(assembly, waiting):
        first[:] = first or [assembly]
        if assembly is not first[0] or assembly.is_settled.sum() < 3:
            settle_next(assembly, waiting)

    def noting(assembly, draft):
        before = assembly.is_settled.sum()
        learn_from(assembly, draft)
        learned.append((assembly is first[0], assembly.is_settled.sum() - before))

    monkeypatch.setattr(Assembly, "settle_next", only_a_few)
    monkeypatch.setattr(Assembly, "learn_from", noting)
    m = blocks_model("parts", count=40)
    for b in m.blocks:
        m.ties.add(b.n[0] + b.n[1] >= 1)
    with ThreadPoolExecutor(1) as executor:
        monkeypatch.setattr("pyomo_dc.search.results.Results.is_final", property(lambda self: self.pool.best))
        solve_with_only(["blocks"], m, executor=executor, time_limit=600)
    assert violation(m) < 1e-6
    assert {is_the_caller for is_the_caller, count in learned if count} == {True, False}


def test_the_bandit_follows_the_gains_and_leaves_a_solver_that_has_dried_up():
    bandit, chosen = Bandit(), []
    for turn in range(400):
        chosen.append(arm := bandit.choose("abc"))
        bandit.note(arm, float(arm == ("b" if turn < 200 else "c")), 0.05)
    assert chosen[:200].count("b") > 180 and chosen[200:].count("c") > 150


def test_a_poor_solver_ranks_first_only_when_time_is_short():
    ranking = Ranking()
    ranking.note("quick", 10, 0.1)
    ranking.note("good", 10, 0.3)
    ranking.note_a_race({"quick": 2.0, "good": 1.0})
    assert ranking.sorted(["quick", "good"]) == ["good", "quick"]
    assert ranking.sorted(["quick", "good"], most_seconds=0.02) == ["quick", "good"]


def test_independent_parts_that_are_small_and_have_many_optima():
    m, centres = pyo.ConcreteModel(), np.random.default_rng(0).uniform(-4, 4, 60)
    m.x = pyo.Var(range(60), bounds=(-5, 5))
    m.cost = pyo.Objective(
        expr=sum((m.x[i] - c) ** 2 - 10 * pyo.cos(6 * (m.x[i] - c)) for i, c in enumerate(centres))
    )
    solve(m, time_limit=8)
    assert m.cost() == pytest.approx(-600, abs=1e-2)
