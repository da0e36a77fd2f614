"""The SCMIP steps and short descents that moves are built from."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Box, Vector, intersection
from pyomo_dc.algebra.points import Point
from pyomo_dc.backends.protocol import Verdict
from pyomo_dc.dc.active import Choice
from pyomo_dc.dc.penalty import natural_tau
from pyomo_dc.scmip.descent import Descent, Plan
from pyomo_dc.scmip.subproblem import Effort, Subproblem
from pyomo_dc.search.move import Turn
from pyomo_dc.search.sampling import log_uniform

_STEP_SECONDS, _STEP_NODES, _STEP_GAP = 0.3, 50, 0.01  # a tangent is too rough a model to deserve more
_DESCENT_TOLERANCE = 1e-5  # finishing gets the last digits sooner than steps do
_TAU_FACTORS = (3.0, 1000.0)  # low ones cross infeasible ground, and high ones keep the rows
_FIRMER_WITH_NO_POINT = 30.0
_REACH_IF_UNBOUNDED = 1e3
_NEARBY, _FIRM_TAU_FACTOR = 2, 1e5  # so short a step has little to gain by breaking a row
_CHANCE_OF_A_TRUST_REGION, _TRUSTED_SHARE = 0.5, (0.02, 0.5)  # of each variable's value
_ZERO = 1e-7  # a variable at zero is switched off, and must be free to open


def integer_step(
    turn: Turn,
    at: Vector,
    box: Box | None = None,
    bias: Vector | float = 0.0,
    ceiling: float = math.inf,
    tau_factor: float | None = None,
    choice: Choice | None = None,
    start: Vector | None = None,
) -> Vector | None:
    """One SCMIP step from a tangent at any point, with biased costs and a ceiling on the objective."""
    context = turn.context
    light, box = context.solvers.light, box or context.problem.box
    if (tangent := light.program.tangent(at, context.rng, choice)) is None:
        return None
    tau = natural_tau(light.program, at, tangent) * (tau_factor or _random_tau_factor(turn))
    solve = partial(light.solve, tangent, tau, effort=_effort(turn), start=start, bias=bias, ceiling=ceiling)
    step = solve(box)
    if step.verdict is Verdict.UNBOUNDED:
        step = solve(intersection(box, context.problem.finite_box(_REACH_IF_UNBOUNDED, at)))
    context.step_stretch.note(is_too_short=step.x is None and step.verdict is Verdict.LIMIT)
    return step.x


def cautious_step(turn: Turn, at: Vector, box: Box, **settings: Any) -> Vector | None:
    """An integer step, with its `settings`, that often first tries to stay where the tangents hold."""
    context = turn.context
    program, rng = context.solvers.light.program, context.rng
    is_held = program.untrusted & context.problem.continuous & (np.abs(at) > _ZERO)
    if program.soft_count and is_held.any() and rng.random() < _CHANCE_OF_A_TRUST_REGION:
        reach, centre = (
            np.where(is_held, np.abs(at) * log_uniform(rng, _TRUSTED_SHARE), np.inf),
            np.clip(at, *box),
        )
        near = context.propagator.tighten(*intersection(box, (centre - reach, centre + reach)))
        if near is not None and (x := integer_step(turn, at, near, **settings)) is not None:
            return x
    return integer_step(turn, at, box, **settings)


def complete(turn: Turn, x: Vector | None, origin: Vector, steps: int = 0) -> Point | None:
    """Record x, finish it, and descend from there for a few steps."""
    if x is None:
        return None
    point, finished = turn.record(x, origin), turn.finish(x, origin)
    if finished is not None and finished.beats(point):
        point = finished
    return descend(turn, point.x, steps) if steps and not turn.is_overdue() else point


def round_nearby(turn: Turn, x: Vector, box: Box) -> bool:
    """Complete a step that moves each integer very little. False if that gives no feasible point."""
    reach = np.where(turn.context.problem.integer, _NEARBY, np.inf)
    near = intersection(box, (np.ceil(x - reach), np.floor(x + reach)))
    point = complete(turn, integer_step(turn, x, near, tau_factor=_FIRM_TAU_FACTOR), x)
    return point is not None and point.is_feasible


def descend(
    turn: Turn, start: Vector, steps: int, box: Box | None = None, stages: Iterator[Subproblem] | None = None
) -> Point:
    context = turn.context
    plan = Plan(
        record=partial(context.recorder.record, turn.name),
        finish=turn.finish,
        finishes_every_step=True,
        tau=context.task.penalty,
        tau_factor=_random_tau_factor(turn),
        effort=_effort(turn),
        steps=steps,
        box=box,
        tolerance=_DESCENT_TOLERANCE,
        is_thorough=False,
        is_overdue=turn.is_overdue,
    )
    descent = Descent(stages or iter([context.solvers.light]), start, plan, context.rng)
    descent.run()
    return descent.point


def _effort(turn: Turn) -> Effort:
    stretch = turn.context.step_stretch.factor
    return Effort(turn.context.seconds(_STEP_SECONDS) * stretch, round(_STEP_NODES * stretch), _STEP_GAP)


def _random_tau_factor(turn: Turn) -> float:
    context = turn.context
    return log_uniform(context.rng, _TAU_FACTORS) * (
        _FIRMER_WITH_NO_POINT if context.pool.best is None else 1
    )
