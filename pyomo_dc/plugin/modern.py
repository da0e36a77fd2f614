"""The solver behind `pyomo.contrib.solver`'s SolverFactory."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

from pyomo_dc.proof.status import Status
from pyomo_dc.solve.entry import solve
from pyomo_dc.solve.options import Options
from pyomo_dc.solve.report import Report
from pyomo_dc.version import VERSION

_CONDITIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.LOCALLY_OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
}


def _config() -> ConfigDict:
    """Every value starts as None, which `Options` reads as its default."""
    config = ConfigDict()
    for option in fields(Options):
        config.declare(option.name, ConfigValue(description=option.metadata["help"]))
    config.declare("threads", ConfigValue(description="another name for workers"))
    config.declare("working_dir", ConfigValue(description="no effect, as no files are written"))
    config.declare("solver_options", ConfigDict(implicit=True, description="any of the options above"))
    config.declare("raise_exception_on_nonoptimal_result", ConfigValue(False, bool))
    return config


class Scmip(SolverBase):
    """Sequential convex mixed-integer programming, for mixed-integer DC programs."""

    CONFIG = _config()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **keywords: Any) -> Results:
        layers, must_be_optimal = [], False
        for given in (dict(self.config.items()), keywords):
            must_be_optimal = given.pop("raise_exception_on_nonoptimal_result", must_be_optimal)
            layers += [dict(given.pop(name, None) or {}) for name in ("options", "solver_options")]
            layers.append({name: value for name, value in given.items() if name != "working_dir"})
        options = Options.from_mapping(*layers)
        started = datetime.datetime.now(datetime.UTC)
        report = solve(model, options)
        if must_be_optimal and report.status is not Status.OPTIMAL:
            raise NoOptimalSolutionError
        if options.load_solutions:
            report.load()
        results = _Results(report)
        results.timing_info.start_timestamp = started
        return results


class _Results(Results):
    def __init__(self, report: Report) -> None:
        super().__init__()
        self.declare("history", ConfigValue(visibility=10)).set_value(report.history)
        self.termination_condition = _CONDITIONS.get(report.status, TerminationCondition.unknown)
        if report.objective is not None:
            is_optimal = report.status is Status.OPTIMAL
            self.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
        self.incumbent_objective, self.objective_bound = report.objective, report.bound
        self.solver_name, self.solver_version = "scmip", VERSION
        self.timing_info.wall_time = report.seconds
        self.extra_info.status, self.extra_info.message = report.status.value, report.message
        self.solution_loader = _Loader(report)


class _Loader(SolutionLoader):
    def __init__(self, report: Report) -> None:
        self._report = report

    def get_number_of_solutions(self) -> int:
        return int(self._report.objective is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        values = self._report.values
        if self._report.objective is None:
            raise NoSolutionError(self._report.message)
        chosen = values if vars_to_load is None else vars_to_load
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in chosen)

    def load_import_suffixes(self) -> None:
        """There are no duals."""
