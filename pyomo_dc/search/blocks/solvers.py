"""The solvers of a window: SCIP with few nodes or many, and each move of the search."""

import math
from collections.abc import Callable

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Evaluator, Point, gains
from pyomo_dc.backends.compact import ProblemRequest
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.protocol import Verdict
from pyomo_dc.nlp.repair import repaired
from pyomo_dc.search.blocks.windows import Window
from pyomo_dc.search.move import Kind
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.steps.local_solver import NEAR_THE_ROWS
from pyomo_dc.search.steps.solvers import Solvers
from pyomo_dc.search.subsearch import Subsearch

_LEAST_GAIN = 1e-6


class Trial:
    """A window, its best point so far, and whether SCIP has shown that there is no better one."""

    def __init__(self, window: Window) -> None:
        self.window, self.evaluate = window, Evaluator(window.problem)
        self.point, self.is_solved = self.evaluate(window.start), False

    def offer(self, x: Vector | None) -> bool:
        """Whether it is the new best point."""
        if x is None:
            return False
        point = self.evaluate(x)
        if not point.is_feasible and point.violation <= NEAR_THE_ROWS:
            point = self.evaluate(repaired(self.evaluate.feasibility, point.x))
        if is_better := point.is_feasible and self._is_a_gain(point):
            self.point = point
        return is_better

    def _is_a_gain(self, point: Point) -> bool:
        return not self.point.is_feasible or gains(self.point.objective, point.objective, _LEAST_GAIN)


class WindowSolvers:
    """Each has a label. `trees` are SCIP's, with their nodes."""

    def __init__(self, subsearch: Subsearch, solvers: Solvers, may_use_scip: bool) -> None:
        self._subsearch, self._solvers, self._most_solved = subsearch, solvers, 0
        self.trees = {f"{nodes} nodes": nodes for nodes in tuned.block_nodes if may_use_scip}
        self._scip: Guard | None = None

    def labels(self, example: Callable[[], Trial]) -> list[str]:
        """Which moves there are depends on the windows, so the first call looks at an example."""
        if not self._subsearch.kinds:
            self._subsearch.meet_the_moves((trial := example()).evaluate, trial.point.x)
        return [*self.trees, *self._subsearch.kinds]

    def builders(self, trial: Trial) -> list[str]:
        """Those that need no point to start from."""
        labels, kinds = self.labels(lambda: trial), self._subsearch.kinds
        return [label for label in labels if kinds.get(label) is not Kind.NEIGHBOURHOOD]

    def solve_thoroughly(self, trial: Trial, seconds: float, blocks: int) -> None:
        """SCIP's time grows so fast with the blocks that it gets about twice as many as it has solved."""
        if self.trees and blocks <= 2 * self._most_solved + 1:
            self._by_scip(trial, None, 2 * seconds)
            seconds /= 2
        if trial.is_solved:
            self._most_solved = max(self._most_solved, blocks)
        else:
            trial.offer(self._subsearch.by_all_moves(trial.evaluate, trial.point.x, seconds))

    def run(self, label: str, trial: Trial, effort: float = 1.0) -> bool:
        """Whether that solver has found a better point."""
        seconds = tuned.block_seconds * effort * max(trial.window.problem.size / tuned.widest_window, 1.0)
        if label in self.trees:
            nodes = self.trees[label] * effort
            return self._by_scip(trial, math.ceil(nodes), seconds * (1 + nodes / tuned.block_nodes[-1]))
        return trial.offer(self._subsearch.by_one_move(trial.evaluate, trial.point.x, seconds, label))

    def _by_scip(self, trial: Trial, nodes: int | None, seconds: float) -> bool:
        problem, point = trial.window.problem, trial.point
        self._scip = self._scip or self._solvers.new_scip_for_problems_like(problem)
        cutoff = point.objective if point.is_feasible else math.inf
        outcome = self._scip.solve(ProblemRequest.of(problem, seconds, nodes, tuned.block_gap, cutoff))
        is_better = trial.offer(outcome.x)
        is_found = outcome.verdict is Verdict.OPTIMAL and trial.point.is_feasible
        trial.is_solved = is_found or outcome.verdict is Verdict.INFEASIBLE
        return is_better
