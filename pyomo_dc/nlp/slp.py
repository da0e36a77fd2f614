"""Sequential linear programming: SCMIP with everything linearised and no integrality, on a warm LP."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector, intersection, largest
from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.backends.free_part import SLIVER
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.protocol import Request, Verdict
from pyomo_dc.dc.penalty import Penalty, natural_tau
from pyomo_dc.dc.program import DCProgram, Tangent
from pyomo_dc.dc.trust_region import TrustRegion

_LOG_TAU_FACTOR = (1.0, 2.5)  # well above a multiplier, as few steps are left for raising it
_TAU_GROWTH = 1.6  # gentler than a descent's, since here a small trust region too leaves rows unmet
_LONGEST_MOVE = 1e6  # times a variable's size; it keeps every LP bounded
_LARGEST_COST = 1e6  # beyond which HiGHS loses accuracy
_LEAST_SECONDS, _SECONDS_A_ROW = 0.5, 5e-4  # on wild tangents the simplex method can cycle
_RADIUS_TO_REACH_THE_ROWS = 1e3
_NO_MOVE, _NO_SLOPE = 1e-9, 1e-5  # less than any trust region allows; a relative gain over a move of one
_FLAT = 1e-4  # a relative change in the objective that is not worth another step
_WHEN_FLAT = 0.5  # the factor on the trust region, whose square bounds what the rows still lack
_PROGRESS, _SETBACKS_ALLOWED = 0.9, 5  # a shortfall that falls more slowly than this will not vanish
_STEPS_AHEAD = 2.0  # as steps shrink, all that follow gain about as much as so many of the last
_NEGLIGIBLE_SHORTFALL, _BLOCKING_SHARE = 1e-4, 0.1  # the share is of the true violation


class Fractional(NamedTuple):
    """A point whose integers need not be whole."""

    x: Vector
    objective: float
    violation: float
    shortfall: float = 0.0  # the violation that even the last step's linear model could not remove
    is_stationary: bool = False  # the last step found no way down

    @staticmethod
    def at(x: Vector, evaluate: Evaluator, shortfall: float = 0.0) -> "Fractional":
        return Fractional(x, evaluate.objective_at_worst(x), evaluate.violation(x), shortfall)

    @property
    def is_blocked(self) -> bool:
        return self.shortfall > max(_NEGLIGIBLE_SHORTFALL, _BLOCKING_SHARE * self.violation)

    def is_stuck_beyond(self, other: "Fractional") -> bool:
        return self.shortfall > _NEGLIGIBLE_SHORTFALL + 2 * other.shortfall


class SequentialLP:
    """Every step is taken, as curved equalities would make a monotone descent crawl."""

    def __init__(self, program: DCProgram, lp: Guard, evaluate: Evaluator) -> None:
        self._program, self._lp, self._evaluate = program, lp, evaluate
        self._seconds = max(_LEAST_SECONDS, _SECONDS_A_ROW * len(program.problem.rows))
        self.has_timed_out = False  # the last LP

    def descend(
        self,
        x: Vector,
        box: Box,
        rng: np.random.Generator,
        bias: Vector | float = 0.0,
        *,
        steps: int,
        radius: float,
        tau_factor: float | None = None,
        is_overdue: Callable[[], bool] = bool,
        cutoff: float = math.inf,
    ) -> Fractional | None:
        """None if the linear rows leave the box empty. `radius` is a share of each variable's scale.

        At a feasible point, it gives up if the objective moves too slowly to reach the `cutoff`.
        """
        program, x = self._program, np.clip(x, *box)
        region, free = self._region(x, box, radius), box[1] - box[0] > SLIVER
        penalty, reached, setbacks, last_gain = None, None, 0, math.inf
        for _ in range(steps):
            if (tangent := program.tangent(x, rng)) is None:
                break
            if penalty is None:
                factor = tau_factor or 10 ** rng.uniform(*_LOG_TAU_FACTOR)
                penalty = Penalty(natural_tau(program, x, tangent, free) * factor, _TAU_GROWTH)
            elif reached and reached.shortfall:  # a row that flattens, as 1/x does, outruns a steady growth
                penalty.raise_to(natural_tau(program, x, tangent, free) * factor)
            tangent = tangent._replace(y=tangent.y - bias)
            step = self._step(x, tangent, penalty.tau, region)
            is_off_the_rows = step is None and reached is None and not self.has_timed_out
            if is_off_the_rows and radius < _RADIUS_TO_REACH_THE_ROWS:
                step = self._step(x, tangent, penalty.tau, self._region(x, box, _RADIUS_TO_REACH_THE_ROWS))
            if step is None:
                break
            unmet = program.violations(step, tangent)
            new = Fractional.at(step, self._evaluate, float(unmet.sum()))
            if not math.isfinite(new.objective + new.violation):  # it left a function's domain
                region.shrink(x, step)
                x = (x + step) / 2
                continue
            penalty.raise_where(unmet)
            is_flat = reached is not None and math.isclose(
                new.objective, reached.objective, rel_tol=_FLAT, abs_tol=TOLERANCE / 10
            )
            setbacks = setbacks + 1 if reached and new.shortfall > _PROGRESS * reached.shortfall > 0 else 0
            region.adapt(step - x)
            if is_flat and not new.shortfall:
                region.narrow(_WHEN_FLAT)
            gain, length = (
                abs(new.objective - (reached.objective if reached else math.inf)),
                largest(step - x),
            )
            is_stationary = length < _NO_MOVE or gain < _NO_SLOPE * abs(new.objective) * min(length, 1.0)
            is_hopeless = new.objective - _STEPS_AHEAD * max(gain, last_gain) > cutoff
            x, reached, last_gain = step, new._replace(is_stationary=is_stationary), gain
            if (
                ((is_flat or is_hopeless) and new.violation < TOLERANCE)
                or setbacks > _SETBACKS_ALLOWED
                or program.is_the_problem
                or is_overdue()
            ):
                break
        return reached

    def _region(self, x: Vector, box: Box, radius: float) -> TrustRegion:
        region = TrustRegion(self._program.problem, box, self._program.linearised)
        region.set_radius(x, radius)
        return region

    def _step(self, x: Vector, tangent: Tangent, tau: Vector, region: TrustRegion) -> Vector | None:
        program, far = self._program, _LONGEST_MOVE * (1 + np.abs(x))
        box, cost = intersection(region.around(x), (x - far, x + far)), program.cost(tangent, tau)
        cost /= max(1.0, largest(cost) / _LARGEST_COST)
        request = Request(cost, *program.convex.padded_box(*box), self._seconds, program.cuts(tangent))
        outcome = self._lp.solve(request)
        self.has_timed_out = outcome.verdict is Verdict.LIMIT
        return None if outcome.x is None else np.clip(outcome.x[: program.problem.size], *box)
