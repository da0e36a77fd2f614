"""What a move is, and what it gets for one turn."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.search.context import Context
from pyomo_dc.search.finishing import Finisher

_TURN_SECONDS = 0.5  # short enough that every move runs within a few seconds
_MOST_SHARE_OF_THE_LIMIT, _WHEN_LARGE = 0.25, 0.4  # for one turn, however often it is renewed


@dataclass
class Turn:
    """What a move finds during its turn is recorded under its name."""

    context: Context
    finisher: Finisher
    name: str
    ends_at: float = field(init=False)  # on the clock
    _latest_end: float = field(init=False)

    def __post_init__(self) -> None:
        clock, seconds = self.context.clock, self.context.seconds(_TURN_SECONDS)
        self.ends_at = clock.elapsed + seconds
        share = _WHEN_LARGE if self.context.is_large else _MOST_SHARE_OF_THE_LIMIT
        self._latest_end = clock.elapsed + max(seconds, share * clock.limit)

    def renew(self) -> None:
        """For a move that is getting somewhere."""
        self.ends_at = min(self.context.clock.elapsed + self.context.seconds(_TURN_SECONDS), self._latest_end)

    def is_overdue(self) -> bool:
        """Whether to skip optional work, and let other moves have a turn."""
        clock = self.context.clock
        if is_late := clock.elapsed > min(self.ends_at, clock.limit):
            self.context.meter.follow_the_clock()
        return is_late

    def record(self, x: Vector, origin: Vector | None = None) -> Point:
        return self.context.recorder.record(self.name, self.context.evaluate(x), origin)

    def finish(self, x: Vector, origin: Vector | None = None) -> Point | None:
        return self.finisher(self.name, x, origin)


class Move(ABC):
    """A primal heuristic. The scheduler calls `run` again and again, for a short piece of work."""

    name: ClassVar[str]
    share: ClassVar[float] = 1.0  # of the time, before any move has paid
    urgency: ClassVar[float] = 1.0  # a factor on the share while there is no feasible point
    delay: ClassVar[float] = 0.0  # seconds that cheaper moves get first
    needs_a_point: ClassVar[bool] = False  # to start from, feasible or not
    is_cheap: ClassVar[bool] = False  # where there are cheap steps, it loads no solver

    def __init__(self, context: Context) -> None:
        self.context = context

    @abstractmethod
    def suits(self) -> bool:
        """Whether the move is of use on this problem. Asked once, at start-up, so it must be cheap."""

    def is_ready(self) -> bool:
        return not self.needs_a_point or self.context.pool.leader is not None

    def present_delay(self) -> float:
        """It may fall until the first turn. Below zero, it puts the move first."""
        return self.delay

    def is_conclusive(self) -> bool:
        """Whether its own record says that no better point is left to find."""
        return False

    def is_closing(self) -> bool:
        """Whether it is near a proof."""
        return False

    def present_share(self) -> float:
        return self.share * (self.urgency if self.context.pool.best is None else 1.0)

    @abstractmethod
    def run(self, turn: Turn) -> None: ...
