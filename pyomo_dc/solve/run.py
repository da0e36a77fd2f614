"""One solve, from the user's model to a checked report."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dc.compile.compiler import CompiledModel
from pyomo_dc.proof.evidence import HeldBack
from pyomo_dc.proof.proof import conclude_from_a_point, conclude_unsearched
from pyomo_dc.proof.status import Status
from pyomo_dc.reductions.scales import estimate_scales
from pyomo_dc.runtime.clock import Clock, OutOfTime
from pyomo_dc.runtime.interrupts import despite_ctrl_c
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.runtime.process import tuned_for_solving
from pyomo_dc.search.catalogue import present_names
from pyomo_dc.search.history import Step
from pyomo_dc.search.ledger import Ledger
from pyomo_dc.search.results import Event, Results
from pyomo_dc.search.task import IpoptRun
from pyomo_dc.solve.analysis import summary
from pyomo_dc.solve.answer import confirmed_answer
from pyomo_dc.solve.attempt import Attempt, Setup
from pyomo_dc.solve.first_run import FirstRun, has_a_first_run
from pyomo_dc.solve.log import Log
from pyomo_dc.solve.options import Options
from pyomo_dc.solve.preparation import FormulatedModel, formulated, solver_choice, warn_of_rejected_splits
from pyomo_dc.solve.report import EXPLANATIONS, Report
from pyomo_dc.solve.translation import sensitivity_of, sensitivity_without_scales, size_of, values_of

_SCALING_AGAIN, _CLEAR_OF_POLES = "scaling again, from the best point", "starting again, clear of poles"
_MOST_ATTEMPTS = 5  # an optimum that is still out of scale then is probably at infinity
# Checking the answer walks the model once more, so a share of a slow compile is set aside for that.
_SLOW_COMPILE_SECONDS, _CHECK_OVER_COMPILE = 0.3, 0.6
_SHARE_FOR_LETTING_GO = 0.12  # of the limit: to free a model that was read in part
_OVERTIME_FOR_DUALS = 0.7  # seconds past the time limit, if they are asked for


def run(model: Any, options: Options, clock: Clock, on_step: Callable[[Step], None] | None = None) -> Report:
    """Does not change the model. Ctrl-C ends it with the best point so far."""
    present_names(options.disabled_moves or ())  # a wrong one is told of at once
    with Log(options) as log, np.errstate(all="ignore"), tuned_for_solving():
        results = Results(clock, options.max_iter)
        results.listeners.append(log.note)
        results.remark = log.write
        if on_step is not None:
            results.listeners.append(lambda event: on_step(event.step))
        solve = _Solve(model, options, log, results)
        try:
            solve.work(clock)
            limit = Status.ITERATION_LIMIT if solve.is_out_of_steps else None
        except OutOfTime:
            limit = Status.TIME_LIMIT
        except KeyboardInterrupt:
            limit = Status.INTERRUPTED
        report = despite_ctrl_c(
            partial(solve.report, limit), partial(solve.report, limit or Status.INTERRUPTED)
        )
        log.conclude(report, results.history)
        return report


class _Solve:
    def __init__(self, model: Any, options: Options, log: Log, results: Results) -> None:
        self._model, self._options, self._log, self._results = model, options, log, results
        self._compiled: FormulatedModel | None = None
        self._first: FirstRun | None = None
        self._attempts: list[Attempt] = []

    @property
    def is_out_of_steps(self) -> bool:
        """Whether the step limit ended the solve, and not a proof that came with the last step."""
        results, first = self._results, self._first
        return results.is_full and not (results.frame.proof.is_settled or (first and first.is_final))

    def work(self, clock: Clock) -> None:
        started, spare = clock.elapsed, _SHARE_FOR_LETTING_GO * clock.limit if clock.limit < math.inf else 0.0
        self._compiled = compiled = formulated(self._model, clock.keeping_back(spare))
        if compiled.contradiction:
            return
        if (seconds := clock.elapsed - started) > _SLOW_COMPILE_SECONDS:
            clock = clock.keeping_back(_CHECK_OVER_COMPILE * seconds)
        solver_choice(self._options).check(clock)
        size, results, ledger = compiled.problem.size, self._results, Ledger()
        meter = Meter(clock, self._options.is_repeatable)
        setup = self._first_setup(compiled, meter)
        while setup is not None and not results.is_full and len(self._attempts) < _MOST_ATTEMPTS:
            if is_last := len(self._attempts) == _MOST_ATTEMPTS - 1:
                setup = replace(setup, keeps_far_bounds=np.ones(size, dtype=bool))
            attempt = Attempt(compiled, setup, self._options, meter)
            if self._attempts:
                self._log.write(_CLEAR_OF_POLES if setup.keeps_clear_of_poles else _SCALING_AGAIN)
            else:
                self._introduce(compiled, attempt)
            self._attempts.append(attempt)
            attempt.run(results, ledger, may_be_repeated=not is_last)
            if (setup := attempt.better_setup()) is not None:
                attempt.review_scales()
            if setup is None and (clear := attempt.setup_clear_of_poles()):
                answer = confirmed_answer(compiled, results, [attempt])
                setup = None if answer and answer.point is attempt.frame.pool.best else clear

    def _first_setup(self, compiled: FormulatedModel, meter: Meter) -> Setup | None:
        """None if Ipopt's first run leaves nothing to search for."""
        size = compiled.problem.size
        start, nowhere = compiled.start if self._options.warmstart else np.zeros(size), np.zeros(size, bool)
        given = compiled.has_a_start if self._options.warmstart else None
        if not has_a_first_run(compiled, self._options):
            return Setup(estimate_scales(compiled.problem, start, meter.clock), nowhere, start, given=given)
        self._first = first = FirstRun(compiled, start, self._options, meter, self._results)
        began = meter.seconds
        first.run()
        first_run = IpoptRun(first.optimum, first.has_failed, meter.seconds - began)
        if first.is_final:
            return None
        meter.clock.check()
        return Setup(first.scales, nowhere, start, first_run=first_run, given=given)

    def report(self, limit: Status | None) -> Report:
        report = self._of_the_search(limit)
        first, compiled = self._first, self._compiled
        if first is None or first.best is None or compiled is None:
            return report
        if any(attempt.proof.is_unbounded for attempt in self._attempts[-1:]):
            return report
        if report.objective is not None and not first.is_better_than(report.objective):
            return report
        if (objective := first.verified_objective) is None:
            return report
        self._close_the_history(objective, violation=0.0)
        status, bound, _ = conclude_from_a_point(compiled.problem, limit)
        return Report(
            status,
            _message(status, self._note_on_failures()),
            self._results.clock.elapsed,
            objective,
            None if bound is None else objective,
            tuple(self._results.history.steps),
            values_of(compiled, first.best),
            sensitivity_without_scales(compiled, first.best, self._seconds_for_duals),
            report.size,
        )

    @property
    def _seconds_for_duals(self) -> float:
        return max(self._results.clock.remaining, _OVERTIME_FOR_DUALS)

    def _of_the_search(self, limit: Status | None) -> Report:
        compiled, results = self._compiled, self._results
        if compiled is None or not self._attempts:
            status, _, reason = conclude_unsearched(compiled.contradiction if compiled else None, limit)
            return Report(
                status,
                _message(status, reason),
                results.clock.elapsed,
                size=size_of(compiled) if compiled else None,
            )
        answer = confirmed_answer(compiled, results, self._attempts)
        attempt = self._attempts[-1] if answer is None else answer.attempt
        if limit is not None and attempt.proof.has_a_claim:
            attempt.review_scales()
        if answer and (constraint := compiled.formulation.held_by_a_declared_m(answer.x)) is not None:
            attempt.proof.submit(HeldBack(f"the BigM of {constraint.name}"))
        factor = attempt.frame.objective_factor
        point, objective = (None, math.inf) if answer is None else (answer.point, answer.objective * factor)
        status, bound, reason = attempt.proof.conclude(point, objective, limit)
        if bound is not None:
            bound /= factor
        elif not attempt.proof.is_settled:
            bound = results.bound(objective / factor)
        if not status.comes_with_a_point:
            answer = None
        if answer is not None:
            self._close_the_history(answer.objective, answer.point.violation * answer.point.is_feasible)
        report = Report(
            status,
            _message(status, reason, answer.note if answer else "", self._note_on_failures()),
            results.clock.elapsed,
            answer.objective if answer else None,
            bound,
            tuple(results.history.steps),
            size=size_of(compiled),
        )
        if answer is None:
            return report
        marginals = sensitivity_of(compiled, answer, self._attempts[0], self._seconds_for_duals)
        return replace(report, values=values_of(compiled, answer.x), marginals=marginals)

    def _introduce(self, compiled: CompiledModel, attempt: Attempt) -> None:
        warn_of_rejected_splits(compiled, attempt.chain)
        if self._log.is_read:
            self._log.introduce(summary(compiled, attempt.chain, attempt.structure))

    def _close_the_history(self, objective: float, violation: float) -> None:
        """Its last record is that of the answer."""
        steps = self._results.history.steps
        if not (steps and steps[-1].feasible and math.isclose(steps[-1].objective, objective)):
            self._results.announce(
                Event(Step(objective, violation, 0.0, None, 0.0, "best", True, False), None)
            )

    def _note_on_failures(self) -> str:
        failures = self._results.history.failures
        return f"{len(failures)} steps failed, first with {failures[0]}" if failures else ""


def _message(status: Status, *notes: str) -> str:
    return "; ".join(filter(None, [EXPLANATIONS[status], *notes]))
