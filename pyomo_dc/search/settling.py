"""The best continuous values for a point's integers, by SCMIP steps. They meet a kink, where Ipopt stalls."""

from functools import partial

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.scmip.descent import Descent, Ending, Plan
from pyomo_dc.scmip.subproblem import Effort
from pyomo_dc.search.context import Context
from pyomo_dc.search.piecewise.descent import ROUGH, quick_descent

_STEPS, _STEP_SECONDS = 30, 1.0
_TAU_FACTOR = 1e2  # the point is near its rows, and should stay there


def settle(
    context: Context,
    kind: str,
    x: Vector,
    tolerance: float = ROUGH,
    *,
    by_solver: bool = False,
    tau_factor: float = _TAU_FACTOR,
) -> tuple[Point | None, bool]:
    """Records the steps. Also says whether they have converged."""
    problem, light, clock = context.problem, context.solvers.light, context.clock
    x = problem.rounded(x)
    if (box := context.propagator.tighten(*problem.box_fixing(problem.discrete, x))) is None:
        return None, True
    record = partial(context.recorder.record, kind)
    if light.has_closed_form and not by_solver:
        end = quick_descent(light, x, box, tolerance, is_overdue=lambda: clock.remaining < 0)
        if end is not None:
            return record(context.evaluate(end.x), x), True
    plan = Plan(
        record,
        finish=lambda x: None,
        tau=context.task.penalty,
        tau_factor=tau_factor,
        effort=Effort(context.seconds(_STEP_SECONDS)),
        steps=_STEPS,
        box=box,
        tolerance=tolerance,
        is_thorough=False,
        is_overdue=partial(_has_passed, context, clock.elapsed + context.seconds(_STEP_SECONDS)),
    )
    descent = Descent(iter([light]), x, plan, context.rng)
    has_converged = descent.run() is not Ending.OUT_OF_STEPS
    return descent.point, has_converged


def _has_passed(context: Context, seconds: float) -> bool:
    if is_late := context.clock.elapsed > seconds:
        context.meter.follow_the_clock()
    return is_late
