"""Bounds that all rows imply, by interval arithmetic forwards and backwards through the graph (FBBT)."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.interval import INF, REALS, Interval
from pyomo_dc.algebra.intervals import Intervals
from pyomo_dc.algebra.operators import operator
from pyomo_dc.algebra.operators.powers import quotient
from pyomo_dc.algebra.problem import TOLERANCE, Problem
from pyomo_dc.algebra.propagation import Propagator, sums_of_others
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.algebra.subgraph import Batch

Requirement = tuple[Form, Interval]

_MOST_ROUNDS = 6  # later rounds only shave slivers
_WORTHWHILE = 1e-3  # of a range: with no larger move, no further round is made
_ERROR = 1e-12  # relative: above what sums and elementary functions lose


def below(form: Form, cutoff: float) -> list[Requirement]:
    return [(form, Interval(-INF, cutoff))] if math.isfinite(cutoff) else []


def contract(problem: Problem, more: Sequence[Requirement] = ()) -> Ranges | None:
    """Ranges that hold at every point that meets the rows and `more`, or None if there is no such point."""
    linear, nonlinear = problem.rows.linear_only(), problem.rows.is_nonlinear.nonzero()[0]
    propagator = Propagator(linear.matrix, linear.lower, linear.upper, problem.integer)

    def propagated(ranges: Ranges) -> Ranges | None:
        box = propagator.tighten(*ranges.box, _MOST_ROUNDS, INF) if len(linear) else ranges.box
        return box and ranges.within(*box)

    if (ranges := propagated(problem.ranges())) is None or (problem.is_linear and not more):
        return ranges
    contractor = Contractor(problem, nonlinear, more)
    for _ in range(_MOST_ROUNDS):
        is_empty, has_moved = contractor.narrow(ranges)
        if is_empty or not has_moved or (ranges := propagated(ranges)) is None:
            return None if is_empty else ranges
    return ranges


class Contractor:
    """Narrows ranges by some of a problem's rows and by further requirements, in one box or in many."""

    def __init__(self, problem: Problem, rows: Indices, more: Sequence[Requirement]) -> None:
        self.forms = Forms.stacked(problem.rows.bodies.select(rows), Forms.of([form for form, _ in more]))
        self._allowed = Intervals(
            np.append(problem.rows.lower[rows], [allowed.lower for _, allowed in more]),
            np.append(problem.rows.upper[rows], [allowed.upper for _, allowed in more]),
        )
        self._subgraph = problem.graph.subgraph(Forms.stacked(self.forms, problem.terms))
        self._integer = problem.integer

    @np.errstate(all="ignore")
    def narrow(self, ranges: Ranges) -> tuple[Mask, Mask]:
        """One round. For each box, whether it is empty, and whether another round is worth making."""
        sweep, before = _Backward(ranges, self._subgraph.nodes), Intervals(*ranges.box)
        sweep.require(self.forms, self._allowed)
        for batch in reversed(self._subgraph.batches):
            sweep.invert(batch)
        box = ranges.variables
        whole = Intervals(np.ceil(box.lower - TOLERANCE), np.floor(box.upper + TOLERANCE))
        box[...] = sweep.meet(Intervals.where(self._integer, whole, box), before)
        least = _WORTHWHILE * np.minimum(box.upper - box.lower, np.maximum(abs(box).lower, 1.0))
        has_moved = (box.lower - before.lower > least) | (before.upper - box.upper > least)
        return sweep.is_empty, np.logical_or.reduce(has_moved, axis=-1)


class _Backward:
    """One sweep from each requirement to its terms, and from each node to its arguments."""

    def __init__(self, ranges: Ranges, nodes: Indices) -> None:
        self._ranges, self._nodes = ranges, nodes
        self._reach = ranges.of_nodes(nodes)
        self._wanted = self._reach.like(REALS)  # of each node
        self.is_empty = np.zeros(self._reach.lower.shape[:-1], dtype=bool)

    def require(self, forms: Forms, allowed: Intervals) -> None:
        terms = (self._ranges.of_terms(forms) * forms.weights).widened(_ERROR)
        constants = Intervals(forms.constants, forms.constants).widened(_ERROR)
        self.meet(
            Intervals(*(forms.reduce(np.add, end) for end in (terms.lower, terms.upper))) + constants, allowed
        )

        def totals(values: Vector) -> Vector:
            return forms.reduce(np.add, values)[..., forms.owners]

        others = Intervals(
            sums_of_others(terms.lower, totals, -INF), sums_of_others(terms.upper, totals, INF)
        )
        room = (allowed.widened(_ERROR) - constants)[..., forms.owners] - others
        room = Intervals.where(terms.within(room), REALS, room * (1 / forms.weights))
        _narrow(self._ranges.variables, forms.first[forms.is_linear], room[..., forms.is_linear])
        _narrow(self._wanted, self._nodes.searchsorted(forms.nodes), room[..., forms.is_node])
        if forms.is_product.any():
            self._require_of_products(
                forms.first[forms.is_product], forms.second[forms.is_product], room[..., forms.is_product]
            )

    def invert(self, batch: Batch) -> None:
        places, function = self._nodes.searchsorted(batch.nodes), batch.univariate
        wanted, has_a_domain = self._wanted[..., places], function is not None and function.has_a_domain
        if not ((is_narrowed := _says_something(wanted)).any() or has_a_domain):
            return
        value, args = self.meet(self._reach[..., places], wanted), self._ranges.of_arguments(batch)
        self._ranges.require(batch.nodes, value)
        allowed = batch.operator.invert(value.widened(_ERROR), args).widened(_ERROR)
        allowed = Intervals.where(is_narrowed, allowed, REALS)
        if function is not None:
            allowed, reach = allowed.clipped(function.domain), args[0].clipped(function.domain)
            for pole in function.poles:
                self.is_empty |= ((reach.lower == pole) & (reach.upper == pole)).any(axis=-1)
        shape = *self.is_empty.shape, len(batch.args)
        self.require(
            batch.args, Intervals(*(e.swapaxes(0, -2).reshape(shape) for e in (allowed.lower, allowed.upper)))
        )

    def meet(self, a: Intervals, b: Intervals) -> Intervals:
        """The intersections. Where there is none, the box is empty, and the result means nothing."""
        both = Intervals(np.fmax(a.lower, b.lower), np.fmin(a.upper, b.upper))
        self.is_empty |= (both.lower > both.upper).any(axis=-1)
        return both

    def _require_of_products(self, first: Indices, second: Indices, allowed: Intervals) -> None:
        variables, is_square = self._ranges.variables, first == second
        roots = operator("power", 2.0).invert(allowed, variables[..., first][None])[0]
        _narrow(
            variables,
            first,
            Intervals.where(is_square, roots, quotient(allowed, variables[..., second])).widened(_ERROR),
        )
        others = Intervals.where(is_square, REALS, quotient(allowed, variables[..., first]))
        _narrow(variables, second, others.widened(_ERROR))


def _says_something(allowed: Intervals) -> Mask:
    return (allowed.lower > -INF) | (allowed.upper < INF)


def _narrow(intervals: Intervals, places: Indices, allowed: Intervals) -> None:
    """Places may repeat."""
    np.fmax.at(intervals.lower.T, places, allowed.lower.T)
    np.fmin.at(intervals.upper.T, places, allowed.upper.T)
