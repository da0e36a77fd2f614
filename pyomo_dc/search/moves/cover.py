"""Fixing just enough variables that the tangents are exact in all the others."""

import math
from functools import cached_property

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.moves.steps import complete, integer_step
from pyomo_dc.search.sampling import good_point, log_uniform, random_point

_MOST_TERMS = 20_000  # beyond this, choosing a cover takes longer than the step
_TAU_FACTOR = 1e3  # the rows are exact here, so there is no reason to go easy on them
_CHANCE_OF_A_CEILING, _DEMANDED_GAINS = 0.5, (0.003, 0.05)  # relative: larger gains are seldom there
_CHANCE_OF_SHAKING, _SHAKEN_SHARES = 0.7, (0.05, 0.2, 0.5)  # a good point is often optimal in every cover
_TRIES_FOR_A_FIRST_POINT = 2


class Cover(Move):
    """With one factor of each product fixed, a step optimises the rest exactly, integers included."""

    name = "cover"
    share = 1.5
    needs_a_point = True
    _is_of_use = True  # until its first turn tells, as finding out is slow on a dense quadratic

    def suits(self) -> bool:
        """There is a product, and so a factor to leave free."""
        problem = self.context.problem
        terms = problem.terms
        if self.context.structure.is_convex or len(terms.weights) > _MOST_TERMS:
            return False
        has_an_affine_factor = problem.subgraph.marked(
            lambda batch: batch.kind.op == "product" and batch.in_any_slot(batch.args.are_affine)
        )
        return bool(
            (terms.is_product & (terms.first != terms.second)).any()
            or has_an_affine_factor[terms.nodes].any()
        )

    def is_ready(self) -> bool:
        return super().is_ready() and self._is_of_use

    def run(self, turn: Turn) -> None:
        self._is_of_use = self._leaves_a_factor_free
        if self._is_of_use:
            self._alternate(turn)

    def _alternate(self, turn: Turn) -> None:
        problem, base, ceiling = self.context.problem, self._start(), self._ceiling()
        point, fixed, tries = None, None, _TRIES_FOR_A_FIRST_POINT
        while tries and not turn.is_overdue():
            fixed = self._cover(freeing=fixed)
            step = integer_step(
                turn, base, problem.box_fixing(fixed, base), ceiling=ceiling, tau_factor=_TAU_FACTOR
            )
            reached = complete(turn, step, base)
            if reached is not None and reached.beats(point):
                point, base = reached, reached.x
            else:
                tries = tries - 1 if point is None else 0

    def _start(self) -> Vector:
        context, rng = self.context, self.context.rng
        base = good_point(context).x
        if rng.random() >= _CHANCE_OF_SHAKING:
            return base
        chosen = rng.random(len(base)) < rng.choice(_SHAKEN_SHARES)
        shaken = np.where(
            context.problem.integer, base + rng.choice([-1, 1], len(base)), random_point(context)
        )
        return context.problem.rounded(np.where(chosen, shaken, base))

    def _ceiling(self) -> float:
        """At times, demand a better objective, and let the steps win feasibility back."""
        context, best = self.context, self.context.pool.best
        if (
            best is None
            or not context.problem.objective.is_affine
            or context.rng.random() >= _CHANCE_OF_A_CEILING
        ):
            return math.inf
        return best.objective - abs(best.objective) * log_uniform(context.rng, _DEMANDED_GAINS)

    @cached_property
    def _leaves_a_factor_free(self) -> bool:
        linearised = self.context.solvers.light.program.linearised
        return any(linearised[j] and j not in others for j, others in self._conflicts.items())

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
        graph, forms = self.context.problem.graph, self.context.problem.terms
        linearised = self.context.solvers.light.program.linearised

        def variables(form: Form) -> set[int]:
            return set(form.linear if form.is_affine else graph.variables([form]).tolist())

        terms = [[{i}, {j}] for i, j in set(forms.products)]
        for node in (graph[k] for k in set(forms.nodes.tolist())):
            factors = [arg for arg in node.args if node.op == "product" and arg.is_affine]
            others = [arg for arg in node.args if node.op != "product" or not arg.is_affine]
            # A repeated entry can never be the one factor left free.
            terms.append([*map(variables, factors), *2 * list(map(variables, others))])
        return [term for term in terms if any(linearised[j] for factor in term for j in factor)]

    def _cover(self, freeing: Mask | None = None) -> Mask:
        """The complement of a random independent set, grown two steps at a time so as to take whole sides."""
        conflicts, fixed, free = self._conflicts, {j for j, c in self._conflicts.items() if j in c}, set()
        pending = self.context.rng.permutation(list(conflicts)).tolist()
        if freeing is not None:
            pending.sort(key=freeing.__getitem__)
        while pending:
            j = pending.pop()
            if j not in fixed and j not in free:
                free.add(j)
                for neighbour in sorted(conflicts[j] - fixed):
                    fixed.add(neighbour)
                    pending.extend(sorted(conflicts[neighbour] - free))
        return self.context.problem.mask(fixed)
