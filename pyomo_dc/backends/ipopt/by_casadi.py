"""The Ipopt in CasADi's wheel, driven by the same callbacks as cyipopt."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np

from pyomo_dc.algebra.arrays import Indices
from pyomo_dc.backends.ipopt.solver import LocalAnswer, ReducedProblem

_QUIET = {"print_time": False, "show_eval_warnings": False, "inputs_check": False, "error_on_fail": False}


def solve(problem: ReducedProblem, options: dict[str, Any]) -> LocalAnswer:
    n, m = len(problem.start), len(problem.row_lower)
    x, g, number, nothing = (casadi.Sparsity.dense(size, 1) for size in (n, m, 1, 0))
    jacobian, jacobian_order = _pattern(m, n, problem.jacobian_rows, problem.jacobian_columns)
    hessian, hessian_order = _pattern(n, n, problem.hessian_columns, problem.hessian_rows)
    point = [x, nothing]
    oracle = _Callback(point, [number, g], lambda x, _: (problem.objective(x), problem.constraints(x)))
    callbacks = {
        "grad_f": _Callback(point, [number, x], lambda x, _: (problem.objective(x), problem.gradient(x))),
        "jac_g": _Callback(
            point, [g, jacobian], lambda x, _: (problem.constraints(x), problem.jacobian(x)[jacobian_order])
        ),
        "hess_lag": _Callback(
            [*point, number, g],
            [hessian],
            lambda x, _, factor, multipliers: (problem.hessian(x, multipliers, factor[0])[hessian_order],),
        ),
        "iteration_callback": _Callback(
            [x, number, g, x, g, casadi.Sparsity(0, 0)], [number], lambda *_: (not problem.may_continue(),)
        ),
    }
    symbols, parameters = casadi.MX.sym("x", n), casadi.MX.sym("p", 0)
    f, rows = oracle(symbols, parameters)
    settings = _QUIET | callbacks | {"ipopt": options, "no_nlp_grad": True, "calc_lam_p": False}
    ipopt = casadi.nlpsol("ipopt", "ipopt", {"x": symbols, "f": f, "g": rows}, settings)
    answer = ipopt(
        x0=problem.start, lbx=problem.lower, ubx=problem.upper, lbg=problem.row_lower, ubg=problem.row_upper
    )
    for callback in (oracle, *callbacks.values()):
        if callback.error is not None:
            raise callback.error
    return LocalAnswer(answer["x"].full().ravel(), ipopt.stats()["success"])


def _pattern(height: int, width: int, rows: Indices, columns: Indices) -> tuple[Any, Indices]:
    """CasADi's pattern, and the order in which it stores these entries."""
    order = np.lexsort((rows, columns))
    starts = np.searchsorted(columns[order], np.arange(width + 1))
    return casadi.Sparsity(height, width, starts.tolist(), rows[order].tolist()), order


class _Callback(casadi.Callback):
    def __init__(self, inputs: list[Any], outputs: list[Any], function: Callable[..., Sequence[Any]]) -> None:
        super().__init__()
        self._inputs, self._outputs, self._function = inputs, outputs, function
        self.error: Exception | None = None
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> Any:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> Any:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, args: Sequence[Any], results: Sequence[Any]) -> int:
        buffers = zip(args, self._inputs, strict=True)
        try:
            values = self._function(
                *(np.frombuffer(a) if a else np.zeros(shape.nnz()) for a, shape in buffers)
            )
        except Exception as error:  # noqa: BLE001 (CasADi would swallow it; `solve` raises it)
            self.error = error
            return 1
        for result, value in zip(results, values, strict=True):
            if result:
                np.frombuffer(result)[:] = value
        return 0
