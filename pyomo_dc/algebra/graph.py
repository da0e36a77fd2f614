"""The expression graph: every term that is neither linear nor quadratic."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector, distinct
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.node import Node
from pyomo_dc.algebra.node_table import Entry, NodeTable
from pyomo_dc.algebra.operators import NAMES
from pyomo_dc.algebra.subgraph import Subgraph
from pyomo_dc.errors import ModelError

# Longer products stay factored, so that a model's size stays linear in its text.
_MOST_EXPANDED_TERMS = 10_000
_MOST_MERGED_FACTORS = 16  # else their number could double at each step of a recurrence
_FEW_FACTORS = 4  # a longer product is kept written out, as it may be growing a factor at a time
_MOST_SUBGRAPHS = 16  # that are remembered, as a problem is asked about many times


class Graph:
    """Nodes in order of creation, so each comes after its arguments. Equal nodes are stored once.

    `widths` say how little variables may vary, where that is below one, and so which products stay factored.
    """

    def __init__(self, deepest: float = math.inf) -> None:
        self.deepest = deepest  # that nodes may be nested
        self.widths: dict[int, float] = {}
        self._table, self._stored = NodeTable(), 0
        # Nodes that come one at a time wait here, and enter the table together.
        self._waiting: list[Entry] = []
        self._places: dict[Hashable, int] = {}
        self._read: dict[int, Node] = {}
        self._subgraphs: dict[bytes, Subgraph] = {}

    def __len__(self) -> int:
        return self._stored + len(self._waiting)

    def __getitem__(self, k: int) -> Node:
        if (node := self._read.get(k)) is None:
            if k < self._stored:
                node = self._read[k] = self._table[k]
            else:
                op, parameter, _, keys = self._waiting[k - self._stored]
                node = self._read[k] = Node(op, tuple(map(Form.of_key, keys)), parameter)
        return node

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_read": {}, "_subgraphs": {}}

    @property
    def table(self) -> NodeTable:
        """All nodes so far, as arrays."""
        if self._waiting:
            self._table.append_entries(self._waiting)
            self._stored, self._waiting = len(self._table), []
        return self._table

    def op(self, k: int) -> str:
        """The name of a node's operator, which is quicker to read than the node."""
        return self._waiting[k - self._stored][0] if k >= self._stored else NAMES[self._table.codes[k]]

    def depth(self, k: int) -> int:
        """One for a node with no node in its arguments."""
        return self._waiting[k - self._stored][2] if k >= self._stored else self._table.depths.item(k)

    def copy(self) -> "Graph":
        """A graph with the same nodes, which can grow on its own."""
        other = Graph()
        vars(other).update({name: copy(part) for name, part in vars(self).items()})
        return other

    def apply(self, op: str, args: Sequence[Form], parameter: float = 0.0, weight: float = 1.0) -> Form:
        keys, count, depth = list(map(Form.key, args)), len(self._places), 0
        if (k := self._places.setdefault(_key(op, parameter, keys), count)) == count:
            for arg in args:
                for child in arg.nodes:
                    depth = max(depth, self.depth(child))
            self._waiting.append((op, parameter, depth + 1, keys))
            if len(args) > _FEW_FACTORS and op == "product":
                self._read[k] = Node(op, tuple(args))
            if depth >= self.deepest:
                raise ModelError(
                    f"nonlinear functions are nested more than {depth} deep; "
                    "give inner parts variables of their own"
                )
        return Form(0.0, {}, {}, {k: weight} if weight else {})

    def apply_to_all(self, op: str, args: Forms, parameters: Vector) -> Indices:
        """A node for each parameter. `args` has the first arguments of all, then the second, and so on."""
        table, places, count, keys = self.table, self._places, len(parameters), args.keys()
        known = len(places)  # there is one key for each node
        nodes = np.array(
            [
                places.setdefault(_key(op, p, keys[i::count]), len(places))
                for i, p in enumerate(parameters.tolist())
            ],
            dtype=int,
        )
        made, first = np.unique(nodes, return_index=True)
        if len(new := first[made >= known]):
            table.append_alike(
                op, args.select((new[:, None] + np.arange(0, len(args), count)).ravel()), parameters[new]
            )
            self._stored = len(table)
        return nodes

    def power(self, base: Form, exponent: float) -> Form:
        if exponent == 0:
            return Form(1.0)
        if exponent == 1:
            return base
        if exponent == 2 and base.is_affine and base.size == 1 and not base.constant:
            return base.expand_product(base)
        return self.apply("power", [base], exponent)

    def multiply(self, a: Form, b: Form) -> Form:
        if a.is_constant:
            return b * a.constant
        if b.is_constant:
            return a * b.constant
        if a.linear == b.linear and a == b:
            return self.power(a, 2)
        if a.is_affine and b.is_affine:
            is_short = a.size * b.size <= _MOST_EXPANDED_TERMS or 1 in (a.size, b.size)
            if is_short and not (a.cancels(self._width) or b.cancels(self._width)):
                return a.expand_product(b)
        (weight_a, factors_a), (weight_b, factors_b) = self.factors(a), self.factors(b)
        if len(factors_a) > _MOST_MERGED_FACTORS < len(factors_b):
            return self.apply("product", [a, b])
        return self.apply("product", [*factors_a, *factors_b], weight=weight_a * weight_b)

    def factors(self, form: Form) -> tuple[float, Sequence[Form]]:
        """A number and forms whose product is `form`."""
        if form.constant or form.size != 1:
            return 1.0, [form]
        for j, weight in form.linear.items():
            return weight, [form if weight == 1 else Form.variable(j)]
        for (i, j), weight in form.quadratic.items():
            return weight, [Form.variable(i), Form.variable(j)]
        ((k, weight),) = form.nodes.items()
        return weight, self[k].args if self.op(k) == "product" else [form if weight == 1 else Form.node(k)]

    def subgraph(self, forms: Forms | Sequence[Form]) -> Subgraph:
        """The nodes that the forms depend on."""
        nodes = (
            forms.nodes if isinstance(forms, Forms) else np.array([k for f in forms for k in f.nodes], int)
        )
        return self.under(nodes)

    def under(self, nodes: Indices) -> Subgraph:
        """These nodes, and those that they depend on."""
        known, key = self._subgraphs, (roots := distinct(nodes)).tobytes()
        if (subgraph := known.pop(key, None)) is None:
            subgraph = Subgraph(self.table, roots)
        known[key] = subgraph  # as the last, so that the first is the one least recently used
        if len(known) > _MOST_SUBGRAPHS:
            del known[next(iter(known))]
        return subgraph

    def reachable(self, forms: Forms | Sequence[Form]) -> list[int]:
        """The nodes of the forms' subgraph, arguments first."""
        return self.subgraph(forms).nodes.tolist()

    def nonlinear_variables(self, forms: Forms | Sequence[Form]) -> Indices:
        """The variables inside the quadratic terms and nodes of the forms, with repeats."""
        forms = Forms.of(forms)
        return np.concatenate([forms.products.variables, self.subgraph(forms).variables])

    def variables(self, forms: Forms | Sequence[Form]) -> Indices:
        """All that the forms depend on, with repeats."""
        forms = Forms.of(forms)
        return np.concatenate([forms.variables, self.subgraph(forms).variables])

    def has_a_domain(self, forms: Forms | Sequence[Form]) -> bool:
        """Whether the forms are undefined anywhere."""
        return self.subgraph(forms).has(lambda kind: kind.has_a_domain)

    def rewrite(self, forms: Sequence[Form], rule: Callable[[int, Node], Form | None]) -> list[Form]:
        """Replace each node by what `rule` returns for it, after its arguments. None keeps it."""
        replaced: dict[int, Form] = {}
        for k in self.reachable(forms):
            old = self[k]
            new = old._replace(args=tuple(substitute(arg, replaced) for arg in old.args))
            result = rule(k, new)
            if result is not None:
                replaced[k] = result
            elif new != old:
                replaced[k] = self.apply(*new)
        return [substitute(form, replaced) for form in forms]

    def expand_products(self, form: Form, most_terms: float = math.inf) -> Form:
        """The same function, with squares and products of affine forms written out, if that is safe."""
        pairs = {k: factors for k in form.nodes if self.depth(k) == 1 and (factors := self[k].affine_factors)}
        pairs = {k: (a, b) for k, (a, b) in pairs.items() if not (a.cancels() or b.cancels())}
        if not pairs or sum(a.size * b.size for a, b in pairs.values()) > most_terms:
            return form
        return substitute(form, {k: a.expand_product(b) for k, (a, b) in pairs.items()})

    def _width(self, j: int) -> float:
        return self.widths.get(j, 1.0)


def _key(op: str, parameter: float, args: list[bytes]) -> Hashable:
    return op, parameter, *(sorted(args) if op == "product" else args)


def substitute(form: Form, replaced: Mapping[int, Form]) -> Form:
    if not any(k in replaced for k in form.nodes):
        return form
    result = Form(form.constant, dict(form.linear), copy(form.quadratic))
    result.nodes = {k: weight for k, weight in form.nodes.items() if k not in replaced}
    for k, weight in form.nodes.items():
        if k in replaced:
            result.add(replaced[k], weight)
    return result.pruned()
