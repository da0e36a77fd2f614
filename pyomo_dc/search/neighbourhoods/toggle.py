"""The smallest neighbourhood of a mixed problem, with no MIP: change a few integers, and finish the point."""

from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, Vector, finite, sum_by
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.algebra.problem import TOLERANCE, Rows
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.finishing import Finisher

_DRAWS, _SECONDS_A_DRAW = 10, 5e-4  # for one trial, before its base counts as a local optimum; for the meter
_HARMLESS = 0.05  # of the harm that a typical saving does to the rows; less raises the odds no further
_RECOVERY = 0.1  # of the odds, in a pass over all integers
_MOST_REPAIRS = 4  # for each step; enough to exchange two assignments


class _Steps:
    """What moving one variable by one does to linear rows. Arrays have a line for down and one for up."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._entries = rows, rows.matrix.tocoo()

    def hold(self, x: Vector) -> bool:
        return bool((self._excess(self._rows.matrix @ x, slice(None)) <= TOLERANCE).all())

    def effects(self, x: Vector) -> tuple[Vector, Mask]:
        """The change in the total violation, and whether some row is nearer to holding."""
        entries = self._entries
        values = (self._rows.matrix @ x)[entries.row]
        before = self._excess(values, entries.row)
        changes = [self._excess(values + step * entries.data, entries.row) - before for step in (-1, 1)]
        total = np.array([sum_by(entries.col, change, len(x)) for change in changes])
        helped = np.array([sum_by(entries.col, (change < 0).astype(float), len(x)) for change in changes])
        return total, helped > 0

    def _excess(self, values: Vector, rows: Indices | slice) -> Vector:
        return np.abs(values - np.clip(values, self._rows.lower[rows], self._rows.upper[rows]))


class Toggle(Move):
    """Opens, closes or exchanges. While that gains, it changes twice as many, or goes twice as far."""

    kind, name = Kind.NEIGHBOURHOOD, "toggle"

    def __init__(self, finisher: Finisher, sampler: Sampler, meter: Meter) -> None:
        self._finish, self._sampler = finisher, sampler
        self._problem, self._rng = sampler.problem, sampler.rng
        self._odds = np.ones((2, self._problem.size))  # from the record of each step, down and up
        self._tried: set[int] = set()
        self._base: Point | None = None
        self._last_best: Point | None = None
        self._count, self._meter = 1, meter
        self._stride: Vector | float = 0.0  # of the last trial, if it gained

    def is_ready(self) -> bool:
        return self._sampler.pool.best is not None

    def run(self) -> Work:
        """Trials are finished roughly. Once they stop gaining, the best is finished in full."""
        pool, winner, losses = self._sampler.pool, None, 0
        while (losses := losses + 1) <= tuned.trials:
            if (best := pool.points[0]) is not self._last_best:
                self._base = self._last_best = best
            self._base = self._try_near(self._base or self._sampler.good_point())
            if gains(best.objective, pool.points[0].objective, tuned.least_gain):
                winner, losses = pool.best, 0
            yield
        if winner is pool.best:
            self._finish(pool.points[0].x)

    def _try_near(self, base: Point) -> Point | None:
        """The better of the base and one new neighbour; None if there is none."""
        if (x := self._next_trial(base.x)) is None:
            return None
        if (trial := self._finish.roughly(x, base.objective)) is not None and trial.beats(base):
            self._count, self._stride = 2 * self._count, trial.x - base.x
            return trial
        if self._count == 1:
            steps = np.array([x < base.x, x > base.x]) & self._problem.discrete
            self._odds += (1 - self._odds) * _RECOVERY / self._problem.discrete.sum()
            self._odds[steps] *= tuned.odds_after_a_loss ** (1 if trial and trial.is_feasible else 2)
        self._count = max(self._count // 4, 1)
        return base

    def _next_trial(self, base: Vector) -> Vector | None:
        """On along the last gain where the bounds allow, as single steps would crawl over a wide range."""
        problem, stride, self._stride = self._problem, self._stride, 0.0
        onwards = problem.rounded(base + 2 * stride * problem.discrete)
        return self._new_neighbour(base) if np.array_equal(onwards, base) else onwards

    def _new_neighbour(self, base: Vector) -> Vector | None:
        discrete = self._problem.discrete
        self._tried.add(hash(base[discrete].tobytes()))
        odds = self._odds * self._promise(base) * self._possible_steps(base)
        for _ in range(_DRAWS):
            self._meter.charge(_SECONDS_A_DRAW)
            # The largest of these keys are a draw without replacement, in proportion to the odds.
            keys = odds / self._rng.exponential(size=odds.shape)
            steps = np.argsort(-keys, axis=None)[: min(self._count, np.count_nonzero(odds))]
            if len(steps) == 1 and self._sampler.chance():  # one plant can often close only if another opens
                steps = np.append(steps, self._opposite_of(steps[0], base))
            x = self._repaired(_stepped(base, steps), base)
            if x is not None and (key := hash(x[discrete].tobytes())) not in self._tried:
                self._tried.add(key)
                return x
            self._count = max(self._count // 2, 1)
        return None

    def _opposite_of(self, step: int, x: Vector) -> Indices:
        """A step the other way, mostly on a variable that is few rows away. Empty if there is none."""
        is_up, j = divmod(step, len(x))
        nearness = self._sampler.traits.nearness(self._problem.mask({j}).astype(float))
        odds = nearness * self._possible_steps(x)[1 - is_up]
        odds[j] = 0.0
        partner = np.argmax(odds / self._rng.exponential(size=len(x)), keepdims=True)
        return (1 - is_up) * len(x) + partner[odds[partner] > 0]

    def _promise(self, x: Vector) -> Vector:
        """Higher for steps that save, and the more so the less they break, as in closing an idle plant."""
        slope = finite(self._sampler.traits.evaluate.objective.gradient(x))
        saves = np.array([slope > 0, slope < 0]) & self._possible_steps(x)
        harm = np.maximum(self._on_linear_rows.effects(x)[0], 0.0)
        typical = max(harm[saves].mean(), TOLERANCE) if saves.any() else 1.0
        return np.where(saves, np.maximum(tuned.odds_of_a_saving / (_HARMLESS + harm / typical), 1.0), 1.0)

    def _repaired(self, x: Vector, base: Vector) -> Vector | None:
        """With other integers stepped until the rows of integers alone hold."""
        for _ in range(_MOST_REPAIRS * self._count):
            if self._on_integer_rows.hold(x):
                return x
            harm, helps = self._on_integer_rows.effects(x)
            if not (helps := helps & self._possible_steps(x) & (x == base)).any():
                break
            least = helps & (harm <= harm[helps].min() + TOLERANCE)
            x = _stepped(x, self._rng.choice(np.flatnonzero(least), 1))
        return None

    def _possible_steps(self, x: Vector) -> Mask:
        problem = self._problem
        return np.array([x > problem.lower, x < problem.upper]) & problem.discrete

    @cached_property
    def _on_linear_rows(self) -> _Steps:
        return _Steps(self._problem.rows.linear_only())

    @cached_property
    def _on_integer_rows(self) -> _Steps:
        problem = self._problem
        linear = problem.rows.linear_only()
        return _Steps(linear.select(np.flatnonzero(abs(linear.matrix) @ problem.continuous == 0)))


def _stepped(x: Vector, steps: Indices) -> Vector:
    """`steps` are flat positions in an array with a line for down and one for up."""
    is_up, columns = np.divmod(steps, len(x))
    return x + sum_by(columns, 2.0 * is_up - 1, len(x))
