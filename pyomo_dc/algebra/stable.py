"""Builders that recognise the sigmoid and softplus, whose usual formulas overflow where they are tame."""

import math
import sys

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph

_LARGEST_EXPONENT = math.log(sys.float_info.max)


def logarithm(graph: Graph, arg: Form) -> Form:
    if arg.constant > 0 and (u := _one_plus_exp(graph, arg)) is not None:
        return graph.apply("log1pexp", [u]) + math.log(arg.constant)
    if (term := _only_node(graph, arg, "sigmoid")) is not None:
        weight, u = term
        if weight > 0 and not arg.constant:
            return -graph.apply("log1pexp", [-u]) + math.log(weight)
        if arg.constant == -weight > 0:  # 1 − σ(u) = σ(−u)
            return -graph.apply("log1pexp", [u]) + math.log(arg.constant)
    return graph.apply("log", [arg])


def power(graph: Graph, base: Form, exponent: float) -> Form:
    if (
        exponent < 0
        and (base.constant > 0 or exponent == -1)
        and (u := _one_plus_exp(graph, base)) is not None
    ):
        return graph.power(graph.apply("sigmoid", [-u]) * (1 / base.constant), -exponent)
    return graph.power(base, exponent)


def quotient(graph: Graph, numerator: Form, denominator: Form) -> Form:
    u, above = _one_plus_exp(graph, denominator), _only_node(graph, numerator, "exp")
    if (
        u is not None
        and above is not None
        and (offset := above[1] - u).is_constant
        and offset.constant < _LARGEST_EXPONENT
    ):
        # (a + b·eᵘ) / (1 + eᵘ) = a·σ(−u) + b·σ(u)
        a, b = numerator.constant, above[0] * math.exp(offset.constant)
        return (graph.apply("sigmoid", [u]) * (b - a) + a) * (1 / denominator.constant)
    return graph.multiply(numerator, power(graph, denominator, -1))


def _one_plus_exp(graph: Graph, form: Form) -> Form | None:
    """u, if the form is c·(1 + eᵘ)."""
    if (term := _only_node(graph, form, "exp")) is None or term[0] * form.constant <= 0:
        return None
    return term[1] + math.log(term[0] / form.constant)


def _only_node(graph: Graph, form: Form, op: str) -> tuple[float, Form] | None:
    """The weight and the argument, if the form is a constant plus one node of this kind."""
    if form.size == 1:
        for k, weight in form.nodes.items():
            if graph.op(k) == op:
                return weight, graph[k].args[0]
    return None
