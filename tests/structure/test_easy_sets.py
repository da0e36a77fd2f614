"""Sets are recognised from their rows, and their cheapest points agree with enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from structured import TREE_FORMULATIONS, graph, spanning_trees, tree_model
from support import hard_model

from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.structure.definitions import Definitions
from pyomo_dc.structure.easy_sets import find_easy_set
from pyomo_dc.structure.few_of_many import find_few_of_many


@pytest.mark.parametrize("formulation", TREE_FORMULATIONS)
def test_the_cheapest_tree_in_each_formulation(formulation):
    compiled, edges, trees = compile_model(tree_model(formulation, 7)), graph(7), spanning_trees(7)
    found = find_easy_set(compiled.problem)
    assert str(found) == f"a spanning tree on 7 nodes and {len(edges)} edges"
    edge_of = [edges.index(tuple(sorted(compiled.variables[j].index()))) for j in found.binaries]
    for costs in np.random.default_rng(0).normal(size=(5, len(edges))):
        chosen = np.bincount(edge_of, found.cheapest(costs[edge_of]))
        assert chosen.tolist() == trees[(trees @ costs).argmin()].tolist()


def test_flows_with_another_count_or_a_further_row_are_no_tree():
    m = tree_model("signed", 7)
    m.rows[len(m.rows)].set_value(sum(m.x.values()) == 8)
    assert find_easy_set(compile_model(m).problem) is None
    m = tree_model("signed", 7)
    m.budget = pyo.Constraint(expr=sum((1 + u) * m.x[u, v] for u, v in m.x) <= 15)
    assert find_easy_set(compile_model(m).problem) is None


def table(agents, tasks):
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(agents), range(tasks), domain=pyo.Binary), pyo.ConstraintList()
    m.cost = pyo.Objective(expr=sum(m.x.values()) ** 2)
    return m


def assignment(agents, tasks):
    m = table(agents, tasks)
    for j in range(tasks):
        m.rows.add(sum(m.x[:, j]) <= 1 if tasks > agents else sum(m.x[:, j]) == 1)
    for i in range(agents):
        m.rows.add(-2 * sum(m.x[i, :]) == -2)
    return m


def choices():
    m = table(4, 3)
    for row in (sum(m.x[0, :]) == 2, sum(m.x[1, :]) <= 1, 3 * sum(m.x[2, :]) >= 4):
        m.rows.add(row)
    return m


@pytest.mark.parametrize("m", [assignment(3, 3), assignment(3, 4), choices()])
def test_the_cheapest_point_of_counting_rows(m):
    problem = compile_model(m).problem
    found, rows = find_easy_set(problem), problem.rows
    points = np.array(list(itertools.product([0.0, 1.0], repeat=problem.size)))
    values = points @ rows.matrix.T
    points = points[((rows.lower <= values) & (values <= rows.upper)).all(axis=1)]
    for costs in np.random.default_rng(0).normal(size=(8, problem.size)):
        assert found.cheapest(costs).tolist() == points[(points @ costs).argmin()].tolist()


def test_a_pair_with_two_binaries_is_no_assignment():
    m = table(2, 4)
    for i in range(2):
        m.rows.add(sum(m.x[i, :]) == 1)
        m.rows.add(sum(m.x[:, i]) + sum(m.x[:, i + 2]) == 1)
    assert find_easy_set(compile_model(m).problem) is None


def test_an_odd_cycle_is_no_assignment():
    m = table(1, 3)
    for i in range(3):
        m.rows.add(m.x[0, i] + m.x[0, (i + 1) % 3] <= 1)
    assert find_easy_set(compile_model(m).problem) is None


def test_definitions_fill_in_values_and_pass_on_costs():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    m.first, m.second = (
        pyo.Constraint(expr=2 * m.x[2] == m.x[0] + m.x[1]),
        pyo.Constraint(expr=m.x[3] == 3 * m.x[2] + 1),
    )
    definitions = Definitions(compile_model(m).problem, np.arange(5) < 2)
    assert definitions.is_determined.tolist() == [True] * 4 + [False]
    assert definitions.filled(np.array([1.0, 3, 0, 0, 9])).tolist() == [1, 3, 2, 7, 9]
    assert definitions.pulled_back(np.ones(5)).tolist() == [3, 3, 0, 0, 1]


def test_few_of_many_pairs_each_binary_with_its_amount():
    compiled = compile_model(m := hard_model())
    few = find_few_of_many(compiled.problem)
    assert str(few) == "at most 20 of 60 members"
    for binary, amount in zip(few.binaries, few.amounts, strict=True):
        assert compiled.variables[amount] is m.x[compiled.variables[binary].index()]
    m.few.set_value(sum(m.on.values()) <= 50)
    assert find_few_of_many(compile_model(m).problem) is None
