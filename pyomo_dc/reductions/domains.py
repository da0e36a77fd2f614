"""The domains of functions as bounds and rows, since a linearised term would lose its own."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from pyomo_dc.algebra.contraction import Requirement
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.interval import NONNEGATIVE, REALS, Interval
from pyomo_dc.algebra.monotonicity import directions, repels
from pyomo_dc.algebra.problem import TOLERANCE, Extension, Problem
from pyomo_dc.algebra.quadratic import is_positive_definite
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.reductions.reduction import Exactness, Reduction

MARGIN = 1e-8  # SCIP keeps the same distance from a pole
CLEARANCE = 1e-4  # a hundred tolerances
_WHOLE = 1e-12  # what rounding can take from a bound that is an integer


class Domains(Reduction):
    """Each argument stays in the closure of its function's domain.

    A variable power goes through a logarithm, which loses any point with a base below zero, and
    overstates a low power of the constant zero.
    """

    def __init__(self, problem: Problem, bases_of_variable_powers: Sequence[Form] = ()) -> None:
        super().__init__(problem)
        ranges = problem.ranges()
        if any(ranges.of(base).lower < 0 or base.is_constant for base in bases_of_variable_powers):
            self.exactness = Exactness.RESTRICTION
        domains = [
            (arg, function.domain)
            for batch in problem.subgraph.batches
            if (function := batch.univariate) and function.domain != REALS
            for arg in batch.args.select(np.flatnonzero(~ranges.of_each(batch.args).within(function.domain)))
            if not (function.domain == NONNEGATIVE and is_positive_definite(arg))
        ]
        self.problem = _requiring(problem, ranges, domains)


class Margins(Reduction):
    """Each argument that can reach a pole at the edge of its range stays `MARGIN` from it."""

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        ranges = problem.ranges()
        self.problem = _requiring(problem, ranges, list(_margins(problem, ranges)))
        if self.problem is not problem:
            self.exactness = Exactness.RESTRICTION


class Clearance(Reduction):
    """Each argument stays so far from its poles that no tolerance lets a point onto one."""

    exactness = Exactness.RESTRICTION

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        graph, ranges, requirements = problem.graph, problem.ranges(), []
        for node in map(graph.__getitem__, problem.subgraph.where(lambda kind: kind.has_a_domain).tolist()):
            for pole in node.univariate.poles if node.univariate else ():
                distance, sign = node.args[0] - pole, (ranges.argument(node) - pole).sign
                size = distance * sign if sign else graph.apply("abs", [distance])
                requirements.append((size, Interval(CLEARANCE, math.inf)))
        self.problem = _requiring(problem, ranges, requirements)


def _is_a_variance_kept_from_zero(arg: Form, problem: Problem) -> bool:
    """Whether it is a positive definite form or its root, and a row such as Σ xᵢ = 1 rules out its zero."""
    if arg.size == len(arg.nodes) == 1 and not arg.constant:
        op, (base, *_), exponent = problem.graph[next(iter(arg.nodes))]
        arg = base if op == "power" and exponent > 0 else arg
    if not is_positive_definite(arg):
        return False
    rows = problem.rows
    has_others = rows.is_nonlinear | (abs(rows.matrix) @ ~problem.mask(problem.graph.variables([arg])) > 0)
    return bool((~has_others & ((rows.lower > TOLERANCE) | (rows.upper < -TOLERANCE))).any())


def _margins(problem: Problem, ranges: Ranges) -> Iterator[Requirement]:
    pushed = cache(partial(directions, problem, ranges))
    for batch in problem.subgraph.batches:
        if (function := batch.univariate) is None or not function.open_domain:
            continue
        reach, is_at_zero = ranges.of_each(batch.args), function.poles == [0]
        inside = reach.clipped(function.domain)
        is_reached = np.any([inside.holds(pole) for pole in function.poles], axis=0)
        # As for 1/distance: nothing leads there, and the row would be nonconvex.
        if (only_touches := is_reached & ~batch.args.are_affine & (reach.lower == 0) & is_at_zero).any():
            beside = function.image(reach.like(Interval(0.0, MARGIN)))
            is_reached &= ~(only_touches & repels(beside, pushed()[batch.nodes]))
        for i in np.flatnonzero(is_reached).tolist():
            arg, domain, sign = batch.args[i], function.domain, inside.item(i).sign
            if not (is_at_zero and _is_a_variance_kept_from_zero(arg, problem)):
                domain = Interval.spanning(0.0, sign * math.inf) if domain == REALS and sign else domain
                yield arg, Interval(domain.lower + MARGIN, domain.upper - MARGIN)


def _requiring(problem: Problem, ranges: Ranges, requirements: Sequence[Requirement]) -> Problem:
    """One on a single variable becomes a bound, if that leaves it a value. Any other becomes a row."""
    if not (
        unmet := [(form, allowed) for form, allowed in requirements if not ranges.of(form).within(allowed)]
    ):
        return problem
    extension, lower, upper = Extension(problem), problem.lower.copy(), problem.upper.copy()
    for form, allowed in unmet:
        if form.is_affine and form.size == 1:
            ((j, weight),) = form.linear.items()
            values = (allowed - form.constant) * (1 / weight)
            low, high = max(lower[j], values.lower), min(upper[j], values.upper)
            if problem.integer[j]:
                low, high = np.ceil(low - _WHOLE), np.floor(high + _WHOLE)
            if low <= high:
                lower[j], upper[j] = low, high
                continue
        extension.add_row(form, allowed.lower, allowed.upper)
    return replace(extension.build(), lower=lower, upper=upper)
