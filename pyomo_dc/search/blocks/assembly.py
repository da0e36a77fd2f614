"""A point that is put together block by block."""

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, Vector
from pyomo_dc.algebra.problem import TOLERANCE
from pyomo_dc.search.blocks.solvers import Trial
from pyomo_dc.search.blocks.workbench import Workbench
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.results import Draft
from pyomo_dc.structure.blocks import BORDER, columns_of


class Assembly:
    """A block that finds no point with its links held may move them, and the blocks that this breaks follow.

    With each failure its penalty and effort grow, and it takes in more of the blocks that set those links.
    """

    def __init__(self, bench: Workbench, x: Vector) -> None:
        self._bench, self._blocks = bench, bench.blocks
        self.x, self.is_settled = x.copy(), np.zeros(self._blocks.count, dtype=bool)
        self._failures = np.zeros(self._blocks.count, dtype=int)
        self._last_moves = np.zeros(self._blocks.count, dtype=int)  # of links, by their count so far
        self._width, self.improver = 1.0, bench.best_improver

    @property
    def has_failed(self) -> bool:
        return bool(self._failures.max() > tuned.block_failures)

    @property
    def is_struggling(self) -> bool:
        return bool(self._failures.sum() > tuned.block_failures + self.is_settled.sum() / 2)

    def settle_what_holds(self) -> None:
        self.is_settled = ~self._broken_blocks()

    def settle_next(self, waiting: Indices) -> None:
        """One try on the first of these, or on the first few for as long as a local solver succeeds."""
        first_points, trial = (
            self._bench.first_points,
            self.trial(chosen := np.sort(waiting[: int(self._width)])),
        )
        first_points.find(trial, len(waiting), len(chosen))
        if self.improver is not None and trial.point.is_feasible and not trial.is_solved:
            self._bench.solvers.run(self.improver, trial)
        problem = trial.window.problem
        is_cheap = (
            first_points.lead_is_local
            and not (problem.discrete.any() or self.improver)
            and problem.size < tuned.widest_window
        )
        has_a_point = self.take(trial, chosen)
        self._width = self._width + is_cheap / self._width if has_a_point else max(len(chosen) / 2, 1.0)
        if len(chosen) == 1 and not has_a_point and not self._succeeds_again(trial, chosen):
            self._move_links(chosen)

    def reopen_broken_rows(self) -> None:
        """With every block settled, rows of the border may still be violated."""
        self.is_settled &= ~(is_broken := self._broken_blocks())
        self._failures += is_broken | ~is_broken.any()  # all, if the objective has no value

    def trial(self, chosen: Indices, penalty: float | None = None) -> Trial:
        return Trial(self._bench.windows.of(chosen, self.x, self.is_settled, penalty))

    def take(self, trial: Trial, chosen: Indices) -> bool:
        """Whether it has a point for these blocks."""
        if trial.point.is_feasible:
            columns = trial.window.columns
            self.x[columns], self.is_settled[chosen] = trial.point.x[: len(columns)], True
        return trial.point.is_feasible

    def learn_from(self, draft: Draft) -> None:
        """Take the open blocks that another worker has solved, where they fit the links that are held."""
        blocks = self._blocks
        if (is_new := draft.is_settled & ~self.is_settled).any():
            is_taken = (blocks.users @ is_new > 0) & (blocks.users @ self.is_settled == 0)
            self.x = np.where(is_taken, draft.x, self.x)
            self.is_settled |= is_new & (blocks.rows @ self._broken_rows() == 0)

    def _succeeds_again(self, trial: Trial, block: Indices) -> bool:
        """A change to a first stage may break all blocks, so it needs a proof or a second failure."""
        if self._blocks.is_first_stage.any() and not trial.is_solved:
            self._bench.first_points.find(trial, waiting=1, effort=2.0)
        return self.take(trial, block)

    def _move_links(self, block: Indices) -> None:
        self._failures[block] += 1
        failures, near = int(self._failures[block].item()), self._blocks.neighbours(block)
        near = near[self.is_settled[near]]
        chosen = np.union1d(block, near[np.argsort(-self._last_moves[near])[: failures - 1]])
        trial = self.trial(chosen, tuned.block_penalty**failures)
        self._bench.first_points.find(trial, 1, effort=failures)
        if self.take(trial, chosen):
            self._last_moves[chosen] = self._last_moves.max() + 1
            self.is_settled &= self._blocks.rows @ self._broken_rows() == 0

    def _broken_blocks(self) -> Mask:
        blocks, is_broken = self._blocks, self._broken_rows()
        is_touched = blocks.rows @ is_broken > 0
        border = np.flatnonzero(is_broken & (blocks.of_row == BORDER))
        is_touched[columns_of(blocks.users, columns_of(blocks.pattern, border))] = True
        return is_touched

    def _broken_rows(self) -> Mask:
        """The terms of the objective, which follow the rows, never are."""
        violations = self._bench.local.evaluate.feasibility.violations(self.x, every_row=True)
        return np.pad(~(violations <= TOLERANCE), (0, len(self._blocks.of_row) - len(violations)))
