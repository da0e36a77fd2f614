"""The solvers of a window: SCIP with few nodes or many, and each move of the search."""

import math
from copy import copy

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Evaluator, Point, gains
from pyomo_dc.backends.compact import ProblemRequest
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.protocol import Verdict
from pyomo_dc.nlp.repair import repaired
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.blocks.bandit import Ranking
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
    def __init__(self, subsearch: Subsearch, solvers: Solvers, meter: Meter, may_use_scip: bool) -> None:
        self._subsearch, self._solvers, self._meter = subsearch, solvers, meter
        self._trees = {f"{nodes} nodes": nodes for nodes in tuned.block_nodes if may_use_scip}
        self._ranking, self._windows, self._most_solved = Ranking(), 0, 0
        self._scip: Guard | None = None
        self.lead_is_local = False  # first points come from a move, whose time is in proportion to a window

    @property
    def labels(self) -> list[str]:
        return [*self._trees, *self._subsearch.kinds]

    @property
    def has_met_the_moves(self) -> bool:
        return bool(self._subsearch.kinds)

    def meet_the_moves(self, trial: Trial) -> None:
        """Which there are depends on the window."""
        self.run("", trial)

    def find_a_point(self, trial: Trial, waiting: int, blocks: int = 1, effort: float = 1.0) -> None:
        """By the solvers in their rank, until one has a new point. Now and then the first few race.

        A solver that could not serve all `waiting` blocks in the time left gives way to a quicker one.
        """
        self._windows += 1
        affordable = tuned.share_of_a_sweep * self._meter.clock.remaining / waiting
        labels = self._ranking.sorted(self._builders(trial), affordable)
        self.lead_is_local = labels[0] not in self._trees
        if blocks > 1:
            self._builds(labels[0], trial, effort, blocks)
            return
        if self._windows.bit_count() == 1 and (field := len(labels) // self._windows) > 1:
            if self._race(labels[:field], trial, effort):
                return
            labels = labels[field:]
        tree = [label for label in labels[1:] if label in self._trees][:1]  # it can tell that there is none
        for label in list(dict.fromkeys([*labels[:1], *tree, *labels]))[: tuned.block_tries]:
            if self._builds(label, trial, effort):
                return

    def _race(self, labels: list[str], trial: Trial, effort: float) -> bool:
        done = {}
        for label in labels:
            if self._builds(label, rival := copy(trial), effort):
                if not rival.point.is_feasible:
                    return True
                done[label] = rival
        self._ranking.note_a_race({label: r.point.objective for label, r in done.items()})
        for rival in done.values():
            trial.offer(rival.point.x)
        return bool(done)

    def _builds(self, label: str, trial: Trial, effort: float, blocks: int = 1) -> bool:
        began = self._meter.seconds
        is_done = self.run(label, trial, effort) or trial.is_solved
        self._ranking.note(label, blocks * is_done, self._meter.seconds - began)
        return is_done

    def solve_thoroughly(self, trial: Trial, seconds: float, blocks: int) -> None:
        """SCIP's time grows so fast with the blocks that it gets about twice as many as it has solved."""
        if self._trees and blocks <= 2 * self._most_solved + 1:
            self._by_scip(trial, None, seconds)
            seconds /= 2
        if trial.is_solved:
            self._most_solved = max(self._most_solved, blocks)
        else:
            trial.offer(self._subsearch.by_all_moves(trial.evaluate, trial.point.x, seconds))

    def run(self, label: str, trial: Trial, effort: float = 1.0) -> bool:
        """Whether that solver has found a better point."""
        seconds = tuned.block_seconds * effort
        if label in self._trees:
            nodes = self._trees[label] * effort
            return self._by_scip(trial, math.ceil(nodes), seconds * (1 + nodes / tuned.block_nodes[-1]))
        return trial.offer(self._subsearch.by_one_move(trial.evaluate, trial.point.x, seconds, label))

    def _builders(self, trial: Trial) -> list[str]:
        if not self.has_met_the_moves:
            self.meet_the_moves(trial)
        return [label for label in self.labels if self._subsearch.kinds.get(label) is not Kind.NEIGHBOURHOOD]

    def _by_scip(self, trial: Trial, nodes: int | None, seconds: float) -> bool:
        problem, point = trial.window.problem, trial.point
        self._scip = self._scip or self._solvers.new_scip_for_problems_like(problem)
        cutoff = point.objective if point.is_feasible else math.inf
        outcome = self._scip.solve(ProblemRequest.of(problem, seconds, nodes, tuned.block_gap, cutoff))
        is_better = trial.offer(outcome.x)
        is_found = outcome.verdict is Verdict.OPTIMAL and trial.point.is_feasible
        trial.is_solved = is_found or outcome.verdict is Verdict.INFEASIBLE
        return is_better
