"""Seeded random expressions and models of every supported kind."""

import random

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import pyomo_dc as dc

SMOOTH = {
    "square": lambda e: e**2,
    "cube": lambda e: e**3,
    "exp": lambda e: pyo.exp(0.3 * e),
    "log": lambda e: pyo.log(1 + e**2),
    "root": lambda e: pyo.sqrt(1 + e**2),
    "ratio": lambda e: 1 / (1 + e**2),
    "sin": pyo.sin,
    "cos": pyo.cos,
    "atan": pyo.atan,
    "tanh": pyo.tanh,
    "asinh": pyo.asinh,
    "cosh": lambda e: pyo.cosh(0.2 * e),
    "sinh": lambda e: pyo.sinh(0.2 * e),
    "exponential": lambda e: 1.3**e,
}
STEEP = {
    "sigmoid": lambda e: 1 / (1 + pyo.exp(-8 * e)),
    "softplus": lambda e: pyo.log(1 + pyo.exp(8 * e)) / 8,
    "steep tanh": lambda e: pyo.tanh(30 * e),
}
WITH_A_DOMAIN = {
    "log": pyo.log,
    "log10": pyo.log10,
    "sqrt": pyo.sqrt,
    "reciprocal": lambda e: 1 / e,
    "power": lambda e: e**1.5,
    "negative power": lambda e: e**-0.5,
    "entropy": lambda e: e * pyo.log(e),
    "asin": lambda e: pyo.asin(0.1 * e),
    "acos": lambda e: pyo.acos(0.1 * e),
    "atanh": lambda e: pyo.atanh(0.05 * e),
    "acosh": lambda e: pyo.acosh(1 + e),
    "tan": lambda e: pyo.tan(0.1 * e),
    "tower": lambda e: e ** (0.2 * e),
}
NONSMOOTH = {
    "abs": lambda a, b: abs(a - b),
    "pos": lambda a, b: dc.pos(a - b),
    "maximum": dc.maximum,
    "minimum": dc.minimum,
    "norm1": lambda a, b: dc.norm1([a, b]),
    "norm2": lambda a, b: dc.norm2([a, b]),
    "norm_inf": lambda a, b: dc.norm_inf([a, b]),
    "sum_largest": lambda a, b: dc.sum_largest([a, b, a - b, 1], 2),
}
PYOMO_NODES = {"max": lambda a, b: MaxExpression((a, b)), "min": lambda a, b: MinExpression((a, b))}
KINDS = (
    "quadratic",
    "declared",
    "convex",
    "smooth",
    "nonsmooth",
    "domains",
    "rows",
    "objective variable",
    "open",
)


def affine(rng, variables):
    chosen = rng.sample(variables, rng.randint(1, min(2, len(variables))))
    return sum(rng.choice([-2, -1, -0.5, 0.5, 1, 2]) * v for v in chosen) + rng.choice([0, 0, -1, 0.5, 1])


def tree(rng, variables, depth, unary=SMOOTH, binary=NONSMOOTH, positive=None):
    """`positive` is a variable in [0.5, 4], which goes under the functions that have a domain."""
    if depth == 0:
        return affine(rng, variables)
    a, b = (
        tree(rng, variables, rng.randrange(depth) if i else depth - 1, unary, binary, positive)
        for i in (0, 1)
    )
    draw = rng.random()
    if draw < 0.15:
        return a + rng.choice([-2, -1, 1]) * b
    if draw < 0.3:
        return a * b
    if draw < 0.55 and binary:
        return rng.choice(list(binary.values()))(a, b)
    if draw < 0.7 and positive is not None:
        term = rng.choice(list(WITH_A_DOMAIN.values()))(positive)
        return rng.choice([term, term * a, term + a, a / positive])
    return rng.choice(list(unary.values()))(a)


def convex(rng, variables):
    shapes = [
        lambda a, b: a**2,
        lambda a, b: a**2 + b**2 + a * b,
        lambda a, b: pyo.exp(0.3 * a),
        lambda a, b: pyo.log(pyo.exp(a) + pyo.exp(b)),
        lambda a, b: dc.pos(a) ** 2,
        *(NONSMOOTH[name] for name in NONSMOOTH if name != "minimum"),
    ]
    return sum(rng.choice(shapes)(affine(rng, variables), affine(rng, variables)) for _ in range(2))


def quadratic(rng, variables):
    return sum(rng.randint(-5, 5) * a * b for a in variables for b in variables) + affine(rng, variables)


def random_model(seed, integer_only):
    """About one in ten is infeasible. The kind "open" has variables without bounds."""
    rng = random.Random(seed)
    kind = KINDS[seed % len(KINDS)]
    model = pyo.ConcreteModel(f"{kind} {seed}")
    model.x = pyo.Var(range(rng.randint(2, 4)))
    x = list(model.x.values())
    for i, variable in enumerate(x):
        is_integer = integer_only or (i > 0 and rng.random() < 0.6)
        variable.domain = pyo.Integers if is_integer else pyo.Reals
        variable.bounds = rng.choice([(0, 1), (-2, 2), (0, 4), (-3, 1), (1, 3)])
        variable.value = rng.choice([None, variable.lb, variable.ub])
    if kind == "open" and not integer_only:
        x[0].bounds = rng.choice([(None, None), (0, None), (None, 2)])

    model.rows = pyo.ConstraintList()
    for _ in range(rng.randint(0, 2)):
        model.rows.add(affine(rng, x) + affine(rng, x) + 0.25 * x[0] <= rng.randint(0, 4))
    if rng.random() < 0.3:  # the row holds if the switch is on
        switch, big_m = x[-1], 10.0 ** rng.choice([3, 7, 9])
        switch.domain, switch.bounds, switch.value = pyo.Integers, (0, 1), None
        model.rows.add(affine(rng, x[:-1]) + big_m * switch <= big_m + rng.randint(-1, 1))
    if kind == "convex" or rng.random() < 0.2:
        model.rows.add(convex(rng, x) <= rng.uniform(2, 12))
    if kind == "rows":
        body, level = rng.choice([quadratic(rng, x), tree(rng, x, 2, SMOOTH | STEEP)]), rng.randint(-2, 3)
        model.rows.add(rng.choice([body <= level, body >= level, body == level, (level, body, level + 2)]))
        model.apart = dc.DCConstraint(convex(rng, x), convex(rng, x) + 1)

    sense = pyo.minimize if kind == "convex" else rng.choice([pyo.minimize, pyo.maximize])
    if kind == "declared":
        model.cost = dc.DCObjective(convex(rng, x), convex(rng, x), sense=sense)
        return model
    if kind == "convex":
        cost = convex(rng, x)
    elif kind == "smooth":
        cost = tree(rng, x, 2, SMOOTH | STEEP, {}) + tree(rng, x, 2, SMOOTH | STEEP, {})
    elif kind == "nonsmooth":
        cost = tree(rng, x, 2) - tree(rng, x, 1)
    elif kind == "domains":
        cost = tree(rng, x, 1) + rng.choice([-1, 1]) * rng.choice(list(WITH_A_DOMAIN.values()))(
            affine(rng, x)
        )
    else:
        cost = quadratic(rng, x)
    if kind == "objective variable" and not integer_only:
        model.z = pyo.Var(bounds=rng.choice([(None, None), (-3, None), (None, 5)]))
        bound = model.z >= cost if sense == pyo.minimize else model.z <= cost
        model.rows.add(rng.choice([model.z == cost, bound]))
        cost = 2 * model.z
    model.cost = pyo.Objective(expr=cost, sense=sense)
    return model
