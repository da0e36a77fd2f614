"""What a move is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum

Work = Iterator[None]  # it yields after each piece, such as one solve


class Kind(Enum):
    CONSTRUCTION = "builds a whole point"
    LOCAL_SEARCH = "walks from point to point, in cheap steps"
    NEIGHBOURHOOD = "changes part of a good point, with an LP or MIP solver"


class Move(ABC):
    """A primal heuristic. What it records is credited to its name."""

    kind: Kind
    name: str
    variant = ""  # where several share a name
    start_seconds = 0.0  # an estimate of its first run, with what that must load

    def is_ready(self) -> bool:
        return True

    def is_conclusive(self) -> bool:
        """Whether its own record says that no better point is left to find."""
        return False

    @abstractmethod
    def run(self) -> Work:
        """One try, such as one dive."""
