"""The tape agrees with CasADi on values and on both derivatives."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import coo_array

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Function
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.node_sums import ByCasadi, ByTape, work_of
from pyomo_dc.algebra.operators.functions import UNIVARIATES
from pyomo_dc.algebra.operators.maxima import KERNELS
from pyomo_dc.algebra.problem import Problem, Rows
from pyomo_dc.backends.scip_model import ScipModel
from pyomo_dc.compile.export import PyomoRenderer

WIDTH = 6
KINDS = [(op, 1, 0.0) for op in UNIVARIATES] + [(op, 2, 0.3) for op in KERNELS]
KINDS += [("power", 1, p) for p in (2.0, 0.5, -1.0, 3.0)]
KINDS += [("product", 3, 0.0), ("max", 4, 0.0), ("sum_largest", 5, 2.0)]


def nested(op, arity, parameter, rng, count):
    """Sums of exponentials of such nodes, whose arguments have linear, quadratic and nested terms."""
    graph = Graph()

    def argument():
        i, j, k = sorted(rng.choice(WIDTH, 3).tolist())
        a, b, c = rng.uniform(-0.1, 0.1, 3).tolist()
        inner = graph.apply("sin", [Form(0.2, {k: 1.0})]) * c
        return Form(1.5 if op == "acosh" else 0.5, {k: a}, {(i, j): b}) + inner

    def term():
        node = graph.apply(op, [argument() for _ in range(arity)], parameter)
        return graph.apply("exp", [node * 0.3]) * rng.normal() + node

    return graph, Forms.of([Form.total(term() for _ in range(3)) for _ in range(count)])


def full(derivative, shape, *args):
    return coo_array((derivative.entries(*args), (derivative.rows, derivative.columns)), shape).toarray()


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_every_operator(kind, count):
    rng = np.random.default_rng(count)
    graph, forms = nested(*kind, rng, count)
    multipliers, methods = rng.normal(size=count), [by(graph, forms, WIDTH) for by in (ByTape, ByCasadi)]
    for x in (rng.uniform(-1, 1, WIDTH), rng.uniform(-1, 1, WIDTH) * (np.arange(WIDTH) != 2)):
        for ask in (
            lambda sums, x: sums.values(x),
            lambda sums, x: sums.sizes(x),
            lambda sums, x: full(sums.jacobian, (count, WIDTH), x),
            lambda sums, x: full(sums.hessian, (WIDTH, WIDTH), x, multipliers),
        ):
            assert ask(methods[0], x) == pytest.approx(ask(methods[1], x), rel=1e-9, abs=1e-12)


def test_a_long_sum_of_the_largest():
    rng, graph = np.random.default_rng(0), Graph()
    a, x = rng.normal(size=(3000, 2)), np.array([0.3, -0.8])
    squares = [graph.power(Form(1.0, dict(enumerate(row))), 2) for row in a.tolist()]
    form = graph.apply("sum_largest", squares, 1000.0)
    assert work_of(graph, [form]).suits_a_tape
    residuals = a @ x + 1
    top = np.argsort(-np.abs(residuals))[:1000]
    function = Function(graph, form, 2)
    assert function(x) == pytest.approx(residuals[top] @ residuals[top])
    assert function.gradient(x) == pytest.approx(2 * residuals[top] @ a[top])


@pytest.mark.parametrize(("op", "parameter"), [("max", 0.0), ("sum_largest", 2.0)])
def test_a_piece_outside_its_domain_makes_the_whole_undefined(op, parameter):
    graph, x = Graph(), Form.variable(0)
    form = graph.apply(op, [x, graph.apply("log", [x]), -x], parameter)
    with np.errstate(all="ignore"):
        assert np.isnan(ByTape(graph, Forms.of([form]), 1).values(np.array([-1.0]))).all()


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_every_operator_has_its_value_in_pyomo_and_in_scip(kind):
    rng, (op, arity, parameter), graph = np.random.default_rng(0), kind, Graph()
    x = rng.uniform(0.2, 0.8, arity) + (op == "acosh")
    form = graph.apply(op, [Form.variable(j) for j in range(arity)], parameter)
    expected, m = Function(graph, form, arity)(x), pyo.ConcreteModel()
    m.x = pyo.Var(range(arity), initialize=dict(enumerate(x.tolist())))
    assert pyo.value(PyomoRenderer(graph, list(m.x.values()))(form)) == pytest.approx(expected)
    rows = Rows.of([], np.zeros(0), np.zeros(0), arity)
    scip = ScipModel(Problem(graph, form, rows, x, x, np.zeros(arity, dtype=bool))).scip
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(expected, abs=1e-5)
