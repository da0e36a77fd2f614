"""What the moves on blocks share."""

from collections.abc import Callable
from functools import cached_property

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.search.blocks.first_points import FirstPoints
from pyomo_dc.search.blocks.merging import Merger
from pyomo_dc.search.blocks.solvers import WindowSolvers
from pyomo_dc.search.blocks.windows import Windows
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.structure.blocks import Blocks

NAME = "blocks"


class Workbench:
    def __init__(self, blocks: Blocks, solvers: WindowSolvers, sampler: Sampler, local: LocalSolver) -> None:
        self.blocks, self.solvers, self.sampler, self.local = blocks, solvers, sampler, local
        self.pool, self._own = sampler.pool, list[Vector]()
        self.first_points, self.has_swept, self.sample_size = (
            FirstPoints(solvers, local.budget.meter),
            False,
            1,
        )
        self.gains: dict[str, float] = {}  # in the objective, by each solver on settled blocks

    @property
    def best_improver(self) -> str | None:
        return max(self.gains, key=self.gains.__getitem__, default=None)

    @cached_property
    def windows(self) -> Windows:
        return Windows(self.local.problem, self.local.traits.restrictions, self.blocks)

    @cached_property
    def merge(self) -> Merger:
        return Merger(self.local.problem)

    def new_deadline(self) -> Callable[[], bool]:
        """For one piece of work, which is long beside an evaluation of the whole point."""
        return self.local.budget.deadline(self.local.budget.allowance(tuned.block_piece_seconds))

    def best(self) -> Vector:
        """The best point, with the blocks in which this search's last one was better."""
        x = self.pool.points[0].x.copy()
        for own in self._own:
            x = self.merge(x, own)
        return x

    def record(self, x: Vector, is_whole: bool = True) -> Point:
        """A point that is neither whole nor feasible counts as no step."""
        results, point = self.local.results, self.local.evaluate(x)
        if not point.is_feasible:
            if not is_whole:
                results.admit(point)
                return point
            point = self.local.tidied(x)
        self._own = [point.x] if point.is_feasible else self._own
        return results.record(point)
