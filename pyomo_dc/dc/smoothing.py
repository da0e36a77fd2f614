"""Smoothing of abs, max and min (Section 5 of the paper)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.node import Node
from pyomo_dc.algebra.ranges import Ranges

# Below this a smoothed term is only a badly scaled copy of the exact one, which then takes over.
SMALLEST_MU = 1e-4


@dataclass(frozen=True)
class Smoothing:
    kernel: str = "softplus"
    mu_g: float = 0.0
    mu_h: float = 0.0
    gamma: float = 0.5

    @property
    def is_exact(self) -> bool:
        return not (self.mu_g or self.mu_h)

    @staticmethod
    def starting_at(kernel: str, mu_g: float, mu_h: float, gamma: float) -> "Smoothing":
        mu_g, mu_h = (mu if mu >= SMALLEST_MU else 0.0 for mu in (mu_g, mu_h))
        return Smoothing(kernel, mu_g, mu_h, gamma) if mu_g or mu_h else Smoothing()

    def shrunk(self) -> "Smoothing":
        return self.starting_at(self.kernel, self.gamma * self.mu_g, self.gamma * self.mu_h, self.gamma)


def smoothed(form: Form, ranges: Ranges, kernel: str, mu: float, kept: Collection[int] = ()) -> Form:
    """The form with max(a, b) replaced by b + Φ(a − b, μ), and |t| by the same of max(t, −t).

    The `kept` nodes stay exact.
    """

    def rule(k: int, node: Node) -> Form | None:
        if k in kept:
            return Form.node(k)
        if node.op == "abs":
            sign = ranges.of(ranges.graph[k].args[0]).sign
            return (
                node.args[0] * sign
                if sign
                else _tree(ranges.graph, [node.args[0], -node.args[0]], kernel, mu)
            )
        return _tree(ranges.graph, node.args, kernel, mu) if node.op == "max" else None

    return ranges.graph.rewrite([form], rule)[0] if mu else form


def can_be_smoothed(form: Form, graph: Graph) -> bool:
    return graph.subgraph([form]).has(lambda kind: kind.op in ("abs", "max"))


def _tree(graph: Graph, args: Sequence[Form], kernel: str, mu: float) -> Form:
    if len(args) == 1:
        return args[0]
    half = len(args) // 2
    return graph.apply(kernel, [_tree(graph, part, kernel, mu) for part in (args[:half], args[half:])], mu)
