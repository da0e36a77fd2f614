"""Tabu search over flips, swaps and exchanges, for problems that are integer at heart."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from pyomo_dc.algebra.arrays import Indices, Vector, entry_rows
from pyomo_dc.algebra.points import Point
from pyomo_dc.search.local.compiled import CompiledWalk, kernel
from pyomo_dc.search.local.model import IntegerModel
from pyomo_dc.search.local.vectorised import VectorisedWalk
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.sampling import good_point, log_uniform, random_point

_FEWEST_ITERATIONS, _SET_UP_SECONDS = 50, 3e-3
_LONGER_IF_COMPILED = (2.0, 20.0)  # the set-up would otherwise take most of the time
_WALK_SECONDS, _SLOW_WALK_SECONDS = 0.05, 0.1  # on the meter; a few walks fit in a turn


class Tabu(Move):
    name = "tabu"
    share = 5.0
    _ITERATIONS_A_VARIABLE = (3, 9)  # a restart then gains more than walking on
    _CHANCE_OF_A_TARGET = 0.5  # of seeking feasibility only below the best objective
    _CHANCE_OF_A_FRESH_START, _CHANCE_OF_A_CROSSOVER = 0.2, 0.3
    _SHAKEN_SHARES = (0.02, 0.3)  # fewer, and the walk undoes them; more is a fresh start
    _last_best: Point | None = None

    def suits(self) -> bool:
        return self.context.integer_model is not None

    def run(self, turn: Turn) -> None:
        context, model, best = self.context, self.context.integer_model, self.context.pool.best
        assert model is not None
        start = self._start()
        z, wanted = start[context.problem.discrete], math.inf
        if best is not None and context.rng.random() < self._CHANCE_OF_A_TARGET:
            wanted = best.objective - context.evaluate.objective(model.embed(z))
        found = _walk(turn, model, z, context.rng.uniform(*self._ITERATIONS_A_VARIABLE), wanted)
        turn.record(model.embed(found), start)

    def _start(self) -> Vector:
        """A new best point as it is; else a cross of two good points, a shaken one, or a fresh one."""
        context, rng, points = self.context, self.context.rng, self.context.pool.points
        if points and points[0] is not self._last_best:
            self._last_best = points[0]
            return points[0].x
        base, draw = good_point(context).x, rng.random()
        if draw < self._CHANCE_OF_A_FRESH_START:
            return context.problem.rounded(random_point(context))
        if draw < self._CHANCE_OF_A_FRESH_START + self._CHANCE_OF_A_CROSSOVER and len(points) > 1:
            base = np.where(rng.integers(2, size=len(base)), base, points[rng.integers(len(points))].x)
        shaken = rng.random(len(base)) < log_uniform(rng, self._SHAKEN_SHARES)
        return context.problem.rounded(base + shaken * rng.choice([-1, 1], len(base)))


class Clusters(Move):
    """Flips whole clusters of binaries that strong couplings hold together, which single flips never do."""

    name = "clusters"
    share = 2.0
    _FEWEST_BINARIES = 20  # single flips solve anything smaller
    _CHANCE_OF_A_FRESH_START = 0.3
    _LEVELS, _CLUSTER_SIZES = 3, (1.5, 12)  # on average; from fine to coarse
    _ITERATIONS_A_CLUSTER = 2  # short, as every level has a walk of its own
    _BOND_NOISE = 0.7  # log-normal, so that clusters differ from turn to turn

    def suits(self) -> bool:
        model = self.context.integer_model
        if (
            model is None
            or model.nonlinear
            or model.size < self._FEWEST_BINARIES
            or not model.couplings.matrix.nnz
        ):
            return False
        return bool((model.upper - model.lower == 1).all() and (model.groups.row < 0).all())

    def is_ready(self) -> bool:
        return self.context.pool.best is not None

    def run(self, turn: Turn) -> None:
        context, model, rng = self.context, self.context.integer_model, self.context.rng
        assert model is not None
        is_fresh = rng.random() < self._CHANCE_OF_A_FRESH_START
        start = context.problem.rounded(random_point(context)) if is_fresh else good_point(context).x
        z = start[context.problem.discrete]
        for size in (1, *np.sort(rng.uniform(*self._CLUSTER_SIZES, self._LEVELS)), 1):
            coarse = model.coarsened(z, self._clusters(model, z, model.size / size))
            z = coarse.embed(_walk(turn, coarse, np.zeros(coarse.size), self._ITERATIONS_A_CLUSTER))
        turn.record(model.embed(z), start)

    def _clusters(self, model: IntegerModel, z: Vector, count: float) -> Indices:
        """Join the pairs that gain most from flipping together, with some noise, until `count` are left."""
        matrix, direction = model.couplings.matrix, model.lower + model.upper - 2 * z
        rows = entry_rows(matrix)
        bond = -matrix.data * direction[rows] * direction[matrix.indices]
        kept = (bond > 0) & (rows < matrix.indices)
        distance = self.context.rng.lognormal(0, self._BOND_NOISE, kept.sum()) / bond[kept]
        forest = minimum_spanning_tree(
            csr_array((distance, (rows[kept], matrix.indices[kept])), matrix.shape)
        )
        forest.data[np.argsort(forest.data)[model.size - int(count) :]] = 0
        forest.eliminate_zeros()
        return connected_components(forest, directed=False)[1]


def _walk(turn: Turn, model: IntegerModel, start: Vector, length: float, wanted: float = math.inf) -> Vector:
    """`length` is in iterations a variable."""
    context, is_compiled = turn.context, model.nonlinear is None and kernel() is not None
    walk = (CompiledWalk if is_compiled else VectorisedWalk)(model, start, context.rng, wanted)
    context.meter.charge(_SET_UP_SECONDS)
    length *= log_uniform(context.rng, _LONGER_IF_COMPILED) if is_compiled else 1.0
    iterations = max(round(length * model.size), _FEWEST_ITERATIONS)
    return walk.run(
        iterations, _WALK_SECONDS if is_compiled else _SLOW_WALK_SECONDS, context.meter, turn.is_overdue
    )
