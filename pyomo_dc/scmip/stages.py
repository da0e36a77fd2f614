"""The subproblems of smoothing SCMIP (Section 5 of the paper): one for each μ, and last the exact one."""

from collections.abc import Callable, Iterator

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.dc.builders import full_program
from pyomo_dc.dc.program import DCProgram
from pyomo_dc.dc.smoothing import Smoothing, can_be_smoothed
from pyomo_dc.dc.structure import Structure
from pyomo_dc.scmip.subproblem import Subproblem

_MOST_KEPT = 20  # each holds a loaded solver, and a γ near one would make hundreds


class Stages:
    """Each pass over it serves one descent. Subproblems are loaded once, and shared between passes."""

    def __init__(
        self,
        structure: Structure,
        rho: Vector | float,
        smoothing: Smoothing,
        load: Callable[[DCProgram], Subproblem],
    ) -> None:
        problem = structure.problem
        self._structure, self._rho, self._load = structure, rho, load
        self._first = smoothing if can_be_smoothed(problem.objective, problem.graph) else Smoothing()
        self._kept: dict[Smoothing, Subproblem] = {}

    def __iter__(self) -> Iterator[Subproblem]:
        smoothing = self._first
        while not smoothing.is_exact:
            yield (stage := self._at(smoothing))
            if smoothing not in self._kept:
                stage.close()
            smoothing = smoothing.shrunk()
        yield self.exact

    @property
    def exact(self) -> Subproblem:
        return self._at(Smoothing())

    def _at(self, smoothing: Smoothing) -> Subproblem:
        stage = self._kept.get(smoothing) or self._load(full_program(self._structure, self._rho, smoothing))
        if smoothing.is_exact or len(self._kept) < _MOST_KEPT:
            self._kept[smoothing] = stage
        return stage
