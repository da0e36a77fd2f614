"""The tabu walk in C, if that was compiled when the package was installed."""

import ctypes
import importlib.util
import logging
from collections.abc import Callable
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.problem import Cuts
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.local import walk
from pyomo_dc.search.local.model import ROUNDING, IntegerModel

_SECONDS_OF_WORK = 1e-9  # of one unit of the kernel's own count
_WORK_BETWEEN_LOOKS = 5e6  # at the clock


class _Struct(ctypes.Structure):
    """It holds on to the arrays that it points to."""

    def fill(self, **values: Any) -> Any:
        vars(self).setdefault("held", []).append(values)
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                array = np.ascontiguousarray(value, dtype=float if value.dtype.kind == "f" else np.int64)
                values[name], value = array, array.ctypes.data
            setattr(self, name, value)
        return self


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Sparse(_Struct):
    _fields_ = _fields(ctypes.c_void_p, "start index value")


class _Rows(_Struct):
    _fields_ = (
        *_fields(ctypes.c_int64, "count stale_count"),
        *_fields(_Sparse, "by_row by_column"),
        *_fields(ctypes.c_void_p, "lower upper reach activity violation weight parts change"),
        *_fields(ctypes.c_void_p, "stale is_stale has_parts"),
    )


class _Walk(_Struct):
    _fields_ = (
        *_fields(ctypes.c_int64, "n groups slot_count trade_count trades_tried"),
        *_fields(ctypes.c_int64, "has_flips has_swaps is_one_hot is_permutation iteration"),
        *_fields(ctypes.c_uint64, "random"),
        *_fields(ctypes.c_double, "value best_value target rounding work"),
        *_fields(ctypes.c_double, "price lowest_price highest_price"),
        *_fields(ctypes.c_double, "when_feasible when_promising when_unpromising"),
        *_fields(ctypes.c_double, "weight_growth tenure brief_tenure ageing"),
        *_fields(ctypes.c_void_p, "z best lower upper gradient half_diagonal own_cost cost"),
        *_fields(ctypes.c_void_p, "dense_hessian strongest dense_rows group_weight slot_weight joint_costs"),
        *_fields(ctypes.c_void_p, "free_again group holder priced_holder slot table trades"),
        *_fields(_Sparse, "hessian"),
        *_fields(_Rows, "rows slots"),
    )


@cache
def kernel() -> Any | None:
    """Says once if there is none."""
    spec = importlib.util.find_spec(f"{__package__}._kernel")
    library = None if spec is None or spec.origin is None else ctypes.CDLL(spec.origin)
    if library is None or library.size_of_a_walk() != ctypes.sizeof(_Walk):
        logging.getLogger("pyomo_dc").warning(
            "pyomo_dc: the integer local search is not compiled, and runs far slower; "
            "install the package again with a C compiler at hand"
        )
        return None
    library.walk.argtypes, library.walk.restype = [ctypes.c_void_p, ctypes.c_int64, ctypes.c_double], None
    return library


class CompiledWalk(walk.Walk):
    """For a model with no nonlinear part."""

    def run(self, iterations: int, seconds: float, meter: Meter, is_overdue: Callable[[], bool]) -> Vector:
        library, best, most_work = kernel(), self.z.copy(), seconds / _SECONDS_OF_WORK
        assert library is not None
        state = self._state(best)
        while state.iteration < iterations and state.work < most_work:
            library.walk(ctypes.byref(state), iterations, min(state.work + _WORK_BETWEEN_LOOKS, most_work))
            if is_overdue():
                break
        self.iterations = state.iteration
        meter.charge(state.work * _SECONDS_OF_WORK)
        return best if np.isfinite(state.best_value) else self.z

    def _state(self, best: Vector) -> _Walk:
        model, n = self.model, self.model.size
        if model not in _constants:
            _constants[model] = _of_the_model(model)
        constants, rows, slots = _constants[model]
        shared = "value target price highest_price weight_growth tenure brief_tenure ageing is_permutation"
        shared += " z gradient half_diagonal holder"
        return _Walk().fill(
            **constants,
            **{name: getattr(self, name) for name in shared.split()},
            random=int(self.rng.integers(1, 2**63)),
            own_cost=self.own_cost + self.tie_breaks,
            best=best,
            best_value=np.inf,
            cost=np.zeros(2 * n),
            joint_costs=np.zeros(0 if model.table is None else len(self.holder) ** 2),
            priced_holder=np.full(len(self.holder), -1),
            free_again=np.zeros(2 * n, dtype=int),
            rows=_Rows().fill(**rows, **_at(model.rows, self.z)),
            slots=_Rows().fill(**slots, **_at(model.slots.rows, self.z)),
        )


_constants: WeakKeyDictionary[IntegerModel, tuple[dict[str, Any], ...]] = WeakKeyDictionary()


def _of_the_model(model: IntegerModel) -> tuple[dict[str, Any], ...]:
    groups, hessian, trades = model.groups, model.couplings.matrix, model.trades
    fields = {
        "n": model.size,
        "lower": model.lower,
        "upper": model.upper,
        "hessian": _sparse(hessian),
        "dense_hessian": model.couplings.dense,
        "strongest": _reach(hessian),
        "groups": len(groups.rows.lower),
        "group": groups.row,
        "group_weight": groups.weight,
        "is_one_hot": model.is_one_hot,
        "has_flips": bool((groups.row < 0).any()),
        "has_swaps": bool((groups.row >= 0).any()),
        "slot_count": len(model.slots.rows.lower),
        "slot": model.slots.row,
        "slot_weight": model.slots.weight,
        "table": model.table,
        "trades": np.ascontiguousarray(trades.T),
        "trade_count": trades.shape[1],
        "trades_tried": walk.TRADES_TRIED,
        "dense_rows": np.ascontiguousarray(model.rows.matrix.T.toarray()) if trades.size else None,
        "rounding": ROUNDING,
        "lowest_price": walk.LOWEST_PRICE,
        "when_feasible": walk.WHEN_FEASIBLE,
        "when_promising": walk.WHEN_PROMISING,
        "when_unpromising": walk.WHEN_UNPROMISING,
    }
    return fields, _of_rows(model.rows), _of_rows(model.slots.rows)


def _of_rows(rows: Cuts) -> dict[str, Any]:
    return {
        "count": len(rows.lower),
        "by_row": _sparse(rows.matrix),
        "by_column": _sparse(csr_array(rows.matrix.T)),
        "lower": rows.lower - ROUNDING,
        "upper": rows.upper + ROUNDING,
        "reach": _reach(rows.matrix),
    }


def _at(rows: Cuts, z: Vector) -> dict[str, Any]:
    """With every row still to be priced."""
    count = len(rows.lower)
    return {
        "activity": rows.matrix @ z,
        "violation": np.zeros(count),
        "weight": np.ones(count),
        "parts": np.zeros(2 * rows.matrix.nnz),
        "change": np.zeros(2 * len(z)),
        "stale": np.arange(count),
        "stale_count": count,
        "is_stale": np.ones(count, dtype=int),
        "has_parts": np.zeros(count, dtype=int),
    }


def _sparse(matrix: csr_array) -> _Sparse:
    return _Sparse().fill(start=matrix.indptr, index=matrix.indices, value=matrix.data.astype(float))


def _reach(matrix: csr_array) -> Vector:
    """Each row's largest magnitude."""
    return abs(matrix).max(axis=1).toarray().astype(float) if matrix.nnz else np.zeros(matrix.shape[0])
