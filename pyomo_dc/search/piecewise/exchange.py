"""Exchanging members of a support, for sparse models."""

from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.points import Point
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.piecewise.subsets import Subsets, has_a_smooth_model, taylor_model, tight_rows
from pyomo_dc.search.piecewise.switches import Switches, find_switches
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.finishing import Finisher, better
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.steps.solvers import Solvers
from pyomo_dc.search.traits import Traits

_MOST_VARIABLES = 3000  # the Hessian is dense
_MOST_WORK = 1e9  # in one round of prices, which cannot be cut short: about 0.2 s
_OFF = 1e-7  # what solvers leave of a zero
_NORM_FLOOR = 0.1  # a norm near zero would otherwise hold every variable in it
_CHANGES = (-1, 0, 0, 0, 1)  # to the size of the support: mostly a row decides that
_SECONDS, _SECONDS_AN_ENTRY = 5e-4, 1e-7  # of a trial, for the meter


def switches_for(traits: Traits, solvers: Solvers) -> Switches | None:
    """The variables that may be off, if exchanges suit the problem."""
    problem = traits.problem
    if not 1 < problem.continuous.sum() <= _MOST_VARIABLES or problem.objective.is_affine:
        return None
    if not (traits.has_pieces or traits.structure.is_convex):
        return None
    light, g = solvers.light, solvers.light.program.objective.g
    if (switches := find_switches(light.program)).variables.sum() < 2:
        return None
    return (
        switches if light.least_squares is not None or (g.nodes and has_a_smooth_model(problem, g)) else None
    )


class Exchange(Move):
    """Every exchange is priced at once by its refit, so a support is improved in milliseconds.

    That is exact for least squares. Any other smooth convex loss is replaced by its Taylor model.
    """

    kind, name = Kind.LOCAL_SEARCH, "exchange"

    def __init__(self, switches: Switches, finisher: Finisher, sampler: Sampler, local: LocalSolver) -> None:
        self._switches, self._finish, self._sampler = switches, finisher, sampler
        self._local, self._problem = local, local.problem
        self._kept: tuple[bytes, Subsets] | None = None  # with all that it was made from

    def run(self) -> Work:
        sampler, problem, budget = self._sampler, self._problem, self._local.budget
        base = sampler.good_point() if sampler.pool.best else self._local.evaluate(np.zeros(problem.size))
        if _work(support := self._support(base)) > _MOST_WORK:
            return
        subsets, optional = self._subsets(base), self._switches.variables[problem.continuous]
        change, tried = (
            int(sampler.rng.choice(_CHANGES)) if (support & optional).any() else 1,
            {support.tobytes()},
        )
        for _ in range(tuned.trials // 2):
            is_overdue = budget.deadline(budget.slice(tuned.turn_seconds))
            start = (
                subsets.resized(support, change, is_overdue) if change else self._shaken(support, optional)
            )
            trial = subsets.exchanged(start, support & ~start, is_overdue)
            budget.meter.charge(_SECONDS + _SECONDS_AN_ENTRY * _work(support))
            is_new = trial.tobytes() not in tried
            tried.add(trial.tobytes())
            if is_new and (point := self._completed(base, subsets.fit(trial), trial)).beats(base):
                base, support, change = point, trial, 2 * change
            else:
                change = int(change / 2)
            yield

    def _support(self, point: Point) -> Mask:
        """Among the continuous variables."""
        return (~self._switches.variables | (np.abs(point.x) > _OFF))[self._problem.continuous]

    def _shaken(self, support: Mask, optional: Mask) -> Mask:
        """With up to half of its members replaced, so that exchanges lead elsewhere."""
        rng, shaken = self._sampler.rng, support.copy()
        inside, outside = np.flatnonzero(support & optional), np.flatnonzero(~support)
        count = min(1 + int(rng.random() * len(inside) / 2), len(inside), len(outside))
        shaken[rng.choice(inside, count, replace=False)] = False
        shaken[rng.choice(outside, count, replace=False)] = True
        return shaken

    def _completed(self, base: Point, values: Vector, support: Mask) -> Point:
        """With the binaries that go with the support, and finished if that is cheap or could pay."""
        local, problem, switches = self._local, self._problem, self._switches
        x, is_on = base.x.copy(), np.zeros(problem.size, dtype=bool)
        x[problem.continuous], is_on[problem.continuous] = values, support
        x[switches.binaries], chosen = switches.when_off, is_on[switches.linked]
        x[switches.binaries[chosen]] = switches.when_on[chosen]
        point, is_exact = (
            local.results.record(local.evaluate(x), base.x),
            local.solvers.light.least_squares is not None,
        )
        lead = 0.0 if is_exact else 2 * tuned.lead * abs(base.objective)  # a refit may gain on a Taylor model
        could_pay = not base.is_feasible or point.objective < base.objective + lead
        # A larger support that is infeasible has most likely broken a limit on its size.
        needs_it = not is_exact if point.is_feasible else support.sum() <= self._support(base).sum()
        is_wanted = local.traits.has_cheap_steps or (could_pay and needs_it)
        return better(point, self._finish(point.x) if is_wanted else None)

    def _subsets(self, base: Point) -> Subsets:
        problem, light = self._problem, self._local.solvers.light
        slopes, tight = light.program.pieces.value_and_slopes(base.x)[1], tight_rows(problem, base.x)
        model = None if light.least_squares is None else light.least_squares.model
        at = base.x if model is None or model.reweights else base.x[~problem.continuous & self._is_nonlinear]
        key = b"".join(part.tobytes() for part in (slopes, at, tight.lower, tight.matrix.indices))
        if self._kept is None or self._kept[0] != key:
            if model is None:
                hessian, slope = taylor_model(light.program.g, base.x)
                slope += slopes[: problem.size]
            else:
                hessian, slope = model.expanded(model.weights(slopes, base.x, _NORM_FLOOR))
            self._kept = key, Subsets.of(problem, hessian, slope, tight, base.x, self._switches.variables)
        return self._kept[1]

    @cached_property
    def _is_nonlinear(self) -> Mask:
        problem = self._problem
        return problem.mask(problem.graph.nonlinear_variables([problem.objective]))


def _work(support: Mask) -> float:
    """The multiplications that it takes to price every exchange."""
    return float(support.sum()) ** 2 * len(support)
