"""Berthold and Gleixner's Undercover: fixing just enough variables that tangents are exact in the others."""

import math
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Mask
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.points import Point
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.search.neighbourhoods.selections import Neighbourhood, Region
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.solvers import Solvers

_MOST_TERMS = 20_000  # beyond this, choosing a cover takes longer than the step


def has_a_cover(problem: Problem) -> bool:
    """Whether there is a product, and so a factor to leave free."""
    if len((terms := problem.terms).weights) > _MOST_TERMS:
        return False
    has_an_affine_factor = problem.subgraph.marked(
        lambda batch: batch.kind.op == "product" and batch.in_any_slot(batch.args.are_affine)
    )
    return bool(
        (terms.is_product & (terms.first != terms.second)).any() or has_an_affine_factor[terms.nodes].any()
    )


class Undercover(Neighbourhood):
    """Each cover frees what the last one fixed. Its size is the least that will do."""

    name = "undercover"

    def __init__(self, sampler: Sampler, solvers: Solvers) -> None:
        super().__init__(sampler)
        self._solvers = solvers
        self._is_of_use = True  # until tried, as finding out is slow on a dense quadratic
        self._fixed, self._ceiling = self._problem.mask(()), math.inf

    def is_ready(self) -> bool:
        return super().is_ready() and self._is_of_use

    def first_base(self) -> Point | None:
        """A good point, mostly shaken, as it is often optimal in every cover. At times with a ceiling."""
        sampler, problem, best = self._sampler, self._problem, self._pool.points[0].objective
        self._is_of_use = any(
            self._linearised[j] and j not in others for j, others in self._conflicts.items()
        )
        ceiling = best - sampler.log_uniform(tuned.demanded_gain) * abs(best)
        self._ceiling = ceiling if problem.objective.is_affine and sampler.chance() else math.inf
        self._fixed, base = problem.mask(()), sampler.good_point()
        if not self._is_of_use or sampler.chance(tuned.chance_of_a_fresh_start):
            return base if self._is_of_use else None
        stepped = base.x + sampler.rng.choice([-1, 1], problem.size)
        shaken = np.where(problem.integer, stepped, sampler.random_point())
        chosen = sampler.some_variables() & (sampler.rng.random(problem.size) < 0.5)
        return sampler.traits.evaluate(np.where(chosen, shaken, base.x))

    def region(self, base: Point, size: float) -> Region:
        """The complement of a random independent set, grown two steps at a time so as to take whole sides."""
        conflicts, fixed, free = self._conflicts, {j for j, c in self._conflicts.items() if j in c}, set()
        pending = sorted(self._sampler.rng.permutation(list(conflicts)).tolist(), key=self._fixed.__getitem__)
        while pending:
            j = pending.pop()
            if j not in fixed and j not in free:
                free.add(j)
                for neighbour in sorted(conflicts[j] - fixed):
                    fixed.add(neighbour)
                    pending.extend(sorted(conflicts[neighbour] - free))
        self._fixed = self._problem.mask(fixed)
        return Region(self._problem.box_fixing(self._fixed, base.x), ceiling=self._ceiling)

    @property
    def _linearised(self) -> Mask:
        return self._solvers.light.program.linearised

    @cached_property
    def _conflicts(self) -> dict[int, set[int]]:
        """The variables that cannot stay free together with each one."""
        conflicts: dict[int, set[int]] = {}
        for term in self._terms():
            for position, factor in enumerate(term):
                others = set().union(*term[:position], *term[position + 1 :])
                for j in factor:
                    conflicts.setdefault(j, set()).update(others)
        return conflicts

    def _terms(self) -> list[list[set[int]]]:
        """Each nonconvex term as its factors' variables. It is linear once all factors but one are fixed."""
        graph, forms, linearised = self._problem.graph, self._problem.terms, self._linearised

        def variables(form: Form) -> set[int]:
            return set(form.linear if form.is_affine else graph.variables([form]).tolist())

        terms = [[{i}, {j}] for i, j in set(forms.products)]
        for node in (graph[k] for k in set(forms.nodes.tolist())):
            factors = [arg for arg in node.args if node.op == "product" and arg.is_affine]
            others = [arg for arg in node.args if node.op != "product" or not arg.is_affine]
            # A repeated entry can never be the one factor left free.
            terms.append([*map(variables, factors), *2 * list(map(variables, others))])
        return [term for term in terms if any(linearised[j] for factor in term for j in factor)]
