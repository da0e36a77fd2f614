"""One run of a strategy, on the model under one choice of scales."""

from collections.abc import Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, Vector
from pyomo_dc.algebra.feasibility import Feasibility
from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.poles import poles_within
from pyomo_dc.algebra.problem import ADDED
from pyomo_dc.backends.protocol import Outcome, Verdict
from pyomo_dc.dc.structure import Structure
from pyomo_dc.nlp.repair import repaired
from pyomo_dc.proof.evidence import OutOfScale, Settled, Solved
from pyomo_dc.proof.proof import Proof
from pyomo_dc.reductions.bounds import FarBounds
from pyomo_dc.reductions.choices.jumps import Jumps
from pyomo_dc.reductions.domains import CLEARANCE, Clearance, Margins
from pyomo_dc.reductions.ordered_sets import OrderedSets
from pyomo_dc.reductions.presolve.big_ms import BigMs
from pyomo_dc.reductions.presolve.compaction import Compaction
from pyomo_dc.reductions.presolve.rounds import Presolve
from pyomo_dc.reductions.reduction import Exactness, Solution
from pyomo_dc.reductions.scales import Scales, plausible_box
from pyomo_dc.reductions.scaling import Scaling
from pyomo_dc.reductions.unused import EmptyRows
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.context import Context
from pyomo_dc.search.history import History
from pyomo_dc.search.parallel.coordinator import Coordinator
from pyomo_dc.search.strategies import STRATEGIES, Workers
from pyomo_dc.solve.beside_jumps import BesideJumps
from pyomo_dc.solve.options import Options
from pyomo_dc.solve.preparation import FormulatedModel, reformulate, task_for
from pyomo_dc.solve.rescaling import scales_shown
from pyomo_dc.solve.small_needs import Needs, needs_at

_MOST_MAGNIFIED = 100.0
_PINNED = 1e-3  # of a variable's size


@dataclass(frozen=True, eq=False)
class Setup:
    """What an attempt starts from, in the model's own variables."""

    scales: Scales
    keeps_far_bounds: Mask
    start: Vector
    points: Sequence[Vector] = ()  # from the attempt before, or from the first run
    first_scale: tuple[Vector, Vector] | None = None  # the first attempt's start and sizes
    keeps_clear_of_jumps: bool = False
    keeps_clear_of_poles: bool = False
    ipopt_optimum: Vector | None = None  # as in a `Task`
    ipopt_has_failed: bool = False


class _WrongSetup(Exception):
    pass


class Attempt:
    def __init__(
        self, compiled: FormulatedModel, setup: Setup, options: Options, meter: Meter, history: History
    ) -> None:
        self._compiled, self._setup, self._options = compiled, setup, options
        self._jumps = Jumps(compiled.formulation, setup.scales, setup.start, setup.keeps_clear_of_jumps)
        self.beside_jumps = BesideJumps(self._jumps)
        self.chain = chain = reformulate(
            compiled, self._jumps, setup.scales, setup.keeps_far_bounds, meter.clock
        )
        scales = setup.scales.extended(chain.forward(setup.start))
        self._scaling = Scaling(chain.problem, scales, meter.clock)
        chain.append(self._scaling)
        meter.clock.check()
        chain.append(Margins(chain.problem))
        if setup.keeps_clear_of_poles:
            chain.append(Clearance(chain.problem))
        chain.append(EmptyRows(chain.problem))
        if options.strategy == "descent":  # the paper's steps, and `rho`, are on the model's own variables
            chain.append(BigMs(chain.problem))
            self.columns: Indices = np.arange(chain.problem.size)
        else:
            chain.append(Presolve(chain.problem, self._scaling.new_scales, meter.clock))
            chain.append(compaction := Compaction(chain.problem))
            self.columns = compaction.columns  # the places that the search's variables had when scaled
        structure = Structure(chain.problem, meter.clock)
        self.proof = Proof(chain, structure, meter, options.rel_gap, options.abs_gap)
        task = task_for(compiled, chain, setup.start, self._scaling.units[self.columns], options)
        self._first_scale = setup.first_scale or (setup.start, self.scales.magnitude[: len(setup.start)])
        task = replace(
            task,
            first_scale=self._in_this_scale(*self._first_scale),
            ipopt_optimum=self._ipopt_optimum(),
            ipopt_has_failed=setup.ipopt_has_failed,
        )
        self.context = Context(task, structure, meter, history, self.proof)
        self._reviewed: Point | None = None

    def run(self, may_be_repeated: bool) -> None:
        """If it `may_be_repeated`, it ends as soon as another setup would be better."""
        context = self.context
        with closing(context.solvers), suppress(Settled, _WrongSetup):
            for x in reversed(self._setup.points):
                z = context.problem.rounded(self.chain.forward(x))
                context.recorder.admit(context.evaluate(repaired(context.evaluate.feasibility, z)))
            if context.problem.free.any():
                review = self._review if may_be_repeated else lambda has_stalled: None
                STRATEGIES[self._options.strategy](context, self._workers(), review)
            else:
                self._take_the_only_point()

    def better_setup(self) -> Setup | None:
        """If the points found cross a dropped bound, show other scales, or exist only at a jump."""
        setup, pool = self._setup, self.context.pool
        if pool.leader is None or self.proof.is_unbounded:
            return None
        x, keeps, is_at_a_jump = self.in_the_model(pool.leader), self._far_bounds_that_matter(), False
        scales = None if keeps is not None else self._scales_shown_by(pool.leader)
        if keeps is not None or scales is not None:
            self.proof.submit(OutOfScale())
        elif not (is_at_a_jump := self._is_misled_by_a_jump()):
            return None
        return Setup(
            setup.scales if scales is None else scales.of_the_first(len(x)),
            setup.keeps_far_bounds if keeps is None else setup.keeps_far_bounds | keeps,
            x if keeps is None else setup.start,
            [self.in_the_model(point) for point in pool.points],
            self._first_scale,
            setup.keeps_clear_of_jumps or is_at_a_jump,
            setup.keeps_clear_of_poles,
        )

    def setup_clear_of_poles(self) -> Setup | None:
        """If the best point is beside a pole, and may owe its value to a tolerance or to a rewrite."""
        best, problem = self.context.pool.best, self._scaling.problem
        if best is None or self._setup.keeps_clear_of_poles:
            return None
        is_beside = poles_within(problem, self.chain.back_to(Scaling, best.x), CLEARANCE)
        return replace(self._setup, keeps_clear_of_poles=True) if is_beside else None

    def in_the_model(self, point: Point) -> Vector:
        return self.chain.backward(Solution(point.x)).x

    def needs_at(self, x: Vector) -> Needs:
        """x is in the model's variables."""
        origin = self._scaling.scales.origin[: len(x)]
        return needs_at(self.feasibility_in_the_model, self._compiled.problem.rounded(x), origin, self.units)

    def sizes_of_pinned_variables(self, x: Vector) -> Vector:
        """The setup's size for each variable that the rows hold in a far narrower range, and else zero."""
        sizes, (lower, upper) = self._setup.scales.sizes_at(x), self._scaling.original.box
        return np.where((upper - lower)[: len(x)] < _PINNED * sizes, sizes, 0.0)

    @property
    def units(self) -> Vector:
        """Of the model's own variables."""
        return self._scaling.units[: self._compiled.problem.size]

    @property
    def scales(self) -> Scales:
        return self._scaling.scales

    def zeros_of_ordered_sets(self, point: Point) -> Mask:
        return self.chain.first(OrderedSets).zeros(self.chain.back_to(OrderedSets, point.x))

    @cached_property
    def feasibility_in_the_model(self) -> Feasibility:
        """The rule that the search applied, for the model's own rows and variables.

        A row that was substituted out holds by definition, and so to rounding error.
        """
        problem, scaled = self._compiled.problem, self._scaling.problem.rows
        tolerance, is_own = np.zeros(len(problem.rows)), scaled.origin != ADDED
        tolerance[scaled.origin[is_own]] = (scaled.tolerance / self._scaling.row_factors)[is_own]
        rows = replace(problem.rows, tolerance=tolerance)
        return Feasibility(replace(problem, rows=rows), self.units, plausible_box(*self._first_scale))

    def _review(self, has_stalled: bool) -> None:
        """Scales wait for a stall or a bound, as a search's first points can be wild."""
        leader = self.context.pool.leader
        if self._far_bounds_that_matter() is not None:
            raise _WrongSetup
        if (has_stalled or self.proof.has_a_bound) and leader is not None and leader is not self._reviewed:
            self._reviewed = leader
            if self._scales_shown_by(leader) is not None or self._is_misled_by_a_jump():
                raise _WrongSetup

    def _is_misled_by_a_jump(self) -> bool:
        """A ray counts too, as it proves nothing in a relaxation."""
        best = self.context.pool.best
        if best is None or Exactness.RELAXATION not in self._jumps.exactness:
            return False
        x = self._compiled.problem.rounded(self.in_the_model(best))
        return self.proof.has_a_ray or self.beside_jumps.cleared(self.feasibility_in_the_model, x) is None

    def _ipopt_optimum(self) -> Vector | None:
        """Ipopt's tolerance was on slopes in the model's units, so scaling must not magnify them much."""
        x, magnification = (
            self._setup.ipopt_optimum,
            self.chain.objective_factor * self.units.max(initial=0.0),
        )
        return None if x is None or magnification > _MOST_MAGNIFIED else self.chain.forward(x)

    def _in_this_scale(self, start: Vector, sizes: Vector) -> tuple[Vector, Vector]:
        problem = self.chain.problem
        sizes = np.append(sizes, self.scales.magnitude[len(sizes) :])
        return np.clip(self.chain.forward(start), *problem.box), (sizes / self._scaling.units)[self.columns]

    def _scales_shown_by(self, point: Point) -> Scales | None:
        scaled, x = replace(point, x=self.chain.back_to(Scaling, point.x)), self.in_the_model(point)
        needs = self.needs_at(x) if point.is_feasible else Needs.none_at(x)  # a plain miss shows no scale
        return scales_shown(self._scaling, self.context.evaluate, self.columns, scaled, needs)

    def _far_bounds_that_matter(self) -> Mask | None:
        best, far_bounds = self.context.pool.best, self.chain.first(FarBounds)
        if best is None or far_bounds.exactness is Exactness.EXACT:
            return None
        crossed = far_bounds.crossed_by(self.in_the_model(best)) | self.proof.has_a_ray
        return crossed if crossed.any() else None

    def _take_the_only_point(self) -> None:
        context = self.context
        point = context.evaluate(context.task.start)
        outcome = Outcome(Verdict.OPTIMAL if point.is_feasible else Verdict.INFEASIBLE, None, point.objective)
        self.proof.submit(Solved(context.problem, "evaluation", outcome, Exactness.EXACT, is_spatial=True))
        context.recorder.record("start", point)

    def _workers(self) -> Workers:
        executor, workers = self._options.executor, self._options.workers
        count = (workers or 1) - 1 if executor is None else workers or _capacity(executor)
        return Coordinator(self.context, count, executor) if count else nullcontext(lambda: None)


def _capacity(executor: Any) -> int:
    if hasattr(executor, "nthreads"):
        return max(sum(executor.nthreads().values()), 1)
    return getattr(executor, "_max_workers", 1)
