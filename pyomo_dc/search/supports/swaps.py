"""Local search on the support of a few-of-many problem, by swaps that are priced before they are tried."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector, finite
from pyomo_dc.algebra.points import gains
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.local_solver import LocalSolver
from pyomo_dc.search.supports.shortlist import Fit, Shortlist
from pyomo_dc.structure.few_of_many import FewOfMany

_LEAST_GAIN, _OVERRIDING = 1e-8, 1e9
_SECONDS_A_TRY, _SECONDS_A_REFIT = 1e-4, 3e-3  # for the meter


class PricedSwaps(Move):
    """Each run shortlists the members with the best reduced costs, and descends there again and again."""

    kind, name = Kind.STRUCTURE, "support"

    def __init__(self, few: FewOfMany, sampler: Sampler, local: LocalSolver) -> None:
        self._few, self._sampler, self._local, self._rng = few, sampler, local, sampler.rng
        self._has_refits, self._runs = bool(local.problem.continuous.any()), 0
        self._multipliers = np.zeros(len(few.rows))

    def is_ready(self) -> bool:
        return not self._runs or self._sampler.pool.best is not None

    def is_urgent(self) -> bool:
        return not self._runs

    def run(self) -> Work:
        budget, best, self._runs = self._local.budget, self._sampler.pool.best, self._runs + 1
        shortlist, fit = self._first_fit() if best is None else self._fit_at(best.x, best.x)
        if (best_fit := fit).value == np.inf:
            return
        curvatures, is_overdue = (
            shortlist.curvatures(fit.x),
            budget.deadline(budget.allowance(tuned.turn_seconds)),
        )
        for _ in range(tuned.trials if self._runs > 1 else 1):
            fit = self._descended(shortlist, fit, curvatures, is_overdue)
            self._record(shortlist, fit)
            best_fit = fit if _beats(fit, best_fit) else best_fit
            self._multipliers = shortlist.multipliers(best_fit.x)[: len(self._few.rows)]
            yield
            if is_overdue():
                break
            fit = self._kicked(shortlist, best_fit)

    def _fit_at(self, x: Vector, priced_at: Vector) -> tuple[Shortlist, Fit]:
        shortlist = Shortlist(self._few, self._shortlisted(x, priced_at), self._local.traits.restrictions, x)
        return shortlist, shortlist.refitted(shortlist.start)

    def _first_fit(self) -> tuple[Shortlist, Fit]:
        """If the best for the objective break a row, such as a cap on the risk, that row chooses instead."""
        shortlist, fit = self._fit_at(*self._first_guess())
        if fit.value == np.inf:
            self._multipliers = _OVERRIDING * shortlist.excesses(fit.x)
            shortlist, fit = self._fit_at(*self._first_guess())
            self._multipliers[:] = 0.0
        self._record(shortlist, fit)
        return shortlist, fit

    def _first_guess(self) -> tuple[Vector, Vector]:
        """The members with the best slopes at an even mixture of all; and that mixture."""
        few, problem = self._few, self._local.problem
        x, share = self._sampler.start.copy(), few.most / len(few.binaries)
        usual = np.clip(few.when_off + np.minimum(few.when_on[1] - few.when_off, 1.0) / 2, *few.when_on)
        x[few.amounts], x[few.binaries] = few.when_off, 0.0
        mixture = x.copy()
        mixture[few.binaries], mixture[few.amounts] = share, few.when_off + share * (usual - few.when_off)
        chosen = np.argsort(self._reduced_costs(mixture))[: few.most]
        x[few.amounts[chosen]], x[few.binaries[chosen]] = usual[chosen], 1.0
        return problem.rounded(x), mixture

    def _shortlisted(self, x: Vector, at: Vector) -> Indices:
        """Those that are on, the most promising, and some others."""
        costs, count = self._reduced_costs(at), tuned.shortlist + self._few.most
        ranks = costs.argsort().argsort() * self._rng.exponential(size=len(costs)) ** (self._runs > 2)
        return np.union1d(np.flatnonzero(x[self._few.binaries] > 0.5), ranks.argsort()[:count])

    def _reduced_costs(self, x: Vector) -> Vector:
        """Of each member's amount, in the better of the directions that it can take."""
        few, evaluate = self._few, self._local.evaluate
        slope = (
            evaluate.objective.gradient(x)
            + self._multipliers @ evaluate.feasibility.values.jacobian(x)[few.rows]
        )
        reach = np.clip(np.array(few.when_on) - few.when_off, -1.0, 1.0)
        return (finite(slope)[few.amounts] * np.where(reach, reach, reach[::-1])).min(axis=0)

    def _descended(
        self, shortlist: Shortlist, fit: Fit, curvatures: Vector, is_overdue: Callable[[], bool]
    ) -> Fit:
        """Takes the first swap that gains, until none of the most promising does."""
        while not is_overdue():
            swaps = islice(
                zip(*shortlist.priced_swaps(fit.x, curvatures), strict=True), tuned.swaps_looked_at
            )
            points = (
                shortlist.switched(fit.x, _member(out), _member(into), amount) for out, into, amount in swaps
            )
            trials = (self._refitted(shortlist, x) for x in points if x is not None)
            tried = islice(trials, tuned.swaps_refitted if self._has_refits else None)
            if (better := next((trial for trial in tried if _beats(trial, fit)), None)) is None:
                break
            fit = better
        return fit

    def _kicked(self, shortlist: Shortlist, fit: Fit) -> Fit:
        """With some members exchanged at random."""
        is_on = shortlist.is_on(fit.x)
        count = min(self._rng.integers(2, 3 + is_on.sum() // 2), is_on.sum(), (~is_on).sum())
        out, into = (self._rng.choice(np.flatnonzero(side), count, replace=False) for side in (is_on, ~is_on))
        x = shortlist.switched(fit.x, out, into, fit.x[shortlist.amounts[out]])
        return fit if x is None else self._refitted(shortlist, x)

    def _refitted(self, shortlist: Shortlist, x: Vector) -> Fit:
        self._local.budget.meter.charge(_SECONDS_A_REFIT if self._has_refits else _SECONDS_A_TRY)
        return shortlist.refitted(x)

    def _record(self, shortlist: Shortlist, fit: Fit) -> None:
        self._local.results.record(self._local.tidied(shortlist.in_the_whole(fit.x)))


def _member(place: int) -> Indices:
    return np.array([place] if place >= 0 else [], dtype=int)


def _beats(fit: Fit, other: Fit) -> bool:
    return fit.value < other.value and (other.value == np.inf or gains(other.value, fit.value, _LEAST_GAIN))
