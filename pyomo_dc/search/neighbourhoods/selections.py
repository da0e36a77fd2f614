"""Neighbourhoods: which part of the problem to search around a point, given its size."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Box, Mask, Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import TOLERANCE, Cuts
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.solvers import Solvers


class Region(NamedTuple):
    box: Box
    cuts: Cuts | None = None
    ceiling: float = math.inf  # on the objective


class Neighbourhood(ABC):
    name: str

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._problem, self._pool = sampler, sampler.problem, sampler.pool

    def is_ready(self) -> bool:
        return self._pool.best is not None

    def first_base(self) -> Point | None:
        return self._sampler.good_point()

    @abstractmethod
    def region(self, base: Point, size: float) -> Region: ...


class Fixing(Neighbourhood):
    """It frees the candidates with the highest scores, and fixes the others."""

    def region(self, base: Point, size: float) -> Region:
        problem, candidates = self._problem, self._candidates
        noise = self._sampler.rng.uniform(*tuned.score_noise, problem.size)
        scores = np.where(candidates, self._scores(base) * noise, -1)
        freed = problem.mask(np.argsort(-scores)[: math.ceil(size)])
        return Region(problem.box_fixing(candidates & ~freed, base.x))

    @property
    def _candidates(self) -> Mask:
        return self._problem.discrete

    @abstractmethod
    def _scores(self, base: Point) -> Vector: ...

    def _near(self, weights: Vector | Mask) -> Vector:
        return self._sampler.traits.nearness(weights.astype(float))


class Mutation(Fixing):
    """Rothberg's mutation: any integers, and rather those that are in use."""

    name = "mutation"

    def _scores(self, base: Point) -> Vector:
        return 1.0 + (base.x != self._problem.lower)


class Crossover(Fixing):
    """Rothberg's crossover: around the integers in which two good points differ."""

    name = "crossover"

    def is_ready(self) -> bool:
        return len(self._pool.points) > 1

    def _scores(self, base: Point) -> Vector:
        others = [point for point in self._pool.points if point is not base]
        mate = others[self._sampler.rng.integers(len(others))]
        return self._near(self._problem.discrete & (mate.x != base.x))


class ConstraintGraph(Fixing):
    """The integers that are few rows away from one to three that are in use, as in SCIP's GINS."""

    name = "graph"

    def _scores(self, base: Point) -> Vector:
        rng, is_in_use = self._sampler.rng, self._candidates & (base.x != self._problem.lower)
        columns = np.flatnonzero(is_in_use if is_in_use.any() else self._candidates)
        return self._near(self._problem.mask(rng.choice(columns, rng.integers(1, 4))))


class Window(ConstraintGraph):
    """The same with the continuous variables fixed too, so that its cost does not grow with the problem."""

    name = "window"

    @property
    def _candidates(self) -> Mask:
        return self._problem.free


class ViolatedRows(Fixing):
    """Around the rows that the nearest miss breaks, while there is no feasible point."""

    name = "violations"

    def is_ready(self) -> bool:
        return self._pool.best is None and self._pool.nearest_miss is not None

    def _scores(self, base: Point) -> Vector:
        traits = self._sampler.traits
        is_violated = traits.evaluate.feasibility.violations(base.x, every_row=True) > TOLERANCE
        return self._near(traits.incidence.T @ (is_violated * self._sampler.rng.random(len(is_violated))))


class Rins(Fixing):
    """Danna, Rothberg and Le Pape's RINS: around the integers that a few LP steps on the relaxation move."""

    name = "rins"

    def __init__(self, sampler: Sampler, solvers: Solvers) -> None:
        super().__init__(sampler)
        self._solvers = solvers

    def _scores(self, base: Point) -> Vector:
        relaxed = self._relaxed(base.x, tuned.lp_steps // 4)
        return self._near(self._problem.discrete * np.abs(relaxed - base.x))

    def _relaxed(self, x: Vector, steps: int) -> Vector:
        descend, noise = self._solvers.slp.descend, self._sampler.cost_noise(x)
        end = descend(x, self._problem.box, self._sampler.rng, noise, steps=steps, radius=tuned.lp_radius)
        return x if end is None else end.x


class Rens(Rins):
    """Berthold's RENS: it starts from the relaxation, so a convex problem needs no feasible point."""

    name = "rens"
    _start: Vector  # the relaxation's point, for one run

    def is_ready(self) -> bool:
        is_convex = self._sampler.traits.structure.is_convex
        return (self._pool.leader if is_convex else self._pool.best) is not None

    def first_base(self) -> Point | None:
        self._start = self._relaxed(self._sampler.good_point().x, tuned.lp_steps // 2)
        return self._sampler.traits.evaluate(self._start)

    def region(self, base: Point, size: float) -> Region:
        """All that are fractional stay free, as rounding seldom leaves a feasible point."""
        is_split = self._problem.discrete & (np.abs(self._start - np.round(self._start)) > TOLERANCE)
        return super().region(base, max(size, is_split.sum() * (not base.is_feasible)))

    def _scores(self, base: Point) -> Vector:
        distance = self._problem.discrete * np.abs(self._start - base.x)
        return self._near(distance) + self._problem.size * (distance > TOLERANCE)


class LocalBranching(Neighbourhood):
    """Fischetti and Lodi's: any binaries may change, but only so many."""

    name = "local branching"

    def region(self, base: Point, size: float) -> Region:
        signs = self._problem.zero_or_one * (1 - 2 * base.x)
        upper = np.array([math.ceil(size) + signs @ base.x])
        return Region(self._problem.box, Cuts(csr_array(signs[None]), np.array([-np.inf]), upper))
