"""Glover's tabu search over flips, swaps and exchanges, for problems that are integer at heart."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from pyomo_dc.algebra.arrays import Indices, Vector, entry_rows
from pyomo_dc.algebra.points import Point
from pyomo_dc.search.budget import Budget
from pyomo_dc.search.local.compiled import CompiledWalk, kernel
from pyomo_dc.search.local.model import IntegerModel
from pyomo_dc.search.local.vectorised import VectorisedWalk
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.results import Results
from pyomo_dc.search.sampling import Sampler

_FEWEST_ITERATIONS, _SET_UP_SECONDS = 50, 3e-3
_FEWEST_BINARIES = 20  # for clusters: single flips solve anything smaller


class Tabu(Move):
    kind, name = Kind.LOCAL_SEARCH, "tabu"

    def __init__(self, model: IntegerModel, sampler: Sampler, results: Results, budget: Budget) -> None:
        self._model, self._sampler, self._results, self._budget = model, sampler, results, budget
        self._problem, self._evaluate = sampler.problem, sampler.traits.evaluate
        self._last_best: Point | None = None

    def run(self) -> Work:
        """Half of the walks seek feasibility only below the best objective."""
        model, best, start = self._model, self._sampler.pool.best, self._start()
        z, wanted = start[self._problem.discrete], math.inf
        if best is not None and self._sampler.chance():
            wanted = best.objective - self._evaluate.objective(model.embed(z))
        self._results.record(self._evaluate(model.embed(self._walk(model, z, 1.0, wanted))), start)
        yield from ()

    def _start(self) -> Vector:
        """A new best point as it is; else a fresh one, or a good one that is shaken and at times crossed."""
        sampler, size = self._sampler, self._problem.size
        rng, points = sampler.rng, sampler.pool.points
        if points and points[0] is not self._last_best:
            self._last_best = points[0]
            return points[0].x
        if sampler.chance(tuned.chance_of_a_fresh_start):
            return self._problem.rounded(sampler.random_point())
        base = sampler.good_point().x
        if len(points) > 1 and sampler.chance(tuned.chance_of_a_fresh_start):
            base = np.where(rng.integers(2, size=size), base, points[rng.integers(len(points))].x)
        steps = rng.choice([-1, 0, 0, 0, 0, 1], size)  # fewer, and the walk undoes them
        return self._problem.rounded(base + sampler.some_variables() * steps)

    def _walk(self, model: IntegerModel, start: Vector, length: float, wanted: float = math.inf) -> Vector:
        """`length` is a factor on the usual one. NumPy's walks are the shortest, and get twice the time."""
        is_compiled, meter = model.nonlinear is None and kernel() is not None, self._budget.meter
        walk = (CompiledWalk if is_compiled else VectorisedWalk)(model, start, self._sampler.rng, wanted)
        meter.charge(_SET_UP_SECONDS)
        length *= self._sampler.log_uniform(tuned.walk_length) if is_compiled else tuned.walk_length[0]
        seconds, iterations = tuned.walk_seconds * (2 - is_compiled), round(length * model.size)
        is_overdue = self._budget.deadline(seconds + self._budget.allowance(tuned.turn_seconds))
        return walk.run(max(iterations, _FEWEST_ITERATIONS), seconds, meter, is_overdue)


def has_clusters(model: IntegerModel) -> bool:
    """Whether it is a quadratic of binaries with no choice rows."""
    if model.nonlinear or model.size < _FEWEST_BINARIES or not model.couplings.matrix.nnz:
        return False
    return bool((model.upper - model.lower == 1).all() and (model.groups.row < 0).all())


class Clusters(Tabu):
    """A multilevel search: it flips whole clusters of binaries that strong couplings hold together."""

    name = "clusters"

    def is_ready(self) -> bool:
        return self._sampler.pool.best is not None

    def run(self) -> Work:
        """From single variables through three levels of clusters, and back. Each has a short walk."""
        sampler, model = self._sampler, self._model
        is_fresh = sampler.chance(tuned.chance_of_a_fresh_start)
        start = self._problem.rounded(sampler.random_point()) if is_fresh else sampler.good_point().x
        z = start[self._problem.discrete]
        for size in (1, *np.sort(sampler.rng.uniform(*tuned.cluster_size, 3)), 1):
            coarse = model.coarsened(z, self._clusters(z, model.size / size))
            z = coarse.embed(self._walk(coarse, np.zeros(coarse.size), 1 / 3))
            yield
        self._results.record(self._evaluate(model.embed(z)), start)

    def _clusters(self, z: Vector, count: float) -> Indices:
        """Join the pairs that gain most from flipping together, with some noise, until `count` are left."""
        model, matrix = self._model, self._model.couplings.matrix
        rows, direction = entry_rows(matrix), model.lower + model.upper - 2 * z
        bond = -matrix.data * direction[rows] * direction[matrix.indices]
        kept = (bond > 0) & (rows < matrix.indices)
        distance = self._sampler.rng.lognormal(0, tuned.bond_noise, kept.sum()) / bond[kept]
        graph = csr_array((distance, (rows[kept], matrix.indices[kept])), matrix.shape)
        forest = minimum_spanning_tree(graph)
        forest.data[np.argsort(forest.data)[model.size - int(count) :]] = 0
        forest.eliminate_zeros()
        return connected_components(forest, directed=False)[1]
