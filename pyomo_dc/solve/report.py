"""The result of a solve, before it is put in the shape of one of Pyomo's interfaces."""

from dataclasses import dataclass, field

from pyomo.common.collections import ComponentMap
from pyomo.core.staleflag import StaleFlagManager

from pyomo_dc.proof.status import Status
from pyomo_dc.search.history import Step

EXPLANATIONS = {
    Status.OPTIMAL: "a valid bound meets the point",
    Status.LOCALLY_OPTIMAL: "the point is feasible and stationary; a better one may exist",
    Status.FEASIBLE: "the point is feasible, but was not shown to be stationary",
    Status.TIME_LIMIT: "the time limit was reached",
    Status.ITERATION_LIMIT: "the step limit was reached",
    Status.INTERRUPTED: "the solve was interrupted",
    Status.INFEASIBLE: "the model has no feasible point",
    Status.UNBOUNDED: "the model is unbounded",
    Status.NO_SOLUTION: "no feasible point was found",
}


@dataclass(frozen=True)
class Report:
    status: Status
    message: str
    seconds: float
    objective: float | None = None  # None if there is no point
    bound: float | None = None
    history: tuple[Step, ...] = ()
    values: ComponentMap = field(default_factory=ComponentMap)

    def load(self) -> None:
        """Write the point, if there is one, to the model."""
        if self.objective is not None:
            StaleFlagManager.mark_all_as_stale()
            for variable, value in self.values.items():
                variable.set_value(value, skip_validation=True)
            StaleFlagManager.mark_all_as_stale(delayed=True)
