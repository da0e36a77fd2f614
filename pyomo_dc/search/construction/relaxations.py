"""The continuous relaxations that a dive can follow."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector, intersection
from pyomo_dc.backends.protocol import Request, always
from pyomo_dc.nlp.slp import Fractional
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler, integrality_slope
from pyomo_dc.search.steps.local_solver import NEAR_THE_ROWS, LocalSolver


class Relaxation(ABC):
    """It gives its name to the dive. A point's `shortfall` says how far the rows are out of reach."""

    name: str

    def __init__(self, local: LocalSolver, sampler: Sampler) -> None:
        self._local, self._sampler, self._budget = local, sampler, local.budget
        self._noise, self._roots = np.zeros(local.problem.size), 0

    @property
    def start_seconds(self) -> float:
        return self._local.traits.lp_seconds(10)

    def root(self, start: Vector, box: Box) -> Fractional | None:
        """The first has no noise in its costs, which at a poor start can outweigh the objective."""
        self._noise, self._roots = self._sampler.cost_noise(start) * bool(self._roots), self._roots + 1
        return self._root(start, box)

    @abstractmethod
    def node(self, x: Vector, box: Box) -> Fractional | None:
        """From the parent's point."""

    def _root(self, start: Vector, box: Box) -> Fractional | None:
        return self.node(start, box)

    def _lp_steps(self, x: Vector, box: Box, bias: Vector, steps: int, radius: float) -> Fractional | None:
        is_overdue = self._budget.deadline(self._budget.allowance(tuned.turn_seconds))
        descend = self._local.solvers.slp.descend
        return descend(x, box, self._sampler.rng, bias, steps=steps, radius=radius, is_overdue=is_overdue)


def _with_shortfall(end: Fractional | None) -> Fractional | None:
    return end and end._replace(shortfall=end.violation * (end.violation > NEAR_THE_ROWS))


class Tangents(Relaxation):
    """Sequential linear programming, with a pull towards whole values below the root."""

    name = "dive"
    _pull = 0.0

    def _root(self, start: Vector, box: Box) -> Fractional | None:
        root = self._lp_steps(start, box, self._noise, tuned.lp_steps, tuned.dive_radius[0])
        self._pull = 0.0 if root is None else self._sampler.pull(root.x) / 4 * self._sampler.chance()
        return root

    def node(self, x: Vector, box: Box) -> Fractional | None:
        bias = self._noise + self._pull * integrality_slope(self._local.problem, x)
        return self._lp_steps(x, box, bias, tuned.lp_steps // 4, tuned.dive_radius[1])


class Envelope(Relaxation):
    """McCormick's envelopes, which see the whole box. Every node is one warm LP."""

    name = "envelope-dive"

    @property
    def start_seconds(self) -> float:
        return self._local.traits.envelope_seconds

    def node(self, x: Vector, box: Box) -> Fractional | None:
        lp, seconds = self._local.solvers.envelopes, self._budget.allowance(tuned.dive_seconds)
        lower, upper = intersection(lp.problem.padded_box(*box), lp.problem.box)
        cost = np.pad(self._noise, (0, len(lower) - len(x)))
        z = lp.solve(Request(cost, lower, np.maximum(lower, upper), seconds)).x
        return None if z is None else Fractional(np.clip(z[: len(x)], *box), math.nan, math.nan)


class Projections(Relaxation):
    """Feasibility first, as in a feasibility pump: every node is projected onto the rows."""

    name = "projection"

    def _root(self, start: Vector, box: Box) -> Fractional | None:
        """Once there is a point, LP steps first lead to where the objective is good."""
        problem = self._local.problem
        if self._sampler.pool.best:
            led = self._lp_steps(start, box, self._noise, tuned.lp_steps, tuned.lp_radius)
            start = start if led is None else led.x
        else:  # a product has no slope where its factors are zero, as they are with no start
            is_curved = problem.continuous & problem.is_in_a_nonlinear_term
            is_unset = is_curved & (start == problem.rounded(0 * start))
            length = np.minimum(1.0, (problem.upper - problem.lower) / 2)
            start = np.clip(start + is_unset * np.where(start < problem.upper, length, -length), *box)
        return _with_shortfall(self._local.projected(start, box, 3 * tuned.lp_steps))

    def node(self, x: Vector, box: Box) -> Fractional | None:
        return _with_shortfall(self._local.projected(x, box, tuned.lp_steps // 2))


class Interior(Relaxation):
    """Ipopt, first as a user would run it; or a conic solver."""

    name = "interior"

    def __init__(self, local: LocalSolver, sampler: Sampler, has_blocks: bool) -> None:
        super().__init__(local, sampler)
        self._has_blocks = has_blocks

    @property
    def start_seconds(self) -> float:
        """It beats LP steps to a point only where rows are curved."""
        traits = self._local.traits
        lps = traits.lp_seconds(4) if traits.problem.rows.nonlinear else super().start_seconds
        return tuned.nlp_start_seconds + traits.loading_seconds + lps

    @cached_property
    def first_root(self) -> Fractional | None:
        """From the user's start. If it stalls, it gives way to blocks."""
        local, gives_way = self._local, always if self._has_blocks else None
        end = local.optimum(self._sampler.start, local.problem.box, gives_way=gives_way, **local.patience())
        return _with_shortfall(end)

    def _root(self, start: Vector, box: Box) -> Fractional | None:
        return (
            self.first_root
            if self._roots == 1
            else _with_shortfall(self._local.optimum(start, box, self._noise))
        )

    def node(self, x: Vector, box: Box) -> Fractional | None:
        end = self._local.optimum(x, box, self._noise, is_warm=True, iterations=tuned.brief_iterations)
        return _with_shortfall(end)
