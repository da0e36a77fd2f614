"""The envelopes of the nonlinear terms choose the integers, and finishing does the rest."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector, intersection
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.backends.highs import Highs
from pyomo_dc.backends.protocol import Backend, Emphasis, Outcome, Request, Verdict
from pyomo_dc.backends.scip import Scip
from pyomo_dc.dc.envelopes import Envelopes
from pyomo_dc.nlp.slp import Fractional
from pyomo_dc.search.context import Context
from pyomo_dc.search.local_solvers import local_optimum
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.dives import Dive
from pyomo_dc.search.moves.selection import integers_to_free
from pyomo_dc.search.moves.steps import complete
from pyomo_dc.search.rounding import Node, Rounding
from pyomo_dc.search.sampling import cost_noise, good_point, log_uniform
from pyomo_dc.search.stretch import Stretch

_HARMLESS_TERMS = 1000  # each gets a variable and about four rows, which must not dwarf the problem
_SECONDS_A_TERM = 6e-4  # beyond those: a third to write its rows, and the rest to solve them once
_ROOT_SECONDS, _NODE_SECONDS = 1.2, 0.3
_SECONDS, _NODES, _GAP = 0.6, 100, 0.005
_CHANCE_NEAR_A_MISS = 0.3
_RADII = (0.03, 1.0)  # times a variable's size
_FIRST_FREED, _WHEN_SOLVED, _WHEN_NOT = 0.5, 1.3, 0.7  # the share of the integers, and factors on it
_DEMANDED_GAIN = 1e-3  # relative


def _has_useful_envelopes(context: Context) -> bool:
    problem = context.problem
    if not (problem.discrete.any() and (problem.continuous.any() or problem.rows.nonlinear)):
        return False
    most = problem.size + len(problem.rows) + _HARMLESS_TERMS
    return 0 < context.nonlinear_terms <= most and not context.has_pieces


def _is_time_for_envelopes(context: Context) -> bool:
    """Many need time to spare. Over linear rows they also wait for a point, which others find sooner."""
    if (seconds := _SECONDS_A_TERM * (context.nonlinear_terms - _HARMLESS_TERMS)) <= 0:
        return True
    return seconds < context.clock.remaining and bool(context.problem.rows.nonlinear or context.pool.best)


class EnvelopeDive(Dive):
    """Every node is one warm LP. A conic problem is its own relaxation."""

    name = "envelope-dive"
    share = 1.5
    urgency = 1.5
    _DELAY_FOR_A_QP = 0.02
    _PACES = (0.05, 0.15, 0.25)

    def suits(self) -> bool:
        return _has_useful_envelopes(self.context)

    def is_ready(self) -> bool:
        return self._has_run or self.context.structure.is_conic or _is_time_for_envelopes(self.context)

    def present_delay(self) -> float:
        """Over linear rows a plain dive is as sure of a point. But its tangents keep concave costs shut."""
        problem = self.context.problem
        return 0.0 if problem.rows.nonlinear or problem.objective.nodes else self._DELAY_FOR_A_QP

    def _begin(self, turn: Turn, start: Vector, box: Box) -> Rounding | None:
        context = self.context
        noise = cost_noise(context, start)

        def relax(x: Vector, box: Box, seconds: float = _NODE_SECONDS) -> Fractional | None:
            if context.structure.is_conic:
                return local_optimum(context, x, box, noise, seconds=context.seconds(_ROOT_SECONDS))
            lp = context.solvers.envelopes
            lower, upper = intersection(lp.problem.padded_box(*box), lp.problem.box)
            cost = np.pad(noise, (0, len(lower) - len(noise)))
            z = lp.solve(Request(cost, lower, np.maximum(lower, upper), context.seconds(seconds))).x
            return None if z is None else Fractional(np.clip(z[: len(x)], *box), math.nan, math.nan)

        root = relax(start, box, _ROOT_SECONDS)
        return root and Rounding(context, Node(root, box), relax, context.rng.choice(self._PACES))


class EnvelopeMilp(Move):
    """Over a box around a good point, where envelopes are tight; with no point, over the whole box."""

    name = "envelope"
    urgency = 2.0
    delay = 0.02

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._freed, self._stretch = _FIRST_FREED, Stretch(context.pool)
        self._has_run = False

    def suits(self) -> bool:
        return _has_useful_envelopes(self.context) and not self.context.structure.is_convex

    def is_ready(self) -> bool:
        return _is_time_for_envelopes(self.context)

    def run(self, turn: Turn) -> None:
        pool, rng = self.context.pool, self.context.rng
        may_be_local = self._has_run and pool.leader is not None and rng.random() < _CHANCE_NEAR_A_MISS
        x = (self._locally() if pool.best or may_be_local else self._in_the_whole_box()).x
        self._has_run = True
        if x is not None:
            complete(turn, x := x[: self.context.problem.size], x)

    def _in_the_whole_box(self) -> Outcome:
        """SCIP's root has more ways to a first point than HiGHS's."""
        outcome = self._solve(Scip, self.context.problem)
        self._stretch.note(is_too_short=outcome.verdict is Verdict.LIMIT and outcome.x is None)
        return outcome

    def _locally(self) -> Outcome:
        (lower, upper), best = self._near_a_good_point(), self.context.pool.best
        cutoff = math.inf if best is None else best.objective - _DEMANDED_GAIN * abs(best.objective)
        outcome = self._solve(Highs, replace(self.context.problem, lower=lower, upper=upper), cutoff)
        factor = _WHEN_NOT if outcome.verdict is Verdict.LIMIT else _WHEN_SOLVED
        self._freed = min(factor * self._freed, 1.0)
        return outcome

    def _solve(self, kind: type[Backend], problem: Problem, cutoff: float = math.inf) -> Outcome:
        context, stretch = self.context, 1.0 if self.context.pool.best else self._stretch.factor
        relaxed = Envelopes(problem, context.clock).problem
        seconds, nodes = context.seconds(_SECONDS) * stretch, round(_NODES * stretch)
        request = Request(np.zeros(relaxed.size), *relaxed.box, seconds, nodes=nodes, gap=_GAP, cutoff=cutoff)
        with closing(context.new_milp(kind, relaxed, Emphasis.SPEED)) as milp:
            return milp.solve(request)

    def _near_a_good_point(self) -> Box:
        context, problem, base = self.context, self.context.problem, good_point(self.context)
        freed = integers_to_free(context, base, math.ceil(self._freed * problem.discrete.sum()))
        box = problem.box_fixing(problem.discrete & ~freed, base.x)
        # A variable at a bound may be switched off, and must be free to open.
        is_held = problem.is_in_a_nonlinear_term & ~problem.binary & (problem.lower < base.x - TOLERANCE)
        reach = np.where(is_held, np.abs(base.x) * log_uniform(context.rng, _RADII), np.inf)
        reach = np.where(problem.integer, np.ceil(reach), reach)
        near = intersection(box, (base.x - reach, base.x + reach))
        return context.propagator.tighten(*near) or context.propagator.tighten(*box) or problem.box
