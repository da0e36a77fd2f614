"""Frank–Wolfe on the continuous relaxation, under a shift that moves binaries from convex to concave.

Adding σ·Σ x·(1 − x) changes nothing at whole points. With σ < 0 it smooths the landscape, and with
σ > 0 it drives the binaries to their ends, so each stage starts in a good basin of the next.
"""

import numpy as np

from pyomo_dc.algebra.arrays import Vector, largest
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.backends.protocol import EXACT_GAP, Request
from pyomo_dc.dc.program import STEEPEST
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.steps import complete, integer_step
from pyomo_dc.search.rounding import rounded_up
from pyomo_dc.search.sampling import good_point, integrality_slope, log_uniform, random_point, typical_effect

_SHIFTS = (-1.0, -0.5, -0.25, -0.1, 0.0, 0.1, 0.3, 1.0)  # a run starts at any that is not above zero
_STRENGTHS = (0.03, 2.0)  # the unit of σ, in typical effects
_STEPS_PER_SHIFT, _STAGES_WITHOUT_BINARIES = 4, 4  # the method zigzags, so later steps gain little
_CHANCE_OF_A_FRESH_START, _WEIGHTS_OF_A_GOOD_POINT = 0.3, (0.3, 0.8)  # nearer, it would only return there
_REACH = 1e3  # times the size of x, along variables with no bound
_LP_SECONDS = 1.0


class FrankWolfe(Move):
    """Over linear rows: each step is a warm LP and a line search."""

    name = "relaxation"

    def suits(self) -> bool:
        problem = self.context.problem
        return not problem.rows.nonlinear and not problem.objective.is_affine

    def run(self, turn: Turn) -> None:
        context, problem, rng = self.context, self.context.problem, self.context.rng
        if (start := self._start()) is None:
            return
        x, strength = start, typical_effect(context, start) * log_uniform(rng, _STRENGTHS)
        shifts = _SHIFTS[rng.integers(_SHIFTS.index(0) + 1) :]
        for shift in shifts if (problem.binary & problem.free).any() else (0.0,) * _STAGES_WITHOUT_BINARIES:
            x = self._descend(x, shift * strength)
            if turn.is_overdue():
                break
        if largest(x - problem.rounded(x)) < TOLERANCE:
            complete(turn, x, start)
            return
        if context.pool.best is None:  # often enough for a first point, and far cheaper than a MILP
            complete(turn, rounded_up(context, x), start)
        complete(turn, integer_step(turn, x, bias=strength * integrality_slope(context, x)), start)

    def _start(self) -> Vector | None:
        """A mixture of random vertices, and often of a good point too."""
        context, rng, size = self.context, self.context.rng, self.context.problem.size
        downhill = self._vertex(self._slope(random_point(context)) * rng.uniform(0, 2, size))
        anywhere = self._vertex(rng.standard_normal(size))
        if downhill is None or anywhere is None:
            return None
        mixture = (downhill + anywhere) / 2
        if context.pool.best is None or rng.random() < _CHANCE_OF_A_FRESH_START:
            return mixture
        return mixture + rng.uniform(*_WEIGHTS_OF_A_GOOD_POINT) * (good_point(context).x - mixture)

    def _descend(self, x: Vector, shift: float) -> Vector:
        objective, binary = self.context.evaluate.objective, self.context.problem.binary
        for _ in range(_STEPS_PER_SHIFT):
            pull = shift * integrality_slope(self.context, x)
            slope = self._slope(x) + pull
            if (vertex := self._vertex(slope, x)) is None:
                break
            direction = vertex - x
            descent, here = float(slope @ direction), objective(x)
            if descent > -EXACT_GAP * (1 + abs(here)):
                break
            # The parabola through both ends with the slope at x: exact for a quadratic.
            rise = objective(vertex) - here + pull @ direction - shift * (direction[binary] ** 2).sum()
            x = x + direction * _lowest_on_parabola(descent, rise - descent)
        return x

    def _slope(self, x: Vector) -> Vector:
        return np.clip(np.nan_to_num(self.context.evaluate.objective.gradient(x)), -STEEPEST, STEEPEST)

    def _vertex(self, cost: Vector, near: Vector | None = None) -> Vector | None:
        context = self.context
        centre = good_point(context).x if near is None else near
        box = context.problem.finite_box(_REACH * (1 + largest(centre)), centre)
        return context.solvers.polytope.solve(Request(cost, *box, seconds=context.seconds(_LP_SECONDS))).x


def _lowest_on_parabola(slope: float, curvature: float) -> float:
    """The t in (0, 1] that minimises slope·t + curvature·t². Halfway if the far end is outside the domain."""
    if not np.isfinite(curvature):
        return 0.5
    return 1.0 if curvature <= -slope / 2 else -slope / (2 * curvature)
