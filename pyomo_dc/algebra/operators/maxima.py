"""The largest of several arguments, sums of the largest, and smoothed maxima."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.interval import INF, Interval
from pyomo_dc.algebra.intervals import Intervals
from pyomo_dc.algebra.operators.base import Library, Operator, ScipWriter, Term

_MOST_NESTED_MAXIMA = 500


class _Rising(Operator):
    """What all maxima share."""

    is_maximum = True

    def trends(self, args: Intervals) -> Indices:
        return np.ones(args.lower.shape, dtype=int)

    def size(self, sizes: Vector) -> Vector:
        return sizes.max(axis=0)


class SumOfTheLargest(_Rising):
    """The sum of the `count` largest arguments."""

    is_piecewise_linear = True

    def __init__(self, count: float) -> None:
        self.count = int(count)

    def enclose(self, args: Intervals) -> Intervals:
        return Intervals(self.values(args.lower), self.values(args.upper)) + 0.0

    def values(self, args: Vector) -> Vector:
        return self._largest(args).sum(axis=0)

    def slopes(self, args: Vector) -> Vector:
        """Where pieces tie, any one of them counts."""
        if np.count_nonzero(is_top := args >= self._largest(args)[0]) == self.count * args.shape[1]:
            return is_top.astype(float)
        slopes = np.zeros(args.shape)
        np.put_along_axis(slopes, np.argpartition(-args, self.count - 1, axis=0)[: self.count], 1.0, 0)
        return slopes

    def in_casadi(self, casadi: Library, args: Sequence[Term]) -> Term:
        """Each argument goes into a sorted row of the largest so far. Strict tests keep ties in one order."""
        top = args[0]
        for item in args[1:]:
            copies = casadi.repmat(item, 1, top.size2())
            is_ahead = copies > top
            placed = casadi.horzcat(casadi.if_else(is_ahead, copies, top), item)
            top = casadi.horzcat(placed[:, 0], casadi.if_else(is_ahead, top, placed[:, 1:]))
            top = top[:, : min(self.count, top.size2())]
        return casadi.sum2(top) * _one_unless_nan(casadi, args)

    def in_scip(self, scip: ScipWriter, args: Sequence[Form]) -> Term:
        """The k largest of a, b, … are a and the k − 1 largest of the rest, or the k largest of the rest."""
        if len(args) * self.count > _MOST_NESTED_MAXIMA:
            return self._chosen_by_binaries(scip, args)
        best: list[Form] = []
        for arg in args:
            with_arg = [arg, *(total + arg for total in best)][: self.count]
            best = [scip.apply("max", *pair) for pair in zip(best, with_arg, strict=False)]
            best += with_arg[len(best) :]
            for total in best:
                scip(total)  # from the inside out, to spare Python's stack
        return scip(best[-1])

    def in_pyomo(self, pyomo: Library, args: Sequence[Term]) -> Term:
        return pyomo.sum_largest(args, self.count)

    def _largest(self, args: Vector) -> Vector:
        """The least of them first."""
        return np.partition(args, -self.count, axis=0)[-self.count :]

    def _chosen_by_binaries(self, scip: ScipWriter, args: Sequence[Form]) -> Term:
        """The k largest are any k at or above a level that the others do not pass. It takes no start."""
        level, pieces = scip.helper(Form()), [scip.variable_for(arg) for arg in args]
        chosen = [scip.helper(Form(), 0, 1, integer=True) for _ in pieces]
        scip.require(scip.total(chosen) == self.count)
        for piece, is_chosen in zip(pieces, chosen, strict=True):
            scip.require((2 * is_chosen - 1) * (piece - level) >= 0)
        return scip.total(piece * is_chosen for piece, is_chosen in zip(pieces, chosen, strict=True))


class Maximum(SumOfTheLargest):
    """The largest argument."""

    def __init__(self) -> None:
        super().__init__(1)

    def invert(self, value: Intervals, args: Intervals) -> Intervals:
        return args.like(Interval(-INF, 0.0)) + value

    def values(self, args: Vector) -> Vector:
        return args.max(axis=0)

    def in_casadi(self, casadi: Library, args: Sequence[Term]) -> Term:
        return reduce(casadi.fmax, args) * _one_unless_nan(casadi, args)

    def in_scip(self, scip: ScipWriter, args: Sequence[Form]) -> Term:
        parts = args[: len(args) // 2], args[len(args) // 2 :]
        halves = [part[0] if len(part) == 1 else scip.apply("max", *part) for part in parts]
        a, b = (scip(form) if form.is_affine else scip.variable_for(form) for form in halves)
        return 0.5 * (a + b + abs(a - b))

    def in_pyomo(self, pyomo: Library, args: Sequence[Term]) -> Term:
        return pyomo.maximum(*args)

    def _largest(self, args: Vector) -> Vector:
        return args.max(axis=0, keepdims=True)


class SmoothMaximum(_Rising):
    """b + Φ(a − b, μ), with Φ one of `KERNELS`."""

    def __init__(self, name: str, mu: float) -> None:
        self._kernel, self._mu = KERNELS[name], mu

    def enclose(self, args: Intervals) -> Intervals:
        return Maximum().enclose(args) + Interval(0.0, self._kernel.kappa * self._mu)

    def in_casadi(self, casadi: Library, args: Sequence[Term]) -> Term:
        return args[1] + self._kernel.value(casadi, args[0] - args[1], self._mu)

    def in_scip(self, scip: ScipWriter, args: Sequence[Form]) -> Term:
        return self.in_pyomo(scip.library, [scip.named(arg) for arg in args])

    def in_pyomo(self, pyomo: Library, args: Sequence[Term]) -> Term:
        functions = SimpleNamespace(
            exp=pyomo.exp,
            log=pyomo.log,
            sqrt=pyomo.sqrt,
            fmax=lambda a, b: 0.5 * (a + b + abs(a - b)),
            fmin=lambda a, b: 0.5 * (a + b - abs(a - b)),
        )
        return self.in_casadi(functions, args)


def _one_unless_nan(casadi: Library, args: Sequence[Term]) -> Term:
    """Comparisons drop a NaN, and with it the news that a point is outside the domain."""
    return 1 + casadi.sign(sum(args)) * np.finfo(float).tiny


class Kernel(NamedTuple):
    """A Chen–Mangasarian function Φ(t, μ), which smooths max(t, 0). It takes NumPy or CasADi first."""

    value: Callable[[Any, Any, Any], Any]
    kappa: float  # 0 ≤ Φ(t, μ′) − Φ(t, μ) ≤ κ·(μ′ − μ)


def _softplus(ops: Any, t: Any, mu: Any) -> Any:
    # Exponents stay at or below zero. The shift cancels in every derivative, so t = 0 is no kink.
    shift = ops.fmax(t, 0)
    return shift + mu * ops.log(ops.exp(-shift / mu) + ops.exp((t - shift) / mu))


def _chks(ops: Any, t: Any, mu: Any) -> Any:
    return (t + ops.sqrt(t * t + 4 * mu * mu)) / 2


def _uniform(ops: Any, t: Any, mu: Any) -> Any:
    ramp = ops.fmin(ops.fmax(t + mu / 2, 0), mu)
    return ramp * (t + mu / 2 - ramp / 2) / mu


KERNELS = {
    "softplus": Kernel(_softplus, math.log(2)),
    "chks": Kernel(_chks, 1.0),
    "uniform": Kernel(_uniform, 1 / 8),
}
