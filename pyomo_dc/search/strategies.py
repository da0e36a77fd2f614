"""The three strategies. Each works until it has no more to do, or a limit or a proof ends it."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from pyomo_dc.proof.evidence import Stationary
from pyomo_dc.proof.newton import is_a_strict_minimum
from pyomo_dc.scmip.descent import Descent, Ending, Plan
from pyomo_dc.scmip.subproblem import Effort
from pyomo_dc.search.context import Context
from pyomo_dc.search.history import OutOfSteps
from pyomo_dc.search.local_solvers import polish
from pyomo_dc.search.moves.branch_and_bound import branch_and_bound
from pyomo_dc.search.moves.catalogue import moves_for
from pyomo_dc.search.scheduler import Scheduler
from pyomo_dc.search.settling import settle

# Entered for the length of a search. What it gives is called between turns, to exchange points.
Workers = AbstractContextManager[Callable[[], None]]
# Is told whether the work has stalled, and may raise to end it.
Review = Callable[[bool], None]

_SHARE_OF_ONE_STEP = 0.2  # of the time limit, so that one hard subproblem does not take it all
_SECONDS_BEFORE_REVIEW = 2.0  # of a step with no limit, which in the wrong scale might never end
_TAU_FACTOR_AT_KINKS = 0.1  # at the natural price, a start such as w = 0 is stationary
_SHARE_OF_SEARCH_BEFORE_PROOF = 0.25  # the user asked for the bound, which is the slower part
# A closing descent starts at a point that is finished and feasible: it needs a firm penalty, and little else.
_CLOSING_SECONDS, _CLOSING_NODES, _CLOSING_STEPS = 0.5, 1000, 12
_CLOSING_TAU_FACTOR, _CLOSING_TOLERANCE = 1e3, 1e-6


def descend(context: Context, workers: Workers, review: Review) -> None:
    """One run of the paper's algorithm, from the user's start."""
    task, stages = context.task, context.solvers.exact_stages
    context.recorder.admit(context.evaluate(task.start))
    steps = max(Plan.steps, 2 * (context.history.max_steps or 0))  # rejected steps leave no record
    plan = replace(_paper_plan(context), effort=Effort(_SHARE_OF_ONE_STEP * context.clock.limit), steps=steps)
    if context.structure.is_convex and next(iter(stages)).program.is_the_problem:  # one step solves it
        plan = replace(plan, effort=Effort(gap=task.rel_gap or Effort.gap))
        brief = replace(plan.effort, seconds=context.seconds(_SECONDS_BEFORE_REVIEW))
        _run(context, Descent(iter(stages), task.start, replace(plan, effort=brief, steps=1), context.rng))
        review(True)
    ending = _run(context, Descent(iter(stages), task.start, plan, context.rng))
    context.clock.check()
    if ending is Ending.OUT_OF_STEPS:
        raise OutOfSteps


def search(context: Context, workers: Workers, review: Review) -> None:
    """Until the time limit, a proof, or conclusive restarts; with no limit, until progress stalls."""
    _record_the_start(context)
    scheduler = Scheduler(context, moves_for(context))
    has_limit = math.isfinite(context.clock.limit)
    _explore(
        context,
        scheduler,
        workers,
        review,
        lambda: scheduler.has_seen_enough if has_limit else scheduler.has_stalled,
    )
    _descend_from_the_best(context)


def prove(context: Context, workers: Workers, review: Review) -> None:
    """Search, then branch and bound from the best point."""
    _record_the_start(context)
    clock, tree = context.clock, branch_and_bound(context)
    scheduler = Scheduler(context, moves_for(context, tree))
    budget = _SHARE_OF_SEARCH_BEFORE_PROOF * clock.limit
    _explore(context, scheduler, workers, review, lambda: scheduler.has_stalled or clock.elapsed > budget)
    tree.run_to_the_end()
    clock.check()
    _descend_from_the_best(context)


STRATEGIES = {"search": search, "descent": descend, "global": prove}


def _record_the_start(context: Context) -> None:
    if (start := context.evaluate(context.task.start)).is_feasible:
        context.recorder.record("start", start)


def _explore(
    context: Context, scheduler: Scheduler, workers: Workers, review: Review, is_done: Callable[[], bool]
) -> None:
    with workers as exchange:
        while not is_done() and scheduler.take_turn():
            exchange()
            review(scheduler.has_stalled)


def _descend_from_the_best(context: Context) -> None:
    """To show that it is stationary, unless Newton's test does: in a narrow valley, descents get stuck."""
    if (best := context.pool.best) is None:
        return
    is_smooth = not context.structure.is_nonsmooth(context.problem.objective)
    if is_smooth and is_a_strict_minimum(context.evaluate, best):
        context.proof.submit(Stationary(best))
    else:
        plan = replace(
            _paper_plan(context),
            effort=Effort(context.seconds(_CLOSING_SECONDS), _CLOSING_NODES),
            steps=_CLOSING_STEPS,
            tau_factor=_CLOSING_TAU_FACTOR,
            tolerance=_CLOSING_TOLERANCE,
        )
        _run(context, Descent(iter([context.solvers.quick_stages.exact]), best.x, plan, context.rng))


def _paper_plan(context: Context) -> Plan:
    record, task = partial(context.recorder.record, "descent"), context.task
    plan = Plan(record, partial(polish, context, "descent"), rho=task.rho, tau=task.penalty)
    if not context.structure.has_kinks or not (program := context.solvers.light.program).has_maxima_in_rows:
        return plan
    if not program.untrusted.any():  # Ipopt would stall at the kinks
        plan = replace(plan, finish=lambda x: settle(context, "descent", x)[0])
    return replace(plan, tau_factor=_TAU_FACTOR_AT_KINKS)


def _run(context: Context, descent: Descent) -> Ending:
    if (ending := descent.run()) is Ending.STATIONARY:
        context.proof.submit(Stationary(descent.point))
    return ending
