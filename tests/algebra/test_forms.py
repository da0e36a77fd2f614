"""Arithmetic on tables of forms agrees with the values of the functions."""

import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import model_with

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Function, Functions
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.products import Products
from pyomo_dc.algebra.quadratic import Shape, blocks
from pyomo_dc.compile.compiler import compile_model

WIDTH = 5


def random_forms(graph, rng, count=6, is_affine=False):
    def terms(keys):
        return {key: rng.normal() for key in keys if rng.random() < 0.4}

    nodes = [k for j in range(WIDTH) for k in graph.apply("sin", [Form.variable(j)]).nodes]
    pairs = [(i, j) for i in range(WIDTH) for j in range(i, WIDTH)]
    others = ([], []) if is_affine else (pairs, nodes[::-1])
    return [Form(), *(Form(rng.normal(), terms(range(WIDTH)), *map(terms, others)) for _ in range(count - 1))]


def test_a_dense_quadratic_has_the_same_key_in_any_order():
    rng = np.random.default_rng(0)
    pairs = rng.permutation([(i, j) for i in range(60) for j in range(i, 60)]).tolist()
    terms = {(i, j): rng.normal() for i, j in pairs}
    form, other = Form(1.0, {3: 2.0}, terms), Form(1.0, {3: 2.0}, dict(sorted(terms.items())))
    assert form.key() == other.key() == Forms.of([form]).keys()[0]
    assert Form.of_key(form.key()) == form


@pytest.mark.parametrize("seed", range(5))
def test_a_table_gives_its_forms_back_and_shares_their_keys(seed):
    forms = random_forms(Graph(), np.random.default_rng(seed))
    table, keys = Forms.of(forms), [form.key() for form in forms]
    assert list(table) == list(Forms.of_keys(keys)) == list(map(Form.of_key, keys)) == forms
    assert table.keys() == keys
    assert list(table.select(np.array([4, 0, 4]))) == [forms[4], forms[0], forms[4]]


@pytest.mark.parametrize("seed", range(5))
def test_sums_multiples_and_products_have_the_right_values(seed):
    graph, rng = Graph(), np.random.default_rng(seed)
    a, b, c, d = (Forms.of(random_forms(graph, rng, is_affine=i > 1)) for i in range(4))
    x, factors = rng.normal(size=WIDTH), rng.integers(-1, 2, 6) * 1.5

    def at_x(forms):
        return Functions.of(graph, forms, WIDTH)(x)

    assert at_x(a * factors - b + 2.0) == pytest.approx(at_x(a) * factors - at_x(b) + 2)
    assert at_x(c.times(d)) == pytest.approx(at_x(c) * at_x(d))
    assert not (a * 0.1 + a * 0.2 - a * 0.3).sizes.any()


def test_a_node_is_stored_once_whichever_way_it_comes():
    graph, x, y = Graph(), Form.variable(0), Form(1.0, {1: 2.0})
    (alone,) = graph.apply("product", [x, y]).nodes
    nodes = graph.apply_to_all("product", Forms.of([y, y, y, x, y, y]), np.zeros(3))
    assert nodes.tolist() == [alone, alone + 1, alone + 1] and len(graph) == 2
    assert graph.apply("product", [y, y]) == Form.node(alone + 1)


def test_a_copy_of_a_graph_grows_on_its_own():
    graph, x = Graph(), Form.variable(0)
    for op in ("sin", "cos", "exp"):
        graph.reachable([graph.apply(op, [x])])
    copy = graph.copy()
    forms = graph.apply("log", [x]), copy.apply("tan", [x * 2])
    values = [Function(own, form, 1)(np.array([0.5])) for own, form in zip((graph, copy), forms, strict=True)]
    assert values == pytest.approx([np.log(0.5), np.tan(1)])


def test_powers_with_many_exponents_take_few_batches():
    exponents, x = np.random.default_rng(0).uniform(0.1, 1.9, 200), np.linspace(1, 2, 200)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), bounds=(1, 2))
    m.cost = pyo.Objective(expr=sum(m.x[j] ** p for j, p in enumerate(exponents.tolist())))
    problem = pickle.loads(pickle.dumps(compile_model(m).problem))
    assert len(problem.subgraph.batches) == 2
    assert problem.ranges().of(problem.objective).upper == pytest.approx((2**exponents).sum())
    gradient = Function(problem.graph, problem.objective, 200).gradient(x)
    assert gradient == pytest.approx(exponents * x ** (exponents - 1))


def test_a_dense_quadratic_stays_a_matrix_and_keeps_its_derivatives():
    rng, size = np.random.default_rng(0), 40
    half, x = rng.normal(size=(size, size)), rng.normal(size=size + 2)
    matrix = half @ half.T
    m = model_with(a=(0, 1), b=(0, 1))
    m.x = pyo.Var(range(size))
    m.cost = pyo.Objective(expr=sum(matrix[i, j] * m.x[i] * m.x[j] for i in m.x for j in m.x) - m.a * m.b)
    problem = compile_model(m).problem
    objective = -(problem.objective * 3 - problem.objective * 4)
    assert type(objective.quadratic) is Products
    assert {len(block.variables): block.shape for block in blocks(objective.quadratic)} == {
        size: Shape.CONVEX,
        2: Shape.UNKNOWN,
    }
    function, z = Function(problem.graph, replace(objective, constant=1.0), size + 2), x[:size]
    assert function(x) == pytest.approx(z @ matrix @ z - x[-1] * x[-2] + 1)
    assert function.gradient(x) == pytest.approx([*(2 * matrix @ z), -x[-1], -x[-2]])
    assert function.vector.sizes(x)[0] == pytest.approx(abs(z) @ abs(matrix) @ abs(z) + abs(x[-1] * x[-2]))
