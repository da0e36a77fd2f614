"""What a move is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum

Work = Iterator[None]  # it yields after each piece, such as one solve


class Kind(Enum):
    CONSTRUCTION = "builds a whole point"
    STRUCTURE = "works on blocks or on an easy set, at a cost in proportion to these"
    LOCAL_SEARCH = "walks from point to point, in cheap steps"
    NEIGHBOURHOOD = "changes part of a good point, with an LP or MIP solver"


class Move(ABC):
    """A primal heuristic. What it records is credited to its name."""

    kind: Kind
    name: str
    variant = ""  # where several share a name
    start_seconds = 0.0  # an estimate of its first run, with what that must load

    @property
    def label(self) -> str:
        return f"{self.name} {self.variant}"

    @property
    def weight(self) -> float:
        """Among the moves of its kind, before its rewards."""
        return 1.0

    def is_ready(self) -> bool:
        return True

    def is_urgent(self) -> bool:
        """Whether it goes before all others, whatever it has been charged."""
        return False

    def is_conclusive(self) -> bool:
        """Whether its own record says that no better point is left to find."""
        return False

    @abstractmethod
    def run(self) -> Work:
        """One try, such as one dive."""
