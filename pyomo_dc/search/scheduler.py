"""Who runs next: the kind, then the move, and then the variant that has been charged least."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from pyomo_dc.algebra.points import Point, relative_gain
from pyomo_dc.search.budget import Budget
from pyomo_dc.search.ledger import Key, Ledger
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.results import Results

_LEAST_SECONDS = 1e-3  # of a piece, so that a move which does nothing still gives way
_ENDED = object()


@dataclass
class _Run:
    """One try of a move, which may take several turns, and what it has cost and found so far."""

    move: Move
    work: Work
    is_first: bool
    seconds: float = 0.0
    gain: float = 0.0
    admissions: int = 0


class Scheduler:
    """Of moves with equal claims, the earlier in `moves` goes first."""

    def __init__(self, moves: Iterable[Move], ledger: Ledger, results: Results, budget: Budget) -> None:
        self._keys: dict[Move, Key] = {move: (move.kind, move.name, move.variant) for move in moves}
        self._ledger, self._results, self._budget = ledger, results, budget
        self._unfinished: dict[Move, _Run] = {}
        self._started: set[Move] = set()
        self._has_constructed = False  # until then a walk's gains may only show how poor its first point was

    @property
    def has_work(self) -> bool:
        return any(map(self._can_run, self._keys))

    @property
    def is_in_a_first_construction(self) -> bool:
        kinds = {move.kind for move, run in self._unfinished.items() if run.is_first}
        return not kinds.isdisjoint((Kind.CONSTRUCTION, Kind.STRUCTURE))

    @property
    def is_urgent(self) -> bool:
        return self._urgent is not None

    @property
    def is_conclusive(self) -> bool:
        return any(move.is_conclusive() for move in self._keys)

    def turn(self) -> Work:
        """Pieces of one run, for a slice at most. The move's next turn goes on with what is left."""
        if (move := self._choose()) is None:
            return
        run = self._unfinished.setdefault(move, _Run(move, move.run(), move not in self._started))
        self._started.add(move)
        is_urgent = move.is_urgent()
        allowed, before = self._budget.slice(tuned.turn_seconds), replace(run)
        self._results.history.count_calls(move.name, 1, 0.0)
        try:
            while move in self._unfinished and run.seconds - before.seconds <= allowed:
                self._advance(run)
                yield
                if is_urgent and not move.is_urgent():  # the rest is charged
                    break
        finally:
            variety = tuned.variety_reward * (run.admissions > before.admissions)
            reward = _reward(run.gain) - _reward(before.gain) + variety
            seconds = max(run.seconds - before.seconds, _LEAST_SECONDS)
            self._ledger.book(
                self._keys[move],
                _LEAST_SECONDS if is_urgent else seconds,
                reward,
                self._prior(run),
                move.weight,
            )

    @property
    def _urgent(self) -> Move | None:
        return next((move for move in self._keys if move.is_urgent() and self._can_run(move)), None)

    @property
    def _construction(self) -> Move | None:
        """The one that is under way. It gives nothing until it ends, so no other begins."""
        return next((move for move in self._unfinished if move.kind is Kind.CONSTRUCTION), None)

    def _prior(self, run: _Run) -> float:
        """A repeated construction seldom gains, and a neighbourhood covers little of a bulky problem."""
        kind = run.move.kind
        weight = tuned.favour if kind is self._ledger.favourite else 1.0
        if kind is Kind.STRUCTURE:
            return tuned.structure_weight
        if kind is Kind.LOCAL_SEARCH:
            return self._standing(run.move) * (weight if self._has_constructed else tuned.weight_at_first)
        if kind is Kind.CONSTRUCTION and self._results.pool.best and not run.is_first:
            return weight * tuned.construction_weight
        return weight / self._budget.bulk if kind is Kind.NEIGHBOURHOOD else weight

    def _standing(self, move: Move) -> float:
        """The largest weight among the moves of its kind."""
        rivals = (other for other in self._keys if other.kind is move.kind and self._can_run(other))
        return max(other.weight for other in (move, *rivals))

    def _advance(self, run: _Run) -> None:
        """One piece. What workers find between pieces is not the move's gain."""
        meter, pool = self._budget.meter, self._results.pool
        began, leader, admissions = meter.seconds, pool.leader, pool.admissions
        meter.clock.check()
        meter.charge(_LEAST_SECONDS)
        with self._results.timing(run.move.name, calls=0):
            if next(run.work, _ENDED) is _ENDED:
                del self._unfinished[run.move]
                self._has_constructed |= run.move.kind is Kind.CONSTRUCTION
        run.seconds += meter.seconds - began
        run.gain += _gain(leader, pool.leader)
        run.admissions += pool.admissions - admissions

    def _can_run(self, move: Move) -> bool:
        """With a point in hand, none loads too near the limit."""
        if move in self._unfinished:
            return True
        is_too_late = self._start_seconds(move) > max(self._budget.meter.clock.remaining, 0.0)
        return move.is_ready() and not (is_too_late and self._results.pool.best)

    def _start_seconds(self, move: Move) -> float:
        return 0.0 if move in self._started else move.start_seconds

    def _choose(self) -> Move | None:
        accounts, rivals = self._ledger.accounts, list(self._keys)
        if not (ready := set(filter(self._can_run, rivals))):
            return None
        if (urgent := self._urgent) is not None:
            return urgent
        for depth in (1, 2, 3):
            groups: dict[Key, list[Move]] = defaultdict(list)
            for move in rivals:
                groups[self._keys[move][:depth]].append(move)
            claims = {
                key: accounts[key].charged
                + min(self._start_seconds(move) for move in ready.intersection(moves))
                for key, moves in groups.items()
                if not ready.isdisjoint(moves)
            }
            chosen = min(claims, key=claims.__getitem__)
            front = min(accounts[key].charged for key in claims)
            for key in groups.keys() - claims.keys():  # what cannot run saves up no time
                accounts[key].charged = max(accounts[key].charged, front)
            rivals = groups[chosen]
            if self._construction in rivals:
                return self._construction
        return rivals[0]


def _gain(before: Point | None, after: Point | None) -> float:
    """The share by which the leader's objective has fallen or, with no feasible point, its violation."""
    if after is None or after is before:
        return 0.0
    if before is not None and before.is_feasible:
        return max(relative_gain(before.objective, after.objective), 0.0)
    if after.is_feasible:
        return tuned.full_gain
    return 0.0 if before is None else tuned.full_gain * (1 - after.total_violation / before.total_violation)


def _reward(gain: float) -> float:
    return min(gain / tuned.full_gain, 1.0) ** 0.5
