"""A model restated in other units and from other origins, with its bounds hidden in rows."""

import math
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions

POWERS_OF_TEN = (-9, -6, -3, 0, 0, 3, 6, 9)


class Twin(NamedTuple):
    """Variable j of `model` is origins[j] + units[j] × that of the original."""

    model: pyo.ConcreteModel
    units: list
    origins: list
    cost_unit: float

    def load_into(self, original):
        variables = zip(original.component_data_objects(pyo.Var), self.model.u.values(), strict=True)
        for (variable, twin), unit, origin in zip(variables, self.units, self.origins, strict=True):
            lower, upper = variable.bounds
            level = (twin.value - origin) / unit
            # Going back rounds, which must not take the point out of a function's domain.
            inside = min(
                max(level, -math.inf if lower is None else lower), math.inf if upper is None else upper
            )
            level = inside if abs(level - inside) <= 1e-15 * (abs(origin / unit) + abs(inside)) else level
            variable.set_value(level, skip_validation=True)


def twin_of(original, rng):
    variables = list(original.component_data_objects(pyo.Var))
    twin = pyo.ConcreteModel(original.name)
    twin.u, twin.rows = pyo.Var(range(len(variables))), pyo.ConstraintList()
    units = [1 if v.is_integer() else 10.0 ** rng.choice(POWERS_OF_TEN) for v in variables]
    origins = [unit * rng.choice([0, 0, 0, 0, 100, -(10**4), 10**7]) for unit in units]
    # Under a big M, a shifted binary would leave the row no digits.
    origins = [
        0 if v.is_integer() and v.bounds == (0, 1) else o for v, o in zip(variables, origins, strict=True)
    ]
    swaps = {}
    for variable, u, unit, origin in zip(variables, twin.u.values(), units, origins, strict=True):
        swaps[id(variable)] = (u - origin) / unit
        u.domain = pyo.Integers if variable.is_integer() else pyo.Reals
        lower, upper, start = (
            None if v is None else origin + unit * v for v in (*variable.bounds, variable.value)
        )
        u.set_value(start, skip_validation=True)
        u.bounds = lower, upper
        if None not in u.bounds and rng.random() < 0.3:
            twin.rows.add((lower, u, upper))
            huge = rng.choice([1e9, 1e12]) * max(unit, 1)
            u.bounds = rng.choice([(None, None), (-huge, huge), (lower, huge)])
    for row in original.component_data_objects(pyo.Constraint):
        unit = 10.0 ** rng.choice(POWERS_OF_TEN)
        lower, upper = (None if side is None else unit * side for side in (row.lb, row.ub))
        body = unit * replace_expressions(row.body, swaps)
        twin.rows.add(body == lower if row.equality else (lower, body, upper))
    cost_unit = 10.0 ** rng.choice(POWERS_OF_TEN)
    twin.cost = pyo.Objective(
        expr=cost_unit * replace_expressions(original.cost.expr, swaps), sense=original.cost.sense
    )
    return Twin(twin, units, origins, cost_unit)
