"""One solve, from the user's model to a checked report."""

import math
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.backends.protocol import Outcome, Verdict
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.compile.inspection import unfilled_suffixes
from pyomo_dc.compile.verification import verified_objective
from pyomo_dc.dc.structure import Structure
from pyomo_dc.proof.evidence import Solved
from pyomo_dc.proof.proof import Proof, Settled, conclude_unsearched
from pyomo_dc.proof.status import Status
from pyomo_dc.reductions.bounds import Domains
from pyomo_dc.reductions.reduction import Exactness, Solution
from pyomo_dc.reductions.scaling import Scaling, has_workable_coefficients
from pyomo_dc.runtime.clock import Clock, OutOfTime
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.context import Context
from pyomo_dc.search.history import History, OutOfSteps, Step
from pyomo_dc.search.moves.catalogue import check_names
from pyomo_dc.search.parallel.coordinator import Coordinator
from pyomo_dc.search.strategies import STRATEGIES, Workers
from pyomo_dc.solve.analysis import summary
from pyomo_dc.solve.log import Log
from pyomo_dc.solve.options import Options
from pyomo_dc.solve.preparation import presolve, solver_choice, task_for
from pyomo_dc.solve.report import EXPLANATIONS, Report

_LIMITS = {
    OutOfTime: Status.TIME_LIMIT,
    OutOfSteps: Status.ITERATION_LIMIT,
    KeyboardInterrupt: Status.INTERRUPTED,
}
# Checking the answer walks the model once more, so a slow compile is set aside again, within reason.
_SLOW_COMPILE_SECONDS, _MOST_SHARE_FOR_THE_CHECK = 0.3, 0.1


def run(model: Any, options: Options, clock: Clock, on_step: Callable[[Step], None] | None = None) -> Report:
    """Does not change the model. Ctrl-C ends it with the best point so far."""
    check_names(options.disabled_moves or ())
    with Log(options) as log, np.errstate(all="ignore"):

        def note(step: Step) -> None:
            log.step(step)
            if on_step is not None:
                on_step(step)

        history = History(clock, options.max_iter, note)
        solve, limit = _Solve(model, options, log, history), None
        try:
            with suppress(Settled):
                solve.work(clock)
        except (OutOfTime, OutOfSteps, KeyboardInterrupt) as stop:
            limit = _LIMITS[type(stop)]
        report = solve.report(limit)
        log.conclude(report, history)
        return report


class _Solve:
    def __init__(self, model: Any, options: Options, log: Log, history: History) -> None:
        self._model, self._options, self._log, self._history = model, options, log, history
        self._context: Context | None = None
        self._contradiction: str | None = None

    def work(self, clock: Clock) -> None:
        options = self._options
        self._compiled = compiled = compile_model(self._model, clock)
        if compiled.contradiction:
            self._contradiction = compiled.contradiction
            return
        self._chain = chain = presolve(compiled, clock)
        chain.append(scaling := Scaling(chain.problem))
        if clock.elapsed > _SLOW_COMPILE_SECONDS:
            clock = clock.keeping_back(min(clock.elapsed, _MOST_SHARE_FOR_THE_CHECK * clock.limit))
        solver_choice(options).check(clock)
        task, structure = task_for(compiled, chain, options), Structure(chain.problem)
        is_workable = scaling.has_workable_costs and has_workable_coefficients(chain.problem)
        proof = Proof(
            structure,
            Evaluator(structure.problem),
            chain.exactness | (Exactness.EXACT if is_workable else Exactness.RESTRICTION),
            chain.objective_factor,
            options.rel_gap,
            next(step.edges for step in chain.steps if isinstance(step, Domains)),
            options.strategy == "global",
        )
        self._context = context = Context(task, Meter(clock), self._history, proof)
        if not chain.problem.free.any():
            point = context.evaluate(task.start)
            outcome = Outcome(
                Verdict.OPTIMAL if point.is_feasible else Verdict.INFEASIBLE, None, point.objective
            )
            proof.submit(Solved(chain.problem, "evaluation", outcome, Exactness.EXACT, point.is_feasible))
            context.recorder.record("start", point)
            return
        with closing(context.solvers):
            if self._log.is_read:
                self._log.write(*summary(compiled, chain, structure), "")
            STRATEGIES[options.strategy](context, _workers(context, options))

    def report(self, limit: Status | None) -> Report:
        history, context = self._history, self._context
        if context is None:
            status, _, reason = conclude_unsearched(self._contradiction, limit)
            return Report(status, _message(status, reason), history.clock.elapsed)
        point, objective, values = None, None, ComponentMap()
        for candidate in context.pool.points:
            x = self._chain.backward(Solution(candidate.x)).x.tolist()
            if (objective := verified_objective(self._model, self._compiled, x)) is not None:
                point, values = candidate, ComponentMap(zip(self._compiled.variables, x, strict=True))
                break
        status, bound, reason = context.proof.conclude(point, limit)
        if not status.comes_with_a_point:
            objective, values = None, ComponentMap()
        last = history.steps[-1] if history.steps else None
        if (
            point
            and objective is not None
            and not (last and last.feasible and math.isclose(last.objective, objective))
        ):
            history.append(Step(objective, point.violation, 0.0, None, 0.0, "best", True, False))
        notes = [f"the suffix {name} is not filled" for name in unfilled_suffixes(self._model)]
        if history.failures:
            notes.append(f"{len(history.failures)} steps failed, first with {history.failures[0]}")
        bound = None if bound is None else bound / context.task.objective_factor
        message = _message(status, reason, *notes)
        return Report(status, message, history.clock.elapsed, objective, bound, tuple(history.steps), values)


def _message(status: Status, *notes: str) -> str:
    return "; ".join(filter(None, [EXPLANATIONS[status], *notes]))


def _workers(context: Context, options: Options) -> Workers:
    executor, workers = options.executor, options.workers
    count = (workers or 1) - 1 if executor is None else workers or _capacity(executor)
    return Coordinator(context, count, executor) if count else nullcontext(lambda: None)


def _capacity(executor: Any) -> int:
    if hasattr(executor, "nthreads"):
        return max(sum(executor.nthreads().values()), 1)
    return getattr(executor, "_max_workers", 1)
