"""The solver behind `pyomo.environ.SolverFactory("scmip")` and `pyomo solve`."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.common.enums import SolverAPIVersion
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import Solution

from pyomo_dc.compile.inspection import active_objective
from pyomo_dc.proof.status import Status
from pyomo_dc.solve.entry import solve
from pyomo_dc.solve.options import Options, parse_pairs
from pyomo_dc.solve.report import Report
from pyomo_dc.version import VERSION

# What Pyomo's tools pass to every solver. They concern files, and this solver writes none.
_FILE_KEYWORDS = ("solver_io", "file_determinism", "report_timing")
_SOLUTION_STATUS = {
    Status.OPTIMAL: SolutionStatus.optimal,
    Status.LOCALLY_OPTIMAL: SolutionStatus.locallyOptimal,
}


class LegacyScmip:
    """Sequential convex mixed-integer programming, for mixed-integer DC programs."""

    name = "scmip"

    def __init__(self, **keywords: Any) -> None:
        self.options = Bunch()
        self._log_file: str | None = None  # `pyomo solve --log` reads this
        for layer in _layers(keywords):
            self.set_options(layer)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    @classmethod
    def api_version(cls) -> SolverAPIVersion:
        return SolverAPIVersion.V1

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return VERSION

    def config_block(self, init: bool = False) -> Any:
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        for name, value in _as_mapping(options).items():
            self.options[name] = value

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        """Keywords win over `options=`, which wins over `solver.options`. Nothing carries over."""
        options = Options.from_mapping(self.options, *_layers(keywords))
        self._log_file = options.logfile
        report = solve(model, options)
        results = _results(model, report)
        if options.load_solutions and report.objective is not None:
            report.load()
            _remember(model, results)
        return results


def _as_mapping(options: Mapping[str, Any] | str | None) -> Mapping[str, Any]:
    return parse_pairs(options) if isinstance(options, str) else options or {}


def _layers(keywords: dict[str, Any]) -> list[Mapping[str, Any]]:
    nested = [
        _as_mapping(keywords.pop(name, None)) for name in ("options_string", "options", "solver_options")
    ]
    return [*nested, {name: value for name, value in keywords.items() if name not in _FILE_KEYWORDS}]


def _results(model: Any, report: Report) -> SolverResults:
    results, objective, has_point = SolverResults(), active_objective(model), report.objective is not None
    results.solver.name = LegacyScmip.name
    results.solver.termination_condition = TerminationCondition(report.status.value)
    # Pyomo warns on loading any other status, and a checked point needs no warning.
    results.solver.status = SolverStatus.ok if has_point else SolverStatus.warning
    results.solver.termination_message = results.solver.message = report.message
    results.solver.time = results.solver.wallclock_time = report.seconds
    results.problem.name = model.name
    is_minimised = objective is None or objective.is_minimizing()
    lower, upper = (report.bound, report.objective) if is_minimised else (report.objective, report.bound)
    results.problem.lower_bound = -math.inf if lower is None else lower
    results.problem.upper_bound = math.inf if upper is None else upper
    if objective is not None:
        results.problem.sense = objective.sense
    # Set directly, or `results.write()` would list every step.
    results.__dict__["history"] = report.history
    if has_point:
        results.solution.insert(solution := Solution())
        solution.status = _SOLUTION_STATUS.get(report.status, SolutionStatus.feasible)
        solution.gap = None if lower is None or upper is None else abs(upper - lower)
        results._smap = symbols = SymbolMap()
        for index, (variable, value) in enumerate(report.values.items()):
            symbols.addSymbol(variable, f"x{index}")
            solution.variable[f"x{index}"] = {"Value": value}
        if objective is not None:
            symbols.addSymbol(objective, "objective")
            solution.objective["objective"] = {"Value": report.objective}
    return results


def _remember(model: Any, results: SolverResults) -> None:
    """Move the loaded point to `model.solutions`, as Pyomo's solvers do, for `store_to` and `pyomo solve`."""
    if hasattr(model, "solutions"):
        model.solutions.load_from(results, select=None)
    results._smap = None
    results.solution.clear()
