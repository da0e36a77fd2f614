"""Relax, round, solve: a point for two NLP solves, and each further one for one more."""

from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.search.construction.feedback import Feedback, Rounder
from pyomo_dc.search.construction.relaxations import Interior
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.structure.chains import ChainOrder


class RelaxAndRound(Move):
    """It shares the root of Ipopt's first dive. If it `is_first`, it comes before the other moves."""

    name = "rounding"

    def __init__(
        self,
        interior: Interior,
        chain: ChainOrder | None,
        is_first: bool,
        sampler: Sampler,
        local: LocalSolver,
    ) -> None:
        self.kind = Kind.STRUCTURE if is_first else Kind.CONSTRUCTION
        self._interior, self._chain, self._sampler, self._local = interior, chain, sampler, local
        self.start_seconds, self._runs, self._has_a_root = interior.start_seconds, 0, True
        self._tried: set[bytes] = set()
        self._points = 0

    def is_ready(self) -> bool:
        return self._has_a_root and self._runs < tuned.roundings * (1 + self._points)

    def is_urgent(self) -> bool:
        return self.kind is Kind.STRUCTURE and not self._points and self._runs < tuned.urgent_roundings

    def run(self) -> Work:
        local, problem = self._local, self._local.problem
        if (root := self._interior.first_root) is None or root.is_blocked:
            self._has_a_root = False
            return
        yield
        threshold, has_feedback = self._next_rule()
        x = Rounder(problem, root.x, np.broadcast_to(threshold, problem.size)).rounded(
            self._feedback if has_feedback else None
        )
        if (key := x[problem.discrete].tobytes()) not in self._tried:
            self._tried.add(key)
            best = local.results.pool.best
            point = local.polish(x)
            self._points += point is not None and point.is_feasible and point.beats(best)
        self._runs += 1

    def _next_rule(self) -> tuple[Vector | float, bool]:
        """With no chain it first rounds up, as opening an on/off variable seldom breaks a row."""
        sampler, has_a_chain = self._sampler, self._chain is not None
        rules = [(threshold, False) for threshold in tuned.thresholds]
        rules = [(0.5, True), *reversed(rules)] if has_a_chain else rules
        if self._runs < len(rules):
            return rules[self._runs]
        dither = sampler.rng.uniform(-1, 1, sampler.problem.size) * sampler.rng.uniform(0, 0.2)
        return sampler.rng.uniform(0.2, 0.7) + dither, has_a_chain and sampler.chance(0.75)

    @cached_property
    def _feedback(self) -> Feedback:
        assert self._chain is not None and self._interior.first_root is not None
        return Feedback(self._local.evaluate, self._interior.first_root.x, self._chain)
