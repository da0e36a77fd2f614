"""The convex MINLP of one SCMIP step, on a back end that is loaded once."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector, finite
from pyomo_dc.algebra.feasibility import Feasibility
from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.backends.closed_form.least_squares import LeastSquares
from pyomo_dc.backends.closed_form.model import NotLeastSquares
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.protocol import EXACT_GAP, Outcome, Request, Verdict
from pyomo_dc.dc.program import DCProgram, Tangent
from pyomo_dc.nlp.repair import repaired
from pyomo_dc.proof.evidence import Listener, Solved
from pyomo_dc.reductions.reduction import Exactness
from pyomo_dc.runtime.clock import OutOfTime
from pyomo_dc.runtime.meter import Meter

_SHARE_BEFORE_SHARPENING = 0.97  # of the time that is left; Ipopt needs the rest


@dataclass(frozen=True)
class Effort:
    seconds: float = math.inf
    nodes: int | None = None
    gap: float = EXACT_GAP
    pauses_after: float = math.inf


class Subproblem:
    """Every verdict of a back end also goes to `proof`.

    If the choice of back end `is_automatic`, a step with no free integer is taken in closed form, or else
    `load` is given the problem without integrality.
    """

    def __init__(
        self,
        program: DCProgram,
        load: Callable[[Problem], Guard],
        evaluate: Evaluator,
        proof: Listener,
        meter: Meter,
        is_automatic: bool,
    ) -> None:
        self.program, self.evaluate, self.clock = program, evaluate, meter.clock
        self._load, self._proof, self._meter, self._is_automatic = load, proof, meter, is_automatic
        self._backends: dict[bool, tuple[Guard, Guard]] = {}

    @cached_property
    def least_squares(self) -> LeastSquares | None:
        """Of the objective over the hard rows."""
        program = self.program
        try:
            return LeastSquares(program.hard, program.objective.g, program.terms, self._meter)
        except NotLeastSquares:
            return None

    @property
    def has_closed_form(self) -> bool:
        return self._is_automatic and not self.program.soft_count and self.least_squares is not None

    def solve(
        self,
        tangent: Tangent,
        tau: Vector,
        box: Box,
        effort: Effort,
        start: Vector | None = None,
        bias: Vector | float = 0.0,
        ceiling: float = math.inf,
    ) -> Outcome:
        """Minimise g − ⟨y, x⟩ + ⟨bias, x⟩ and the penalties. A returned point meets the hard rows."""
        if (x := self._in_closed_form(tangent, box, start, bias)) is not None:
            return Outcome(Verdict.OPTIMAL, x)
        program, (backend, ipopt) = self.program, self._backends_for(box)
        request = Request(
            program.cost(tangent, tau, bias),
            *program.convex.padded_box(*box),
            seconds=min(effort.seconds, _SHARE_BEFORE_SHARPENING * self.clock.remaining),
            cuts=program.cuts(tangent, ceiling),
            start=None if start is None else finite(program.lift(start, tangent)),
            nodes=effort.nodes,
            gap=effort.gap,
            pauses_after=effort.pauses_after,
        )
        outcome = self._checked(backend, ipopt, request, tangent, tau)
        exactness = Exactness.EXACT if program.is_the_problem and not np.any(bias) else Exactness.RELAXATION
        if program.is_smoothed or ceiling < math.inf or not np.array_equal(box, program.problem.box):
            exactness |= Exactness.RESTRICTION
        self._proof.submit(Solved(program.convex, backend.name, outcome, exactness))
        return outcome

    def meets_hard_rows(self, x: Vector) -> bool:
        return bool(
            (self.evaluate.feasibility.violations(x, every_row=True)[self.program.is_hard] <= TOLERANCE).all()
        )

    def close(self) -> None:
        for solver in chain.from_iterable(self._backends.values()):
            solver.close()

    def _backends_for(self, box: Box) -> tuple[Guard, Guard]:
        """The back end, and Ipopt on the same problem."""
        convex = self.program.convex
        is_continuous = self._is_automatic and not (self.program.problem.integer & (box[0] < box[1])).any()
        if is_continuous not in self._backends:
            backend = self._load(replace(convex, integer=convex.integer & (not is_continuous)))
            self._backends[is_continuous] = backend, backend.ipopt()
        return self._backends[is_continuous]

    def _in_closed_form(
        self, tangent: Tangent, box: Box, start: Vector | None, bias: Vector | float
    ) -> Vector | None:
        """A closed form gives no bound, so a convex problem goes to the back end."""
        if self.program.is_the_problem or not self.has_closed_form:
            return None
        if (squares := self.least_squares) is None or not squares.is_exact_in(box):
            return None
        self.clock.check()
        slopes = -tangent.y
        slopes[: len(box[0])] += bias
        step = squares.minimise(slopes, np.zeros(len(box[0])) if start is None else start, box)
        is_exact = step.x is not None and step.verdict is Verdict.OPTIMAL and self.meets_hard_rows(step.x)
        return step.x if is_exact else None

    def _checked(
        self, backend: Guard, ipopt: Guard, request: Request, tangent: Tangent, tau: Vector
    ) -> Outcome:
        """In terms of x and of f's model, without the helper variables."""
        program, outcome = self.program, backend.solve(request)
        if outcome.x is None:
            return Outcome(outcome.verdict, None, outcome.bound - tangent.height)
        lifted = program.convex.rounded(outcome.x)
        x = lifted[: program.problem.size]
        # Branch and cut leaves continuous values off by the square root of its tolerance.
        is_blunt = request.gap <= TOLERANCE and not (program.convex.is_linear or backend.is_sharp)
        is_the_start = outcome.verdict is Verdict.LIMIT and _is_near(outcome.x, request.start)
        if (is_blunt and not is_the_start) or not self.meets_hard_rows(x):
            with suppress(OutOfTime):
                x = self._sharpened(
                    ipopt, x, request.with_fixed(program.convex.integer, lifted), tangent, tau
                )
        if not self.meets_hard_rows(x):
            x = self._projected(x, request)
        if not self.meets_hard_rows(x):
            return backend.note_failure("it returned an infeasible point")
        return Outcome(outcome.verdict, x, outcome.bound - tangent.height)

    def _projected(self, x: Vector, request: Request) -> Vector:
        """Onto the hard rows. Rounding an integer under a big M moves them, and Ipopt may fail at a kink."""
        size, problem = len(x), self.program.problem
        hard = problem.rows.select(np.flatnonzero(self.program.is_hard))
        in_the_box = replace(problem, rows=hard, lower=request.lower[:size], upper=request.upper[:size])
        return repaired(Feasibility(in_the_box), x)

    def _sharpened(self, ipopt: Guard, x: Vector, request: Request, tangent: Tangent, tau: Vector) -> Vector:
        """The subproblem's optimum for the integers of x, if Ipopt finds it."""
        program = self.program
        if program.problem.integer.all():
            return x
        lifted = ipopt.solve(request).x
        if lifted is None or not self.meets_hard_rows(sharp := lifted[: len(x)]):
            return x
        is_better = program.merit(sharp, tau, tangent) < program.merit(x, tau, tangent)
        return sharp if is_better or not self.meets_hard_rows(x) else x


def _is_near(x: Vector, start: Vector | None) -> bool:
    return start is not None and np.allclose(x, start, rtol=EXACT_GAP, atol=EXACT_GAP)
