"""Variable bounds, tightened by the rows and by the domains of functions."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.interval import REALS, Interval
from pyomo_dc.algebra.problem import Extension, Problem
from pyomo_dc.algebra.propagation import Propagator
from pyomo_dc.reductions.reduction import Exactness, Reduction

# How far inside an open domain, such as log's, points must stay.
MARGIN = 1e-8


class TightBounds(Reduction):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.problem = _tightened(problem)


class Domains(Reduction):
    """A variable power goes through a logarithm, which loses any point with a base below zero."""

    def __init__(self, problem: Problem, bases_of_variable_powers: Sequence[Form]) -> None:
        super().__init__(problem)
        ranges = problem.ranges()
        if any(ranges.of(base).lower < 1e-6 for base in bases_of_variable_powers):
            self.exactness = Exactness.RESTRICTION
        self.problem, self.edges = _with_domains(problem)


def _tightened(problem: Problem) -> Problem:
    """If the box turns out empty it is left as it was, for a back end to prove infeasibility."""
    rows = problem.rows
    problem = _propagated(problem, dict.fromkeys(rows.nonlinear, REALS))
    if not rows.nonlinear:
        return problem
    ranges, has_linear_terms = problem.ranges(), np.diff(rows.matrix.indptr) > 0
    return _propagated(
        problem, {i: ranges.of(f) if has_linear_terms[i] else REALS for i, f in rows.nonlinear.items()}
    )


def _propagated(problem: Problem, nonlinear_ranges: dict[int, Interval]) -> Problem:
    lower, upper, chosen = problem.rows.lower.copy(), problem.rows.upper.copy(), list(nonlinear_ranges)
    with np.errstate(invalid="ignore"):
        lower[chosen] = np.fmax(lower[chosen] - [reach.upper for reach in nonlinear_ranges.values()], -np.inf)
        upper[chosen] = np.fmin(upper[chosen] - [reach.lower for reach in nonlinear_ranges.values()], np.inf)
    box = Propagator(problem.rows.matrix, lower, upper, problem.integer).tighten(
        problem.lower, problem.upper, 6
    )
    return problem if box is None else replace(problem, lower=box[0], upper=box[1])


def _with_domains(problem: Problem) -> tuple[Problem, list[Form]]:
    """Add the domains that the bounds do not imply, since a linearised term would lose its own.

    Also returns the forms that are zero at a pole or at the edge of an open domain.
    """
    ranges, extension, edges = problem.ranges(), Extension(problem), []
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for node in problem.graph.nodes:
        function = node.univariate
        if function is None or (function.domain == REALS and not function.open_domain):
            continue
        arg, domain = node.args[0], function.domain
        reach = ranges.of(arg)
        if function.open_domain:
            poles = [end for end in (domain.lower, domain.upper) if math.isfinite(end)] or [0.0]
            if not any(pole in reach for pole in poles) and reach.within(domain):
                continue
            unit = min(1.0, max(map(abs, arg.coefficients())))
            edges += [(arg - pole) * (1 / unit) for pole in poles]
            if domain == REALS and reach.sign:
                domain = Interval.spanning(0.0, reach.sign * math.inf)
            domain = Interval(domain.lower + MARGIN * unit, domain.upper - MARGIN * unit)
        if not reach.within(domain) and not _restrict_variable(arg, domain, problem, lower, upper):
            extension.add_row(arg, domain.lower, domain.upper)
    if (
        not extension.has_rows
        and np.array_equal(lower, problem.lower)
        and np.array_equal(upper, problem.upper)
    ):
        return problem, edges
    problem = replace(extension.build() if extension.has_rows else problem, lower=lower, upper=upper)
    return _propagated(problem, dict.fromkeys(problem.rows.nonlinear, REALS)), edges


def _restrict_variable(
    arg: Form, domain: Interval, problem: Problem, lower: np.ndarray, upper: np.ndarray
) -> bool:
    """Write the domain as a bound, if it concerns one variable and leaves it a value."""
    if not (arg.is_affine and arg.size == 1):
        return False
    ((j, weight),) = arg.linear.items()
    allowed = (domain - arg.constant) * (1 / weight)
    low, high = max(lower[j], allowed.lower), min(upper[j], allowed.upper)
    if problem.integer[j]:
        low, high = np.ceil(low - 1e-12), np.floor(high + 1e-12)
    if low <= high:
        lower[j], upper[j] = low, high
    return low <= high
