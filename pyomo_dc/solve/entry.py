"""The way into a solve, for Pyomo's two interfaces and for the command."""

from collections.abc import Callable
from typing import Any

from pyomo_dc.runtime.clock import Clock
from pyomo_dc.runtime.imports import importing_quickly
from pyomo_dc.search.history import Step
from pyomo_dc.solve.options import Options
from pyomo_dc.solve.report import Report


def solve(
    model: Any, options: Options, on_step: Callable[[Step], None] | None = None, spent: float = 0.0
) -> Report:
    """The caller has already `spent` this many seconds of the time limit."""
    clock = Clock.start(options.time_limit).keeping_back(spent)
    with importing_quickly():  # here, so that importing the package does not load the solvers
        from pyomo_dc.solve.run import run

    return run(model, options, clock, on_step)
