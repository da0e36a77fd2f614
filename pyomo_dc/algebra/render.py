"""Forms in another algebra that has Python's operators: Pyomo's, or SCIP's."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.node import Node
from pyomo_dc.algebra.problem import Problem

_LARGEST_COPIED = 300  # operations
_COPIES = 4  # of its argument in the formula of a function, as in that of tanh by exp
_SHALLOW = 3  # a long sum under a function or two is no recurrence


class Renderer(ABC):
    def __init__(self, graph: Graph, variables: Sequence[Any]) -> None:
        self.graph = graph
        self.variables = variables
        self._rendered: dict[int, Any] = {}

    def __call__(self, form: Form) -> Any:
        x = self.variables
        terms = [weight * x[j] for j, weight in form.linear.items()]
        terms += [q * (x[i] ** 2 if i == j else x[i] * x[j]) for (i, j), q in form.quadratic.items()]
        terms += [weight * self._node(k) for k, weight in form.nodes.items()]
        return self.total([*terms, form.constant] if form.constant else terms)

    def _node(self, k: int) -> Any:
        if k not in self._rendered:
            self._rendered[k] = self.operate(self.graph[k])
        return self._rendered[k]

    @abstractmethod
    def total(self, terms: Iterable[Any]) -> Any: ...

    @abstractmethod
    def operate(self, node: Node) -> Any: ...


def too_large_to_copy(problem: Problem) -> set[int]:
    """The nodes that need a variable, where a node is written out at each use. A recurrence would explode."""
    subgraph, depths = problem.subgraph, problem.graph.table.depths
    uses = np.bincount(np.append(problem.terms.nodes, subgraph.arguments.nodes), minlength=len(depths))
    operations, found = np.zeros(len(depths)), set()
    for batch in subgraph.batches:
        args, nodes = batch.args.only(batch.args.is_node), batch.nodes
        own = 1 + _COPIES * args.reduce(np.add, operations[args.first]).reshape(batch.shape).sum(axis=0)
        is_large = (own > _LARGEST_COPIED) & (depths[nodes] > _SHALLOW * np.where(uses[nodes] > 1, 1, 3))
        operations[nodes] = np.where(is_large, 1, own)
        found.update(nodes[is_large].tolist())
    return found
