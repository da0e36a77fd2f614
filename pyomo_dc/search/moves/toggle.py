"""Local search on the integers of a mixed problem, with no MIP: change a few, and finish the point."""

from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, Vector, finite, sum_by
from pyomo_dc.algebra.points import Point, gains
from pyomo_dc.algebra.problem import TOLERANCE, Rows
from pyomo_dc.search.context import Context
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.selection import spread
from pyomo_dc.search.sampling import good_point

_MOST_LOSSES, _CLEAR_GAIN = 20, 1e-4  # so many trials without such a relative gain end a turn
_SLOW_LOSSES = 2  # after a gain, which may each take a whole turn: the first is mostly a batch too large
_MOST_RENEWALS = 30  # of a turn, by such gains: along a ray they never end
_DRAWS = 10  # for one trial, before its base counts as a local optimum
_SECONDS_A_DRAW = 5e-4  # for the meter
_ODDS_OF_A_SAVING = 4.0  # of a step that lowers the objective while nothing else moves, if it is typical
_HARMLESS = 0.05  # of the harm that a typical saving does to the rows; less raises the odds no further
_ODDS_AFTER_A_LOSS, _ODDS_AFTER_NO_POINT, _RECOVERY = 0.3, 0.1, 0.1  # the last is in a pass over all
_CHANCE_OF_A_SWAP = 0.5  # for a single step: one plant can often close only if another opens
_MOST_REPAIRS = 4  # for each step; enough to exchange two assignments
_LEAST_SHARE, _MEMORY = 0.1, 0.85  # the share follows how often recent trials were feasible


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
        return total, np.array(
            [sum_by(entries.col, (change < 0).astype(float), len(x)) > 0 for change in changes]
        )

    def _excess(self, values: Vector, rows: Indices | slice) -> Vector:
        return np.abs(values - np.clip(values, self._rows.lower[rows], self._rows.upper[rows]))


class Toggle(Move):
    """Opens, closes or exchanges. While that gains, it changes twice as many, or goes twice as far."""

    name = "toggle"
    share = 2.0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._odds = np.ones((2, context.problem.size))  # from the record of each step, down and up
        self._tried: set[int] = set()
        self._base: Point | None = None
        self._last_best: Point | None = None
        self._count, self._feasible_share = 1, 1.0
        self._stride: Vector | float = 0.0  # of the last trial, if it gained

    def suits(self) -> bool:
        """`tabu` and `exchange` are far quicker where they apply."""
        context, problem = self.context, self.context.problem
        is_mixed = problem.discrete.any() and problem.continuous.any()
        return bool(is_mixed) and not context.has_cheap_steps and context.integer_model is None

    def is_ready(self) -> bool:
        return self.context.pool.best is not None

    def present_share(self) -> float:
        return self.share * max(self._feasible_share, _LEAST_SHARE)

    def run(self, turn: Turn) -> None:
        pool, losses, wins = self.context.pool, 0, 0
        while losses < _MOST_LOSSES and not turn.is_overdue():
            if (best := pool.points[0]) is not self._last_best:
                self._base = self._last_best = best
            self._base, losses = self._try_near(turn, self._base or good_point(self.context)), losses + 1
            if gains(best.objective, pool.points[0].objective, _CLEAR_GAIN):
                losses, wins = 0, wins + 1
            if 0 < wins <= _MOST_RENEWALS and losses <= _SLOW_LOSSES:
                turn.renew()
        if wins:
            turn.finish(pool.points[0].x)

    def _try_near(self, turn: Turn, base: Point) -> Point | None:
        """The better of the base and one new neighbour; None if there is none."""
        discrete = self.context.problem.discrete
        if (x := self._next_trial(base.x)) is None:
            return None
        trial = turn.finisher.roughly(turn.name, x, base.objective, turn.is_overdue)
        is_feasible = trial is not None and trial.is_feasible
        self._feasible_share += (1 - _MEMORY) * (is_feasible - self._feasible_share)
        if trial is not None and trial.beats(base):
            self._count, self._stride = 2 * self._count, trial.x - base.x
            return trial
        if self._count == 1:
            steps = np.array([x < base.x, x > base.x]) & discrete
            self._odds += (1 - self._odds) * _RECOVERY / discrete.sum()
            self._odds[steps] *= _ODDS_AFTER_A_LOSS if is_feasible else _ODDS_AFTER_NO_POINT
        self._count = max(self._count // 4, 1)
        return base

    def _next_trial(self, base: Vector) -> Vector | None:
        """On along the last gain where the bounds allow, as single steps would crawl over a wide range."""
        problem, stride, self._stride = self.context.problem, self._stride, 0.0
        onwards = problem.rounded(base + 2 * stride * problem.discrete)
        return self._new_neighbour(base) if np.array_equal(onwards, base) else onwards

    def _new_neighbour(self, base: Vector) -> Vector | None:
        context, discrete = self.context, self.context.problem.discrete
        self._tried.add(hash(base[discrete].tobytes()))
        odds = self._odds * self._promise(base) * self._possible_steps(base)
        for _ in range(_DRAWS):
            context.meter.charge(_SECONDS_A_DRAW)
            # The largest of these keys are a draw without replacement, in proportion to the odds.
            keys = odds / context.rng.exponential(size=odds.shape)
            steps = np.argsort(-keys, axis=None)[: min(self._count, np.count_nonzero(odds))]
            if len(steps) == 1 and context.rng.random() < _CHANCE_OF_A_SWAP:
                steps = np.append(steps, self._opposite_of(steps[0], base))
            x = self._repaired(_stepped(base, steps), base)
            if x is not None and (key := hash(x[discrete].tobytes())) not in self._tried:
                self._tried.add(key)
                return x
            self._count = max(self._count // 2, 1)
        return None

    def _opposite_of(self, step: int, x: Vector) -> Indices:
        """A step the other way, mostly on a variable that is few rows away. Empty if there is none."""
        context, (is_up, j) = self.context, divmod(step, len(x))
        nearness = spread(context, context.problem.mask({j}).astype(float)) + np.finfo(float).eps
        odds = nearness * self._possible_steps(x)[1 - is_up]
        odds[j] = 0.0
        partner = np.argmax(odds / context.rng.exponential(size=len(x)), keepdims=True)
        return (1 - is_up) * len(x) + partner[odds[partner] > 0]

    def _promise(self, x: Vector) -> Vector:
        """Higher for steps that save, and the more so the less they break, as in closing an idle plant."""
        slope = finite(self.context.evaluate.objective.gradient(x))
        saves = np.array([slope > 0, slope < 0]) & self._possible_steps(x)
        harm = np.maximum(self._on_linear_rows.effects(x)[0], 0.0)
        typical = max(harm[saves].mean(), TOLERANCE) if saves.any() else 1.0
        return np.where(saves, np.maximum(_ODDS_OF_A_SAVING / (_HARMLESS + harm / typical), 1.0), 1.0)

    def _repaired(self, x: Vector, base: Vector) -> Vector | None:
        """With other integers stepped until the rows of integers alone hold."""
        for _ in range(_MOST_REPAIRS * self._count):
            if self._on_integer_rows.hold(x):
                return x
            harm, helps = self._on_integer_rows.effects(x)
            if not (helps := helps & self._possible_steps(x) & (x == base)).any():
                break
            least = helps & (harm <= harm[helps].min() + TOLERANCE)
            x = _stepped(x, self.context.rng.choice(np.flatnonzero(least), 1))
        return None

    def _possible_steps(self, x: Vector) -> Mask:
        problem = self.context.problem
        return np.array([x > problem.lower, x < problem.upper]) & problem.discrete

    @cached_property
    def _on_linear_rows(self) -> _Steps:
        return _Steps(self.context.problem.rows.linear_only())

    @cached_property
    def _on_integer_rows(self) -> _Steps:
        problem = self.context.problem
        linear = problem.rows.linear_only()
        return _Steps(linear.select(np.flatnonzero(abs(linear.matrix) @ problem.continuous == 0)))


def _stepped(x: Vector, steps: Indices) -> Vector:
    """`steps` are flat positions in an array with a line for down and one for up."""
    is_up, columns = np.divmod(steps, len(x))
    return x + sum_by(columns, 2.0 * is_up - 1, len(x))
