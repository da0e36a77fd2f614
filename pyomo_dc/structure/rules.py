"""`Rule`: how some rows give variables their values, once the other variables of these rows have theirs."""

from collections.abc import Sequence
from typing import NamedTuple

LOWEST, EQUAL, HIGHEST = -1, 0, 1


class Rule(NamedTuple):
    """Each variable goes to one `end` of what its rows allow, with the others at their lower bounds."""

    end: int
    limits: Sequence[tuple[int, int]]  # a variable, and a row that is linear in it
    takes_the_first: bool = (
        False  # its variables are a choice among binaries, of which several may be allowed
    )
    guessed_row: int | None = None  # one that it is only presumed to meet

    @property
    def variables(self) -> list[int]:
        return list(dict.fromkeys(variable for variable, _ in self.limits))

    @property
    def rows(self) -> set[int]:
        return {row for _, row in self.limits}
