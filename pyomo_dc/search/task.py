"""Everything that a search needs, in one value that can be sent to a worker."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.backends.choice import SolverChoice
from pyomo_dc.dc.smoothing import Smoothing


@dataclass(frozen=True, eq=False)
class IpoptRun:
    """What plain Ipopt made of the user's start, if it has run."""

    optimum: Vector | None = None
    has_failed: bool = False
    seconds: float = 0.0  # by the meter


@dataclass(frozen=True, eq=False)
class SetStep:
    """From costs to the cheapest point of a set, with NaN for the variables that it leaves open."""

    cheapest: Callable[[Vector], Vector]
    description: str
    is_the_only_cheap_one: bool  # else the integer local search takes the set too


@dataclass(frozen=True, eq=False)
class Task:
    """The options are in the units of `problem`."""

    problem: Problem
    start: Vector
    objective_factor: float = 1.0  # the problem's objective over the model's
    units: Vector | float = 1.0  # of its variables, in the model's
    solvers: SolverChoice = field(default_factory=SolverChoice)
    convex_only: bool = False
    disabled_moves: frozenset[str] = frozenset()
    smoothing: Smoothing = field(default_factory=Smoothing)
    rho: Vector | float = 0.0  # by variable
    penalty: float | None = None
    rel_gap: float | None = None
    seed: int = 0
    is_for_a_worker: bool = False
    # The first attempt's start and sizes. Later ones are scaled for a best point, which may be a runaway.
    first_scale: tuple[Vector, Vector] | None = None
    first_run: IpoptRun = field(default_factory=IpoptRun)
    given: Mask | None = None  # the variables whose start is the user's
    set_step: SetStep | None = None

    def for_a_worker(self, seed: int) -> "Task":
        """The start is the caller's to complete, and a step may not pickle."""
        return replace(self, seed=seed, is_for_a_worker=True, given=None, set_step=None)
