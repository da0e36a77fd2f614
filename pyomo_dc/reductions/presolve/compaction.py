"""The removal of the columns that other reductions have settled."""

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.reductions.reduction import Reduction, Solution
from pyomo_dc.reductions.restriction import Restrictions


class Compaction(Reduction):
    """Drops each variable that is fixed and occurs nowhere. Those that stay are `columns`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        forms = Forms.stacked(problem.rows.bodies, Forms.of([problem.objective, *problem.splits.values()]))
        stays = problem.free | problem.mask(problem.graph.variables(forms))
        self.columns: Indices = np.arange(problem.size)
        self._part = Reduction(problem)
        if stays.any() and not stays.all():
            part = Restrictions(problem).to(np.flatnonzero(stays), problem.lower)
            if part.is_whole:  # else a term has no variable and no value, which solvers judge
                self.columns, self._part, self.problem = part.columns, part, part.problem

    def forward(self, x: Vector) -> Vector:
        return self._part.forward(x)

    def backward(self, solution: Solution) -> Solution:
        return self._part.backward(solution)
