"""Bounds, integrality and start values of Pyomo variables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Mask, Vector
from pyomo_dc.algebra.interval import EPSILON
from pyomo_dc.algebra.problem import INFINITY
from pyomo_dc.errors import ModelError


def read_box(variables: Sequence[Any]) -> tuple[Vector, Vector, Mask]:
    """Lower bounds, upper bounds and integrality."""
    whole: dict[int, bool] = {}
    bounds, integer = [], []
    for variable in variables:
        try:
            lower, upper = variable.bounds
        except ValueError as error:
            raise ModelError(f"Var {variable.name} has a bound with no usable value: {error}") from None
        bounds.append((-math.inf if lower is None else lower, math.inf if upper is None else upper))
        if id(variable.domain) not in whole:
            whole[id(variable.domain)] = _is_integer(variable)
        integer.append(whole[id(variable.domain)])
    box, mask = np.array(bounds, dtype=float).reshape(-1, 2), np.array(integer, dtype=bool)
    for j in np.flatnonzero(np.isnan(box).any(axis=1)).tolist():
        raise ModelError(f"Var {variables[j].name} has a bound that is NaN; check the data")
    lower = np.where(mask, np.ceil(box[:, 0] - 1e-9), box[:, 0])
    upper = np.where(mask, np.floor(box[:, 1] + 1e-9), box[:, 1])
    upper = np.where(
        (lower > upper) & (lower - upper < 4 * EPSILON * np.abs(lower)), lower, upper
    )  # 0.1 + 0.2 > 0.3
    return np.where(lower <= -INFINITY, -np.inf, lower), np.where(upper >= INFINITY, np.inf, upper), mask


def read_start(variables: Sequence[Any]) -> Vector:
    """The variables' values, with NaN where there is none."""
    start = np.array([variable.value for variable in variables], dtype=float)
    return np.where(np.isfinite(start), start, np.nan)


def _is_integer(variable: Any) -> bool:
    first, _, step = variable.domain.get_interval() or (None, None, None)
    if step not in (0, 1) or (step == 1 and first is not None and first % 1):
        raise ModelError(
            f"Var {variable.name} has the domain {variable.domain}, which is not a range of reals or "
            "integers; choose among its values with binary variables"
        )
    return step == 1
