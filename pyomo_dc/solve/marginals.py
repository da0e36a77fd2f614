"""Duals and reduced costs at the answer, with its integers and its choices fixed.

They are the duals of one LP: the model's own rows, linearised at the point, in a small box around it. So no
reduction has a say in them. If that LP finds a way down, the point is not stationary, and there are none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from scipy.sparse import csr_array, diags_array

from pyomo_dc.algebra.arrays import Mask, Vector, finite, largest
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.functions import Function, Functions
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.problem import ADDED, TOLERANCE, Problem, Rows
from pyomo_dc.backends.highs import Highs
from pyomo_dc.backends.protocol import BackendFailure, Request, Settings, Verdict
from pyomo_dc.reductions.epigraph import Epigraph
from pyomo_dc.runtime.threads import Hung, supervised
from pyomo_dc.solve.report import Marginals

_RADIUS = 1e-4  # of each variable's size: well beyond what solvers leave between a point and its active rows
# What the multipliers may leave of a slope: a share of its parts, or of the objective over a variable's size.
_OF_THE_PARTS, _OF_THE_OBJECTIVE = 1e-3, 1e-4
_FINE = {"dual_feasibility_tolerance": 1e-10, "small_matrix_value": 1e-12}  # costs may span many orders


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Call it for the marginals, which are worked out the first time."""

    problem: Problem
    x: Vector
    sizes: Vector  # of the variables
    fixed: Mask  # beside the integers
    objective_factor: float  # from the model's objective to one of about one, which is minimised
    rows: Sequence[Any | None]  # the model's own component, for each that has one
    variables: Sequence[Any | None]
    unenforced: Sequence[Any]  # the constraints of disjuncts that were not chosen
    seconds: float

    def __call__(self) -> Marginals:
        return self._marginals

    @cached_property
    def _marginals(self) -> Marginals:
        try:
            with np.errstate(all="ignore"):
                duals, costs = self._multipliers()
        except _NoMultipliers as reason:
            return Marginals(reason=str(reason))
        sign = np.sign(self.objective_factor)
        rows = ComponentMap((row, 0.0) for row in self.unenforced)
        rows.update(_by_component(self.rows, sign * duals))
        return Marginals(rows, _by_component(self.variables, sign * costs))

    def _multipliers(self) -> tuple[Vector, Vector]:
        problem, x, sizes = self._without_kinks()
        objective, rows = Function(problem.graph, problem.objective, problem.size), Functions.of_rows(problem)
        slope, jacobian = objective.gradient(x), rows.jacobian(x)
        # An infinite slope, as of √x at zero, holds its variable.
        moves = problem.continuous & np.isfinite(slope + abs(jacobian).sum(axis=0))
        reach = _RADIUS * sizes * moves
        steps = csr_array((finite(jacobian.data), jacobian.indices, jacobian.indptr), jacobian.shape)
        values = rows(x)
        duals = self._lp_duals(problem, x, finite(slope) * reach, steps @ diags_array(reach), values, reach)
        binding = jacobian[duals != 0]
        costs, parts = slope - duals[duals != 0] @ binding, np.abs(slope) + np.abs(duals) @ abs(steps)
        room = np.where(costs > 0, x - problem.lower, problem.upper - x)
        is_held = ~moves | (room < reach)
        worth = max(abs(objective(x) - problem.objective.constant), 1 / abs(self.objective_factor))
        allowed = np.maximum(_OF_THE_PARTS * parts, _OF_THE_OBJECTIVE * worth / sizes)
        if (np.abs(costs) > allowed)[~is_held].any():
            raise _NoMultipliers("the point is not stationary in its continuous variables")
        slack = np.where(duals > 0, values - problem.rows.lower, problem.rows.upper - values)
        gains = np.append((np.abs(duals) * slack)[duals != 0], (np.abs(costs) * room)[moves & is_held])
        if not (gains <= _OF_THE_OBJECTIVE * worth).all():
            raise _NoMultipliers("the point could gain from a row or a bound that it has not reached")
        return duals, np.where(is_held, costs, 0.0)

    def _without_kinks(self) -> tuple[Problem, Vector, Vector]:
        """With a variable above each maximum, so that all its active pieces count."""
        problem, x = self.problem, self.x
        lower, upper = problem.box_fixing(problem.integer | self.fixed, x)
        near = _RADIUS * self.sizes * (lower < upper)
        epigraph = Epigraph(replace(problem, lower=x - near, upper=x + near, graph=problem.graph.copy()))
        lifted, more = epigraph.problem, (0, epigraph.problem.size - len(x))
        x = epigraph.forward(x)
        widths = finite(lifted.upper - lifted.lower)[problem.size :] / _RADIUS
        lower, upper = (
            np.pad(lower, more, constant_values=-np.inf),
            np.pad(upper, more, constant_values=np.inf),
        )
        sizes = np.append(self.sizes, np.where(widths > 0, widths, widths.max(initial=1.0)))
        return replace(lifted, lower=lower, upper=upper), x, sizes

    def _lp_duals(
        self, problem: Problem, x: Vector, cost: Vector, matrix: csr_array, values: Vector, reach: Vector
    ) -> Vector:
        """Each variable of the LP is a move, as a share of its `reach`."""
        below, above = (
            np.minimum(problem.rows.lower - values, 0.0),
            np.maximum(problem.rows.upper - values, 0.0),
        )
        spans, duals = abs(matrix).sum(axis=1), np.zeros(len(values))
        if not (len(kept := np.flatnonzero(np.minimum(-below, above) < spans)) and (unit := largest(cost))):
            return duals
        norms = abs(matrix[kept]).max(axis=1).toarray()
        rows = Rows(
            csr_array(diags_array(1 / norms) @ matrix[kept]),
            Forms.of_numbers(np.zeros(len(norms))),
            below[kept] / norms,
            above[kept] / norms,
            np.full(len(kept), TOLERANCE),
            np.full(len(kept), ADDED),
        )
        lower, upper = (
            np.nan_to_num(np.clip((end - x) / reach, -1.0, 1.0)) * (reach > 0) for end in problem.box
        )
        lp = Problem(Graph(), Form(), rows, lower, upper, np.zeros(len(x), dtype=bool))
        try:
            highs = Highs(lp, Settings(_FINE))
            request = Request(cost / unit, *lp.box, self.seconds)
            verdict = supervised(lambda: highs.solve(request), highs.interrupt, self.seconds + 1).verdict
        except (BackendFailure, Hung) as failure:
            raise _NoMultipliers(f"their LP failed: {failure}") from None
        if verdict is not Verdict.OPTIMAL:
            raise _NoMultipliers("their LP was not solved within the time limit")
        duals[kept] = highs.row_duals() * unit / norms
        return duals


class _NoMultipliers(Exception):
    pass


def _by_component(components: Sequence[Any | None], values: Vector) -> ComponentMap:
    pairs = zip(components, (values + 0.0).tolist(), strict=False)
    return ComponentMap((component, value) for component, value in pairs if component is not None)
