"""What a back end is: load a convex problem once, then solve it under changing costs, cuts and bounds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, ClassVar

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.problem import Cuts, Problem

EXACT_GAP = 1e-7  # as close as solvers come, so a solve to this gap counts as exact


class Emphasis(Enum):
    PROOF = auto()
    POINTS = auto()  # one long solve, for good points
    SPEED = auto()  # many short solves
    FEASIBILITY = auto()  # any point, soon


@dataclass(frozen=True)
class Settings:
    options: Mapping[str, Any] = field(default_factory=dict)  # the user's `backend_options`
    argument: str = ""  # what follows the colon in the back end's name
    nlp_solver: str = "auto"
    seed: int = 0
    emphasis: Emphasis = Emphasis.PROOF


@dataclass(frozen=True, eq=False)
class Request:
    """Minimise the loaded objective plus ⟨cost, x⟩. Nothing here outlives the one solve."""

    cost: Vector
    lower: Vector
    upper: Vector
    seconds: float = math.inf
    cuts: Cuts | None = None
    # The rest are hints, which a back end may ignore.
    start: Vector | None = None
    nodes: int | None = None
    gap: float = EXACT_GAP
    cutoff: float = math.inf  # points no better are of no use, and INFEASIBLE may mean "none better"
    pauses_after: float = math.inf  # seconds. The next requests then change only limits, start and cutoff
    is_warm: bool = False  # the start is near the optimum that is wanted
    iterations: int | None = None  # of a local solver
    patience: float = math.inf  # seconds after which it gives up if it is still far from the rows
    yields_after: float = math.inf  # seconds after which it ends at a feasible point, unless nearly done
    gives_way: Callable[[Problem], bool] | None = None  # asked once, if it stalls: whether to end there
    objective_weight: float = 1.0  # beside its barrier
    scales_itself: bool = True  # by its gradients at the start
    factors: tuple[Vector, Vector] | None = None  # that the user gave to scale the variables and the rows

    def with_fixed(self, fixed: Mask, x: Vector) -> "Request":
        """The same request with some variables fixed at x, which is also the start."""
        return replace(
            self, lower=np.where(fixed, x, self.lower), upper=np.where(fixed, x, self.upper), start=x
        )


def always(problem: Problem) -> bool:
    """For `Request.gives_way`, which has to pickle."""
    return True


class Verdict(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()  # or infeasible, if the solver cannot tell which
    LIMIT = auto()
    FAILED = auto()
    STALLED = auto()  # more time would not help. A LIMIT that comes early is taken as this


@dataclass(frozen=True, eq=False)
class Outcome:
    verdict: Verdict
    x: Vector | None = None
    bound: float = -math.inf


class BackendFailure(Exception):
    """The solver broke down. It costs one step, and the back end is loaded again for the next."""


class Backend(ABC):
    """The problem is convex and smooth, and its nonlinear rows have only an upper side.

    A back end prints nothing, and raises `OptionError` for an option that it does not know.
    """

    stays_in_process: ClassVar[bool] = False  # else a large problem gets a process of its own
    takes_quadratic_cones: ClassVar[bool] = False  # such as x² ≤ y·z; else they come as norms
    uses_highs: ClassVar[bool] = False  # so wild coefficients get a process of their own too
    is_local: ClassVar[bool] = False  # it takes nonconvex problems too, and ignores integrality
    is_sharp: ClassVar[bool] = False  # else Ipopt refines the continuous part of an exact step

    @abstractmethod
    def __init__(self, problem: Problem, settings: Settings) -> None: ...

    @abstractmethod
    def solve(self, request: Request) -> Outcome: ...

    def interrupt(self) -> None:  # noqa: B027 (optional)
        """Called from another thread: make a running `solve` return soon."""

    def close(self) -> None:  # noqa: B027 (optional)
        """Release processes and files."""
