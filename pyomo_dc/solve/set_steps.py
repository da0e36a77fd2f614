"""The step over an easy set, the user's or one that the rows show, and its way to the search's variables."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.errors import OptionError
from pyomo_dc.search.task import SetStep
from pyomo_dc.solve.preparation import FormulatedModel
from pyomo_dc.structure.easy_sets import EasySet, find_easy_set
from pyomo_dc.structure.trees import SpanningTrees

UsersStep = Callable[[ComponentMap], Any]


def set_step_for(model: FormulatedModel, users: UsersStep | None) -> SetStep | None:
    """In the model's own variables."""
    if users is not None:
        return SetStep(_Callers(model, users), "the step that was given", is_the_only_cheap_one=True)
    if (found := find_easy_set(model.problem)) is None:
        return None
    return SetStep(partial(_cheapest, found), str(found), isinstance(found, SpanningTrees))


def _cheapest(easy_set: EasySet, costs: Vector) -> Vector:
    x = np.full(len(costs), np.nan)
    x[easy_set.binaries] = easy_set.cheapest(costs[easy_set.binaries])
    return x


class _Callers:
    """A user's function, from a cost for each variable to the values of some."""

    def __init__(self, model: FormulatedModel, function: UsersStep) -> None:
        variables = ((model.users_variable(variable), j) for j, variable in enumerate(model.variables))
        self._columns = ComponentMap((variable, j) for variable, j in variables if variable is not None)
        self._function = function

    def __call__(self, costs: Vector) -> Vector:
        values, x = costs.tolist(), np.full(len(costs), np.nan)
        answer = self._function(ComponentMap((variable, values[j]) for variable, j in self._columns.items()))
        for variable, value in _pairs(answer):
            if (
                not (hasattr(variable, "is_variable_type") and variable.is_variable_type())
                or variable.is_indexed()
            ):
                raise OptionError(
                    f"step: its answer has the key {variable!r}, which is not a single variable"
                )
            if variable not in self._columns and not variable.fixed:
                raise OptionError(
                    f"step: its answer has {variable.name}, which is not a variable of this model"
                )
            if not (isinstance(value, Real | np.bool_) and math.isfinite(value)):
                raise OptionError(f"step: its answer gives {variable.name} the value {value!r}, not a number")
            if not variable.fixed:
                x[self._columns[variable]] = value
        return x


def _pairs(answer: Any) -> list[tuple[Any, Any]]:
    try:
        return [
            (variable, value)
            for variable, value in (answer.items() if isinstance(answer, Mapping) else answer)
        ]
    except (TypeError, ValueError):
        kind = type(answer).__name__
        raise OptionError(
            f"step: it returned a {kind}, not a ComponentMap or pairs of variable and value"
        ) from None
