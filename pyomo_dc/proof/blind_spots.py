"""What floating-point solvers cannot see: what is tiny, what is huge, and points beside a pole."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector, entry_rows, largest, largest_by
from pyomo_dc.algebra.contraction import Requirement, below, contract
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.interval import INF, ROUNDING, Interval
from pyomo_dc.algebra.monotonicity import directions, repels
from pyomo_dc.algebra.poles import poles_within
from pyomo_dc.algebra.problem import DIVERGED, INFINITY, TOLERANCE, Problem
from pyomo_dc.algebra.quadratic import Block, blocks
from pyomo_dc.algebra.ranges import Ranges
from pyomo_dc.algebra.subgraph import Batch
from pyomo_dc.dc.curvature import MOST_EXPANDED_TERMS, Curvature
from pyomo_dc.reductions.domains import MARGIN
from pyomo_dc.reductions.scales import FAR

_DROPPED_COEFFICIENT, _DROPPED_COST = 1e-9, 1e-7  # SCIP's epsilon, and its tolerance on reduced costs
_OVERLOOKED_CURVATURE = 1e-10  # of the diagonal
_MAGNIFIES = 1e4  # a weight that makes ten tolerances of that epsilon
_SPREADS, _WIDE = 1e-4, 1e6  # a weight and a range at which an LP may stop far short of its optimum
_STEEP = 1e4  # the greatest value over the least
_DROWNED = 1e-14  # of a row's largest coefficient
_NEAR_INFINITY = INFINITY / 100
_ON_THE_MARGIN = 10 * MARGIN  # as near as Ipopt goes
_MOST_SPOTS = 20  # each takes a pass over the whole problem


def has_workable_numbers(problem: Problem, with_costs: bool = True) -> bool:
    """Whether no number is too large for solvers, or so small that they drop it though it matters."""
    rows, ranges = problem.rows, problem.ranges()
    sizes, widths = np.abs(rows.matrix.data), (problem.upper - problem.lower)[rows.matrix.indices]
    row = entry_rows(rows.matrix)
    is_lost = sizes <= np.maximum(_DROPPED_COEFFICIENT, _DROWNED * largest_by(row, sizes, len(rows))[row])
    if (
        largest(sizes) >= DIVERGED
        or np.maximum(rows.lower, -rows.upper).max(initial=0.0) >= _NEAR_INFINITY
        or (is_lost & (sizes * widths > TOLERANCE / 10)).any()
    ):
        return False
    forms = _every_form(problem)
    forms = forms if with_costs else forms.select(np.arange(len(forms) - 1))
    dropped = np.where(forms.owners == len(forms) - with_costs, _DROPPED_COST, _DROPPED_COEFFICIENT)
    if not _are_workable(forms, dropped, ranges):
        return False
    curvature, reach = Curvature(ranges), np.maximum(-problem.lower, problem.upper)
    is_quadratic = problem.subgraph.marked(lambda batch: batch.are_quadratics)
    may_have_blocks = forms.any(forms.is_product & (forms.first != forms.second)) | forms.has_any(
        is_quadratic
    )
    suspects = forms.select(np.flatnonzero(may_have_blocks))
    return not any(_hides_curvature(block, reach) for form in suspects for block in _blocks(form, curvature))


def _blocks(form: Form, curvature: Curvature) -> list[Block]:
    """Those of several variables, with products multiplied out where a solver could find a shape so."""
    if not curvature.termwise(form):
        form = curvature.graph.expand_products(form, MOST_EXPANDED_TERMS)
    return [block for block in blocks(form.quadratic) if len(block.variables) > 1] if form.quadratic else []


def _hides_curvature(block: Block, reach: Vector) -> bool:
    """Whether it passes for convex or concave, and yet departs from that by enough to matter in the box."""
    diagonal = block.diagonal
    sign, count = 1 if diagonal.sum() > 0 else -1, len(diagonal)
    overlooked = 2 * _DROPPED_COEFFICIENT + _OVERLOOKED_CURVATURE * np.abs(diagonal)
    harmless = count * ROUNDING * np.abs(diagonal) + TOLERANCE / 10 / (count * reach[block.variables] ** 2)
    return block.is_definite(sign, overlooked) and not block.is_definite(
        sign, np.minimum(harmless, overlooked)
    )


def _are_workable(forms: Forms, dropped: Vector, ranges: Ranges) -> bool:
    """`dropped` has for each term the largest weight that a solver drops."""
    small = forms.only(np.abs(forms.weights) <= dropped)
    reach = ranges.of_terms(small)
    are_harmless = np.abs(small.weights) * (reach.upper - reach.lower) <= TOLERANCE / 10
    return largest(forms.weights) < DIVERGED and bool(are_harmless.all())


def is_on_a_margin(problem: Problem, x: Vector) -> bool:
    """Whether x is beside a pole, where only a margin may have stopped it."""
    return bool(poles_within(problem, x, _ON_THE_MARGIN))


def may_hide_a_point(problem: Problem, cutoff: float, is_convex: bool) -> bool:
    """Unless interval arithmetic shows that no blind spot holds a feasible point below the cutoff.

    Variables with no bound are followed as far as `FAR`.
    """
    lower, upper = problem.finite_box(FAR)
    problem = replace(problem, lower=lower, upper=upper)
    if not is_convex and _has_a_steep_monomial(problem):
        return True
    if not any(_blind_spots(problem, problem.ranges(), is_convex)):
        return False
    is_better = below(problem.objective, cutoff)
    if (ranges := contract(problem, is_better)) is None:
        return False
    spots = list(islice(_blind_spots(problem, ranges, is_convex), _MOST_SPOTS + 1))
    return len(spots) > _MOST_SPOTS or any(
        contract(problem, [*is_better, spot]) is not None for spot in spots
    )


def _blind_spots(problem: Problem, ranges: Ranges, is_convex: bool) -> Iterator[Requirement]:
    subgraph, terms = problem.subgraph, problem.terms
    if largest(np.concatenate(ranges.box)) ** 2 >= _NEAR_INFINITY:
        first, second = np.unique([terms.first[terms.is_product], terms.second[terms.is_product]], axis=1)
        yield from _beyond_infinity(Forms.of_variables(np.arange(problem.size)), ranges)
        yield from _beyond_infinity(Forms.of_variables(first).times(Forms.of_variables(second)), ranges)
    yield from _magnified_or_spread(problem, ranges, is_convex)
    # Those two are infinite only at their poles.
    yield from _beyond_infinity(
        Forms.of_nodes(subgraph.where(lambda kind: kind.op not in ("log", "atanh"))), ranges
    )
    yield from _beside_poles(problem, ranges, is_convex)


def _beside_poles(problem: Problem, ranges: Ranges, is_convex: bool) -> Iterator[Requirement]:
    pushed = cache(partial(directions, problem, ranges))
    for batch in problem.subgraph.batches:
        if (function := batch.univariate) is None or not function.poles:
            continue
        reach = ranges.of_the_argument(batch)
        for pole in function.poles:
            # With a guard, as in log(x + 1e-12), a point may be meant to be there, and held by integers.
            is_guarded = ~reach.holds(pole) & problem.discrete.any()
            for side in (Interval(pole - MARGIN, pole), Interval(pole, pole + MARGIN)):
                is_blind = np.maximum(reach.lower, side.lower) < np.minimum(reach.upper, side.upper)
                if is_blind.any():  # a convex problem only gains from keeping away
                    with np.errstate(all="ignore"):
                        keeps_away = is_convex or repels(
                            function.image(reach.like(side)), pushed()[batch.nodes]
                        )
                    is_blind &= is_guarded | np.logical_not(keeps_away)
                    yield from ((batch.args[i], side) for i in np.flatnonzero(is_blind).tolist())


def _magnified_or_spread(problem: Problem, ranges: Ranges, is_convex: bool) -> Iterator[Requirement]:
    """Where a term's weight makes much of what is below SCIP's epsilon, or of an LP's tolerance on costs."""
    forms = _every_form(problem)
    nodes, weights = forms.nodes, np.abs(forms.weights[forms.is_node])
    reach, gets_tiny = ranges.of_nodes(nodes), problem.subgraph.marked(_gets_tiny)[nodes]
    comes_near_zero = (abs(reach).lower < _DROPPED_COEFFICIENT) & (abs(reach).upper > 0)
    for k in nodes[(weights > _MAGNIFIES) & gets_tiny & comes_near_zero].tolist():
        yield Form.node(k), Interval(-_DROPPED_COEFFICIENT, _DROPPED_COEFFICIENT)
    for k in () if is_convex else nodes[(weights < _SPREADS) & (reach.upper - reach.lower > _WIDE)].tolist():
        yield Form.node(k), ranges.node(k)


def _has_a_steep_monomial(problem: Problem) -> bool:
    """With products of powers of general integers, SCIP proves a few wrong optima in a thousand."""
    if not (problem.is_in_a_nonlinear_term & problem.discrete & ~problem.binary).any():
        return False

    def are_monomials(batch: Batch) -> Mask:
        is_one_term = batch.in_every_slot(batch.args.are_one_term)
        return _have_nodes(batch) & is_one_term & (batch.kind.op == "product")

    sizes = abs(problem.ranges().of_nodes(np.flatnonzero(problem.subgraph.marked(are_monomials))))
    return bool((sizes.upper > _STEEP * np.where(sizes.lower, sizes.lower, 1.0)).any())


def _gets_tiny(batch: Batch) -> Mask | bool:
    """At arguments that are not, unlike a square or a product of variables."""
    op, _, parameter = batch.kind
    if op == "product":
        return _have_nodes(batch)
    return op in ("exp", "sigmoid", "log1pexp") or (op == "power" and not 0 < parameter <= 2)


def _have_nodes(batch: Batch) -> Mask:
    return batch.in_any_slot(batch.args.any(batch.args.is_node))


def _every_form(problem: Problem) -> Forms:
    """The rows' nonlinear terms, the arguments of all nodes, and last the objective."""
    return Forms.stacked(problem.rows.terms, problem.subgraph.arguments, Forms.of([problem.objective]))


def _beyond_infinity(forms: Forms, ranges: Ranges) -> Iterator[Requirement]:
    reach = ranges.of_each(forms)
    for i in np.flatnonzero(reach.upper >= _NEAR_INFINITY).tolist():
        yield forms[i], Interval(_NEAR_INFINITY, INF)
    for i in np.flatnonzero(reach.lower <= -_NEAR_INFINITY).tolist():
        yield forms[i], Interval(-INF, -_NEAR_INFINITY)
