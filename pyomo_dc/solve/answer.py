"""From the points of a run to the one that the model itself confirms."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.feasibility import Feasibility
from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.algebra.repair import repaired
from pyomo_dc.compile.compiler import CompiledModel
from pyomo_dc.compile.verification import verified_objective
from pyomo_dc.reductions.ordered_sets import OrderedSets
from pyomo_dc.solve.attempt import Attempt

_POLISHING_LOSS = 1e-3  # relative: Newton's method has then left for another part of the feasible set
_CLEAN = 0.01  # of what the rule allows: such a point is polished only if that costs next to nothing
_OVERTIME_SECONDS = 0.2  # for polishing, after the time limit
_REPAIRED = "the best point failed the check on the model, and was repaired"
_REPLACED = "the best point failed the check on the model, so this is the best that passes"


class Answer(NamedTuple):
    attempt: Attempt
    point: Point  # as that attempt found it
    x: Vector  # in the model's variables, polished
    objective: float  # in the model's sense and units
    note: str


def confirmed_answer(compiled: CompiledModel, attempts: Sequence[Attempt]) -> Answer | None:
    """The best point that passes on the model, if need be after a repair. The latest attempt goes first."""
    has_failed = False
    for attempt in reversed(attempts):
        pool, feasibility = attempt.context.pool, attempt.feasibility_in_the_model()
        for point in filter(None, [*pool.points, pool.nearest_miss]):
            for x, is_repair in _versions(compiled, attempt, feasibility, point):
                if (objective := verified_objective(compiled, feasibility, x)) is not None:
                    note = _REPLACED if has_failed else _REPAIRED if is_repair else ""
                    return Answer(attempt, point, x, objective, note)
            has_failed |= point.is_feasible
    return None


def _versions(
    compiled: CompiledModel, attempt: Attempt, feasibility: Feasibility, point: Point
) -> Iterator[tuple[Vector, bool]]:
    """The point polished and as it is, the likelier first; each with whether it is a repair."""
    context, problem = attempt.context, compiled.problem
    with_windows = attempt.chain.back_to(OrderedSets, point.x)
    is_zero = attempt.chain.first(OrderedSets).zeros(with_windows)[: problem.size]
    x = np.where(is_zero, 0.0, problem.rounded(attempt.in_the_model(point)))
    polished = repaired(feasibility, x, is_zero, lambda: context.clock.remaining < -_OVERTIME_SECONDS)
    if polished is not x:
        z = np.append(attempt.chain.forward(polished)[: len(x)], point.x[len(x) :])
        loss = (context.evaluate.objective(z) - point.objective) / max(abs(point.objective), 1.0)
        excess, allowance = feasibility.excess_beyond_rounding(x), feasibility.allowance(x)
        holds = bool((excess <= allowance).all())
        is_clean = (excess <= np.minimum(_CLEAN * allowance, TOLERANCE)).all()
        if not holds or loss <= (TOLERANCE if is_clean else _POLISHING_LOSS):
            yield polished, not holds
    yield x, False
