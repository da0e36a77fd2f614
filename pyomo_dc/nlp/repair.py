"""Moving a nearly feasible point onto its rows, by Newton's method with the least change."""

from collections.abc import Callable
from itertools import islice

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from pyomo_dc.algebra.arrays import Mask, Vector, finite
from pyomo_dc.algebra.feasibility import Feasibility
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.nlp.levenberg_marquardt import Fit, Step, iterates

_MOST_STEPS = 12  # a few converge; the others find which rows and bounds are active
_NOISE = 1e-4  # of the allowance: below this, a step that does not halve the violation is the last
_DAMPING = 1e-13  # keeps the system regular where rows repeat each other


def repaired(
    feasibility: Feasibility,
    x: Vector,
    fixed: Mask | bool = False,
    is_overdue: Callable[[], bool] = bool,
    enough: float = 0.0,
) -> Vector:
    """A point near x with the same integers, on the rows to rounding error if it can be. Never worse.

    It is close `enough` at this share of what the rule allows.
    """
    violation = _Violation(feasibility, x, fixed)
    best = Fit(x, violation.at(x))
    for fit, _ in islice(iterates(violation, x, _DAMPING), _MOST_STEPS):
        is_noise = best.loss / 2 < fit.loss < _NOISE
        best = min(best, fit, key=lambda other: other.loss)
        if is_noise or best.loss <= enough or is_overdue():
            break
    return best.x


class _Violation:
    """The largest excess over what the rule allows, with steps that take rows and bounds up as they bind."""

    def __init__(self, feasibility: Feasibility, x: Vector, fixed: Mask | bool) -> None:
        self._feasibility, self._problem, rows = feasibility, feasibility.problem, feasibility.problem.rows
        self._allowance = np.maximum(feasibility.allowance(x), np.finfo(float).tiny ** 0.5)
        self._movable, self._active = (
            self._problem.continuous & np.logical_not(fixed),
            rows.lower == rows.upper,
        )
        self._is_clipped = np.zeros(len(x), dtype=bool)

    def at(self, x: Vector) -> float:
        return float((self._feasibility.excess_beyond_rounding(x) / self._allowance).max(initial=0.0))

    def fitted(self, x: Vector) -> Fit:
        inside = np.clip(x, *self._problem.box)
        self._is_clipped = inside != x
        return Fit(inside, self.at(inside))

    def step(self, x: Vector, damping: float) -> Step | None:
        """Newton's step, which is taken even at a loss. So the damping stays at its least."""
        self._movable &= ~self._is_clipped
        if not (0 < (loss := self.at(x)) < np.inf and self._movable.any()):
            return None
        values, rows = self._feasibility.values(x), self._problem.rows
        shortfall = np.clip(values, rows.lower, rows.upper) - values
        self._active |= shortfall != 0
        return Step(
            _newton_step(self._feasibility, x, shortfall, self._active, self._movable), loss, 0.0, True
        )


def _newton_step(
    feasibility: Feasibility, x: Vector, shortfall: Vector, active: Mask, movable: Mask
) -> Vector:
    """Variables move in proportion to their size, and those at a bound only if nothing else helps."""
    problem, size = feasibility.problem, feasibility.sizes(x)
    room = np.minimum(x - problem.lower, problem.upper - x)
    weights = np.clip(room, TOLERANCE**0.5 * size, size) * movable
    slopes = feasibility.values.jacobian(x)[active]
    slopes.data = finite(slopes.data) * weights[slopes.indices]
    norms = np.sqrt(slopes.power(2).sum(axis=1))
    scale = np.divide(1.0, norms, out=np.zeros(len(norms)), where=norms > 0)
    slopes = csr_array(diags_array(scale) @ slopes)
    system = block_array(
        [[eye_array(len(x)), slopes.T], [slopes, -_DAMPING * eye_array(len(scale))]], format="csc"
    )
    try:
        solution = splu(system).solve(np.concatenate([np.zeros(len(x)), scale * shortfall[active]]))
    except RuntimeError:  # singular after all
        return np.zeros(len(x))
    return finite(solution[: len(x)]) * weights
