"""Large neighbourhood search: most integers are fixed at a good point, and the rest is solved."""

import math
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Box, intersection
from pyomo_dc.algebra.points import Point
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.lifted import solve_lifted
from pyomo_dc.backends.protocol import Emphasis, Request, Verdict
from pyomo_dc.search.context import Context
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.selection import integers_to_free
from pyomo_dc.search.moves.steps import complete, descend, integer_step
from pyomo_dc.search.sampling import good_point, random_point

_FEWEST_FREED, _MOST_FREED_AT_FIRST, _SHARE_FREED_AT_FIRST = 2, 30, 0.25  # what SCIP usually solves at once
_WHEN_SOLVED, _WHEN_NOT = 1.25, 0.75  # factors on the size, which settles where about half get solved
_CHANCE_OF_NARROW_RANGES, _NARROW_RANGE = 0.5, 0.1  # they tighten the relaxation of every product
_SECONDS, _NODES, _GAP = 0.4, 200, 1e-3  # several small neighbourhoods beat one large
_DEMANDED_GAIN = 1e-5  # relative: enough to cut the base point off
_FARTHEST_TANGENT, _DESCENT_STEPS = 0.6, 2  # under convex_only; a share of the way to a random point


class Neighbourhood(Move):
    name = "neighbourhood"
    share = 2.0
    delay = 0.03
    needs_a_point = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._integers = int(context.problem.discrete.sum())
        self._size = float(
            np.clip(_SHARE_FREED_AT_FIRST * self._integers, _FEWEST_FREED, _MOST_FREED_AT_FIRST)
        )

    def suits(self) -> bool:
        return self._integers > _FEWEST_FREED

    def run(self, turn: Turn) -> None:
        context, problem = self.context, self.context.problem
        base = good_point(context)
        box = problem.box_fixing(
            problem.discrete & ~integers_to_free(context, base, round(self._size)), base.x
        )
        if context.rng.random() < _CHANCE_OF_NARROW_RANGES:
            reach = np.where(problem.integer, 1 + np.floor(_NARROW_RANGE * np.abs(base.x)), np.inf)
            box = intersection(box, (base.x - reach, base.x + reach))
        is_solved = (self._descend_within if context.task.convex_only else self._solve)(turn, base, box)
        size = self._size * (_WHEN_SOLVED if is_solved else _WHEN_NOT)
        self._size = float(np.clip(size, _FEWEST_FREED, self._integers))

    def _solve(self, turn: Turn, base: Point, box: Box) -> bool:
        context = self.context
        cutoff = base.objective - _DEMANDED_GAIN * abs(base.objective) if base.is_feasible else math.inf
        request = Request(
            np.zeros(len(base.x)), *box, context.seconds(_SECONDS), nodes=_NODES, gap=_GAP, cutoff=cutoff
        )
        outcome = solve_lifted(context.solvers.epigraph, self._scip, request)
        if outcome.x is not None and context.evaluate(outcome.x).objective < cutoff:
            complete(turn, outcome.x, base.x)
        return outcome.verdict in (Verdict.OPTIMAL, Verdict.INFEASIBLE)

    def _descend_within(self, turn: Turn, base: Point, box: Box) -> bool:
        """Without SCIP's spatial search: a descent from a random tangent inside the box."""
        context = self.context
        at = np.clip(
            base.x + context.rng.uniform(0, _FARTHEST_TANGENT) * (random_point(context) - base.x), *box
        )
        point = complete(turn, integer_step(turn, at, box), base.x)
        return point is not None and not base.beats(descend(turn, point.x, _DESCENT_STEPS, box))

    @cached_property
    def _scip(self) -> Guard:
        return self.context.solvers.new_spatial(Emphasis.SPEED)
