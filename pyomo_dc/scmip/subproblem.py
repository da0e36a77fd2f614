"""The convex MINLP of one SCMIP step, on a back end that is loaded once."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector
from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.protocol import EXACT_GAP, Outcome, Request
from pyomo_dc.dc.program import DCProgram, Tangent
from pyomo_dc.proof.evidence import Listener, Solved
from pyomo_dc.reductions.reduction import Exactness
from pyomo_dc.runtime.clock import OutOfTime

_SHARE_BEFORE_SHARPENING = 0.97  # of the time that is left; Ipopt needs the rest


@dataclass(frozen=True)
class Effort:
    seconds: float = math.inf
    nodes: int | None = None
    gap: float = EXACT_GAP


class Subproblem:
    """Every verdict of the back end also goes to `proof`."""

    def __init__(self, program: DCProgram, backend: Guard, evaluate: Evaluator, proof: Listener) -> None:
        self.program, self.evaluate, self.clock = program, evaluate, backend.clock
        self._backend, self._ipopt, self._proof = backend, backend.ipopt(), proof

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
        program = self.program
        request = Request(
            program.cost(tangent._replace(y=tangent.y - bias), tau),
            *program.convex.padded_box(*box),
            seconds=min(effort.seconds, _SHARE_BEFORE_SHARPENING * self.clock.remaining),
            cuts=program.cuts(tangent, ceiling),
            start=None if start is None else program.lift(start, tangent),
            nodes=effort.nodes,
            gap=effort.gap,
        )
        outcome = self._checked(self._backend.solve(request), request, tangent, tau)
        exactness = Exactness.EXACT if program.is_the_problem and not np.any(bias) else Exactness.RELAXATION
        if program.is_smoothed or ceiling < math.inf or not np.array_equal(box, program.problem.box):
            exactness |= Exactness.RESTRICTION
        self._proof.submit(Solved(program.convex, self._backend.name, outcome, exactness))
        return outcome

    def meets_hard_rows(self, x: Vector) -> bool:
        return bool(
            (self.evaluate.feasibility.violations(x, every_row=True)[self.program.is_hard] <= TOLERANCE).all()
        )

    def close(self) -> None:
        self._backend.close()
        self._ipopt.close()

    def _checked(self, outcome: Outcome, request: Request, tangent: Tangent, tau: Vector) -> Outcome:
        """In terms of x and of f's model, without the helper variables."""
        program = self.program
        if outcome.x is None:
            return Outcome(outcome.verdict, None, outcome.bound - tangent.height)
        lifted = program.convex.rounded(outcome.x)
        x = lifted[: program.problem.size]
        # Branch and cut leaves continuous values off by the square root of its tolerance.
        if not self.meets_hard_rows(x) or (request.gap <= TOLERANCE and not program.convex.is_linear):
            with suppress(OutOfTime):
                x = self._sharpened(x, request.with_fixed(program.convex.integer, lifted), tangent, tau)
        if not self.meets_hard_rows(x):
            return self._backend.note_failure("it returned an infeasible point")
        return Outcome(outcome.verdict, x, outcome.bound - tangent.height)

    def _sharpened(self, x: Vector, request: Request, tangent: Tangent, tau: Vector) -> Vector:
        """The subproblem's optimum for the integers of x, if Ipopt finds it."""
        program = self.program
        if program.problem.integer.all():
            return x
        lifted = self._ipopt.solve(request).x
        if lifted is None or not self.meets_hard_rows(sharp := lifted[: len(x)]):
            return x
        is_better = program.merit(sharp, tau, tangent) < program.merit(x, tau, tangent)
        return sharp if is_better or not self.meets_hard_rows(x) else x
