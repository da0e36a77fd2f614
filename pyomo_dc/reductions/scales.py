"""Where a problem's variables lie and how large they are, judged from its numbers alone.

The terms of a sum tend to be of one size, an exponent tends to be modest, and a variable tends to be
of the size of its bounds and its start. In logarithms these are linear equations. They are fitted with
a robust loss, so that a big M or a bound that only means "none" has little say.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import cg

from pyomo_dc.algebra.arrays import Indices, Mask, Vector, entry_rows, finite
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.functions import Functions
from pyomo_dc.algebra.graph import Node
from pyomo_dc.algebra.problem import Problem

FAR = 1e5  # times a variable's magnitude: a bound or a value beyond this belongs to another scale
_NARROW = 1e-3  # of its distance from zero: a narrower range gets an origin of its own
_CANCELS = 1e3  # an argument this much smaller than its terms has lost three digits

# The weights of the equations, beside 1 for a term of a row.
_COST_WEIGHT = 0.3  # costs differ more than the terms of a row do
_CONSTANT_WEIGHT = 0.5  # a constant is often a small margin
_FIXED_WEIGHT = 10.0  # for what is known, such as the size of a binary
_PRIOR_WEIGHT = 0.02  # for the user's own unit, where nothing else tells
# A hint counts only if the rest is not far from it: a bound, a start, or a guard as in √(x² + 1e-8).
_HINT, _FIRST_HINT_WEIGHT = math.nan, 0.01
_INLIER = 2.0  # in bits; larger residuals count as in a median
_REWEIGHTINGS, _CG_STEPS, _CG_TOLERANCE = 4, 200, 1e-6  # a few bits are accurate enough
_MOST_BITS = 300.0  # so that products of scales stay finite


@dataclass(frozen=True, eq=False)
class Scales:
    """Variable j lies about `magnitude[j]` from `origin[j]`."""

    origin: Vector
    magnitude: Vector
    exponents: Mapping[int, float] = field(default_factory=dict)  # the typical argument of each exp node
    objective: float = math.inf  # the largest unit that still resolves the objective's value

    def resized(self, size: int) -> "Scales":
        """For a problem with more variables, which are taken to be near one; or with fewer."""
        more = (0, max(size - len(self.origin), 0))
        magnitude = np.pad(self.magnitude, more, constant_values=1.0)
        return replace(self, origin=np.pad(self.origin, more)[:size], magnitude=magnitude[:size])

    def within(self, problem: Problem, resolution: float = 0.0) -> "Scales":
        """Made to agree with the bounds. A relative width below `resolution` is taken for rounding error."""
        lower, upper = problem.lower - self.origin, problem.upper - self.origin
        width, nearest = upper - lower, np.abs(np.clip(0.0, lower, upper))
        is_narrow = (resolution * nearest < width) & (width < _NARROW * nearest)
        farthest = np.maximum(-lower, upper)
        is_known = (nearest > 0) | (farthest > resolution * self.magnitude)
        magnitude = np.where(is_known, np.clip(self.magnitude, nearest, farthest), self.magnitude)
        magnitude = np.where(is_narrow, width, magnitude)
        origin = np.where(is_narrow, problem.lower, self.origin)
        return replace(self, origin=origin, magnitude=np.maximum(magnitude, problem.integer))

    def centred_where_it_cancels(self, problem: Problem, x: Vector) -> "Scales":
        """With the origin at x for each variable whose functions feel far smaller moves, as in (x − 1e8)²."""
        graph = problem.graph
        args = [arg for k in graph.reachable(problem.nonlinear_forms) for arg in graph[k].args]
        if not any(abs(arg.constant) > _CANCELS for arg in args):
            return self
        felt, values = np.zeros(len(x)), np.fmax(np.abs(Functions.of(graph, args, len(x))(x)), 1.0)
        for arg, value in zip(args, values.tolist(), strict=True):
            for j, weight in arg.linear.items():
                felt[j] = max(felt[j], value / abs(weight))
        moves = (felt > 0) & (_CANCELS * felt < np.abs(x - self.origin))
        return replace(
            self, origin=np.where(moves, x, self.origin), magnitude=np.where(moves, felt, self.magnitude)
        )


def estimate_scales(problem: Problem, start: Vector) -> Scales:
    fit = _Fit(problem)
    nodes = problem.graph.reachable(problem.nonlinear_forms)
    exps = [k for k in nodes if problem.graph[k].op == "exp"]
    bits = np.zeros(fit.width)
    if exps or not problem.binary.all():
        fit.add_problem(nodes, start)
        bits = np.clip(fit.solve(), -_MOST_BITS, _MOST_BITS)
    exponents = {k: math.log(2) * bits[problem.size + k] for k in exps}
    scales = Scales(np.zeros(problem.size), 2 ** bits[: problem.size], exponents).within(problem)
    return scales.centred_where_it_cancels(problem, problem.rounded(start)).within(problem)


class _Fit:
    """The unknowns are log₂ of the size of each variable, then of each node, then of each sum."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._first_node = problem, problem.size
        self.width = problem.size + len(problem.graph.nodes)
        self._entries: list[tuple[int, int, float]] = []  # equation, unknown, factor
        self._equations: list[tuple[float, float]] = []  # right-hand side, weight
        self._products: list[tuple[int, int, int, float, float]] = []  # level, i, j, coefficient, weight
        self._blocks: list[
            tuple[list[tuple[Indices, float]], Vector, Vector]
        ] = []  # the same, many at a time

    def add_problem(self, nodes: list[int], start: Vector) -> None:
        problem, rows = self._problem, self._problem.rows
        levels = self.width + np.arange(len(rows))
        self.width += len(rows)
        terms = [(levels[entry_rows(rows.matrix)], 1.0), (rows.matrix.indices, -1.0)]
        self._add_block(terms, rows.matrix.data, 1.0)
        self._add_block([(levels, 1.0)], rows.upper, _CONSTANT_WEIGHT)
        self._add_block(
            [(levels, 1.0)], np.where(rows.lower == rows.upper, 0.0, rows.lower), _CONSTANT_WEIGHT
        )
        for i, form in rows.nonlinear.items():
            self._add_terms(form, int(levels[i]), 1.0)
        self._add_terms(problem.objective, self._new_level(), _COST_WEIGHT)
        for k in nodes:
            self._add_node(self._first_node + k, problem.graph[k])
        products = np.array(self._products).reshape(-1, 5).T
        level, i, j = products[:3].astype(int)
        self._add_block([(level, 1.0), (i, -1.0), (j, -1.0)], products[3], products[4])
        variables: list[tuple[Indices, float]] = [(np.arange(problem.size), 1.0)]
        prior = np.where(problem.binary, _FIXED_WEIGHT, np.where(problem.integer, 1.0, _PRIOR_WEIGHT))
        self._add_block(variables, np.ones(problem.size), prior)
        for hint in (problem.lower, problem.upper, start):
            self._add_block(variables, hint, _HINT)

    def solve(self) -> Vector:
        """By iteratively reweighted least squares."""
        matrix, targets, weights = self._system()
        is_hint, bits = np.isnan(weights), np.zeros(self.width)
        current = np.where(is_hint, _FIRST_HINT_WEIGHT, weights)
        for _ in range(_REWEIGHTINGS + 1):
            weighted = csr_array(matrix.T @ diags_array(current))
            normal = weighted @ matrix
            jacobi = diags_array(1 / (normal.diagonal() + _CG_TOLERANCE))
            bits, _ = cg(normal, weighted @ targets, bits, rtol=_CG_TOLERANCE, maxiter=_CG_STEPS, M=jacobi)
            misfit = np.abs(matrix @ (bits := finite(bits)) - targets)
            credence = np.maximum(1 - (misfit / math.log2(FAR)) ** 2, 0.0) ** 2  # Tukey's biweight
            current = np.where(is_hint, credence, weights) / np.maximum(misfit / _INLIER, 1.0)
        return bits

    def _add_node(self, value: int, node: Node) -> None:
        levels = [self._new_level() for _ in node.args]
        may_be_a_guard = node.univariate is not None and (
            node.univariate.open_domain or node.parameter % 1 != 0
        )
        for arg, level in zip(node.args, levels, strict=True):
            self._add_terms(arg, level, 1.0)
            self._add([(level, 1.0)], arg.constant, _HINT if may_be_a_guard else _CONSTANT_WEIGHT)
        if node.op in ("power", "product"):
            self._add(
                [(value, 1.0), *((level, -(node.parameter or 1.0)) for level in levels)], 1.0, _FIXED_WEIGHT
            )
        elif node.op == "abs" or node.is_maximum:
            for level in levels:
                self._add([(value, 1.0), (level, -1.0)], 1.0, 1.0)
        else:  # a logarithm takes an argument of any size, and an exponential gives a value of any size
            self._add([(levels[0], 1.0)], 1.0, _PRIOR_WEIGHT if node.op == "log" else 1.0)
            self._add([(value, 1.0)], 1.0, _PRIOR_WEIGHT if node.op == "exp" else 1.0)

    def _add_terms(self, form: Form, level: int, weight: float) -> None:
        for j, coefficient in form.linear.items():
            self._add([(level, 1.0), (j, -1.0)], coefficient, weight)
        self._products += [
            (level, *pair, coefficient, weight) for pair, coefficient in form.quadratic.items()
        ]
        for k, coefficient in form.nodes.items():
            self._add([(level, 1.0), (self._first_node + k, -1.0)], coefficient, weight)

    def _new_level(self) -> int:
        self.width += 1
        return self.width - 1

    def _add(self, terms: list[tuple[int, float]], number: float, weight: float) -> None:
        """The equation Σ factor·unknown = log₂|number|."""
        equation = len(self._equations)
        self._entries += [(equation, unknown, factor) for unknown, factor in terms]
        self._equations.append((number, weight))

    def _add_block(self, terms: list[tuple[Indices, float]], numbers: Vector, weight: Vector | float) -> None:
        self._blocks.append((terms, numbers, np.broadcast_to(weight, len(numbers))))

    def _system(self) -> tuple[csr_array, Vector, Vector]:
        entries, equations = (
            [np.array(self._entries).reshape(-1, 3)],
            [np.array(self._equations).reshape(-1, 2)],
        )
        for terms, numbers, weights in self._blocks:
            places = sum(map(len, equations)) + np.arange(len(numbers))
            entries += [np.column_stack([places, unknowns, np.full(len(places), f)]) for unknowns, f in terms]
            equations.append(np.column_stack([numbers, weights]))
        (places, unknowns, factors), (numbers, weights) = np.vstack(entries).T, np.vstack(equations).T
        matrix = csr_array((factors, (places.astype(int), unknowns.astype(int))), (len(numbers), self.width))
        has_a_size: Mask = finite(numbers) != 0
        return matrix[has_a_size], np.log2(np.abs(numbers[has_a_size])), weights[has_a_size]
