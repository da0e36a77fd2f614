"""The paper's algorithm, against the paper's theorems."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import enumerate_optimum, model_with, solve, status, violation

import pyomo_dc as dc

SEEDED = settings(max_examples=25, deadline=None, derandomize=True, database=None)
GRID = np.array(list(itertools.product(range(-2, 3), repeat=3)), dtype=float)


def integers(*shape):
    items = st.lists(st.integers(-3, 3), min_size=int(np.prod(shape)), max_size=int(np.prod(shape)))
    return items.map(lambda values: np.array(values, dtype=float).reshape(shape))


class Instance:
    """min ‖Ax‖² + c·x − ‖Bx‖² over the integers of [−2, 2]³ with a·x ≤ 2."""

    def __init__(self, a_matrix, b_matrix, c, a, start):
        self.data = a_matrix, b_matrix, c, a
        self.start = np.clip(start, -2, 2)

    def model(self, sense=pyo.minimize):
        a_matrix, b_matrix, c, a = (part.tolist() for part in self.data)
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), domain=pyo.Integers, bounds=(-2, 2), initialize=dict(enumerate(self.start)))

        def dot(row):
            return sum(weight * m.x[j] for j, weight in enumerate(row))

        m.row = pyo.Constraint(expr=dot(a) + 1e-3 * m.x[0] <= 2)
        g, h = sum(dot(row) ** 2 for row in a_matrix) + dot(c), sum(dot(row) ** 2 for row in b_matrix)
        m.cost = dc.DCObjective(g, h) if sense == pyo.minimize else dc.DCObjective(h, g, sense=sense)
        return m

    def subproblem_gap(self, x):
        """f(x) less the dual value, by enumerating the subproblem at x."""
        a_matrix, b_matrix, c, a = self.data
        y = 2 * b_matrix.T @ b_matrix @ x
        points = np.vstack([x, GRID[GRID @ a + 1e-3 * GRID[:, 0] <= 2]])
        values = ((points @ a_matrix.T) ** 2).sum(axis=1) + points @ (c - y)
        return values[0] - values.min()


instances = st.builds(Instance, integers(2, 3), integers(2, 3), integers(3), integers(3), integers(3))


@pytest.mark.parametrize("start", [-1, 0, 1])
def test_example_1_has_one_stationary_point_under_the_plain_split(start):
    m = model_with(x=(-1, 1, pyo.Integers))
    m.x.value = start
    m.cost = dc.DCObjective(m.x, 0)
    assert status(solve(m, strategy="descent")) == "optimal"
    assert m.x.value == -1


@pytest.mark.parametrize("start", [-1, 0, 1])
def test_example_1_is_stuck_everywhere_under_the_curved_split(start):
    m = model_with(x=(-1, 1, pyo.Integers))
    m.x.value = start
    m.cost = dc.DCObjective(m.x**2 + m.x, m.x**2)
    assert status(solve(m, strategy="descent")) == "locallyOptimal"
    assert m.x.value == start
    solve(m)
    assert m.x.value == -1


@SEEDED
@given(instances)
def test_steps_descend_around_the_dual_value_to_a_stationary_point(instance):
    m = instance.model()
    results = solve(m, strategy="descent")
    steps = [step for step in results.history if step.kind == "descent"]
    assert all(step.feasible for step in steps)
    for before, after in itertools.pairwise(steps):
        assert after.objective - 1e-9 <= after.dual_value <= before.objective + 1e-9
    assert status(results) in ("optimal", "locallyOptimal")
    assert instance.subproblem_gap(np.array([v.value for v in m.x.values()])) == pytest.approx(0, abs=1e-6)
    assert results.history[-1].objective == pytest.approx(pyo.value(m.cost))


@SEEDED
@given(instances, st.sampled_from([0.5, 4.0]))
def test_rho_makes_the_descent_strict(instance, rho):
    steps = solve(instance.model(), strategy="descent", rho=rho).history
    assert len(steps) >= 1
    for before, after in itertools.pairwise(steps):
        assert after.objective <= before.objective - rho * after.step_length**2 / 2 + 1e-9


@SEEDED
@given(instances)
def test_maximising_is_minimising_the_negative(instance):
    low, high = (solve(instance.model(sense), strategy="descent") for sense in (pyo.minimize, pyo.maximize))
    assert high.problem.lower_bound == pytest.approx(-low.problem.upper_bound)
    assert [s.objective for s in high.history] == pytest.approx([-s.objective for s in low.history])


@SEEDED
@given(instances, st.sampled_from(["search", "global"]))
def test_search_and_proof_agree_with_enumeration(instance, strategy):
    m = instance.model()
    best = enumerate_optimum(m)
    results = solve(m, strategy=strategy)
    assert (status(results), pyo.value(m.cost)) == ("optimal", pytest.approx(best))
    assert results.problem.lower_bound <= best + 1e-9


def test_continuous_steps_follow_the_recurrence():
    """For x⁴ − 2x², the step is x ← ∛x."""
    m = model_with(x=(0, 9))
    m.x.value = 8
    m.cost = dc.DCObjective(m.x**4, 2 * m.x**2)
    results = solve(m, strategy="descent", max_iter=3)
    iterates = [8 ** (3.0**-k) for k in (1, 2, 3)]
    assert [s.objective for s in results.history] == pytest.approx(
        [x**4 - 2 * x**2 for x in iterates], abs=1e-6
    )
    assert (status(results), m.x.value) == ("maxIterations", pytest.approx(iterates[-1], abs=1e-6))


def test_a_subproblem_cut_short_is_used_if_it_descends():
    rng, size = np.random.default_rng(0), 40
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), domain=pyo.Integers, bounds=(-5, 5), initialize=5)
    forms = [sum(a * m.x[j] for j, a in enumerate(row)) for row in rng.normal(size=(size + 1, size)).tolist()]
    m.cost = dc.DCObjective(sum((form - 9.5) ** 2 for form in forms[1:]), 0.1 * forms[0] ** 2)
    at_start = pyo.value(m.cost)
    results = solve(m, strategy="descent", time_limit=3)
    assert status(results) == "maxTimeLimit"
    assert pyo.value(m.cost) < at_start / 10


def test_other_pieces_are_tried_at_a_kink_of_h():
    m = model_with(x=(-1, 3), y=(-3, 1))
    m.x.value = m.y.value = 0
    m.cost = dc.DCObjective(m.x**2 + m.y**2, dc.maximum(m.x, -m.x) + abs(m.y))
    solve(m, strategy="descent")
    assert pyo.value(m.cost) == pytest.approx(-0.5, abs=1e-6)


@pytest.mark.parametrize("penalty", [None, 1e-3, 1e3])
def test_the_penalty_rises_until_an_infeasible_start_is_repaired(penalty):
    m = model_with(x=(-3, 3), y=(-3, 3), n=(0, 3, pyo.Integers))
    m.x.value, m.y.value = 0.1, 0.05
    m.outside = dc.DCConstraint(4, m.x**2 + m.y**2)
    m.cost = pyo.Objective(expr=50 * ((m.x - 0.6) ** 2 + (m.y - 0.8) ** 2) + (m.n - 1.2) ** 2)
    assert status(solve(m, strategy="descent", penalty=penalty)) == "locallyOptimal"
    assert (m.x.value, m.y.value, m.n.value) == pytest.approx((1.2, 1.6, 1), abs=1e-4)


@pytest.mark.parametrize(
    "row", [lambda e: e == 2, lambda e: (2, e, 3), lambda e: e >= 2], ids=["=", "range", "≥"]
)
def test_plain_nonconvex_rows(row):
    m = model_with(x=(0, 5), y=(0, 5))
    m.row = pyo.Constraint(expr=row(m.x * m.y))
    m.cost = pyo.Objective(expr=m.x + 2 * m.y)
    solve(m, strategy="descent")
    assert pyo.value(m.cost) == pytest.approx(4, abs=1e-5)
    assert violation(m) <= 1e-6


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, "infeasible"), ({"strategy": "descent"}, "noSolution"), ({"convex_only": True}, "noSolution"),
     ({"strategy": "global"}, "infeasible")],
)  # fmt: skip
def test_only_a_proof_calls_nonconvex_rows_infeasible(options, expected):
    m = model_with(x=(-1, 1), y=(-1, 1))
    m.outside = dc.DCConstraint(3, m.x**2 + m.y**2)
    m.cost = pyo.Objective(expr=m.x)
    assert status(solve(m, **options)) == expected
    assert m.x.value is None
