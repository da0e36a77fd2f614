"""The recipe that a trained neural network rates highest, within a budget.

A network of rectified linear units learns a coating's strength from 2,000 past batches. Its neurons become
rows in the big-M form that OMLT and similar tools write, with a binary each. The solver finds in these rows
that the six inputs determine all else, and searches just those.
"""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

import pyomo_dc  # noqa: F401  (registers the solver)

PRICES = {"resin": 4.0, "hardener": 6.0, "pigment": 3.0, "solvent": 1.0, "heat": 2.0, "coats": 1.5}
MOST, BUDGET = 4, 30  # of each input, of which the last is a whole number; of the cost


def past_batches(rng, count=2000):
    x = rng.uniform(0, MOST, (count, len(PRICES)))
    x[:, -1] = x[:, -1].round()
    resin, hardener, pigment, solvent, heat, coats = x.T
    cure = np.exp(-((heat - 1 - hardener / 2) ** 2))
    strength = np.sqrt(resin * hardener) * cure + np.sin(2 * pigment) * solvent / 4 + np.log1p(coats * resin)
    return x, strength + rng.normal(0, 0.1, count)


def signals(layers, x):
    """What enters each layer, and last the output."""
    found = [x]
    for weights, bias in layers[:-1]:
        found.append((found[-1] @ weights + bias).clip(0))
    return [*found, found[-1] @ layers[-1][0] + layers[-1][1]]


def train(widths, rng, steps=3000):
    """Least squares, by stochastic gradient descent."""
    x, y = past_batches(rng)
    sizes = pairwise([len(PRICES), *widths, 1])
    layers = [(rng.normal(0, a**-0.5, (a, b)), rng.normal(0, 0.5, b)) for a, b in sizes]
    for step in range(steps):
        batch, rate = rng.integers(len(x), size=32), 0.03 * (1 - step / steps)
        *entering, output = signals(layers, x[batch])
        error = (output - y[batch, None]).clip(-1, 1) / len(batch)
        for (weights, bias), signal in zip(layers[::-1], entering[::-1], strict=True):
            earlier = error @ weights.T * (signal > 0)
            weights -= rate * signal.T @ error
            bias -= rate * error.sum(axis=0)
            error = earlier
    return layers


def build(widths=(40, 40, 40), seed=0):
    m = pyo.ConcreteModel("trained network")
    m.layers = layers = train(widths, np.random.default_rng(seed))
    m.amount = pyo.Var(
        list(PRICES), bounds=(0, MOST), domain=lambda m, i: pyo.Integers if i == "coats" else pyo.Reals
    )
    m.budget = pyo.Constraint(expr=sum(PRICES[i] * m.amount[i] for i in PRICES) <= BUDGET)

    m.total, m.output = pyo.VarList(), pyo.VarList(domain=pyo.NonNegativeReals)
    m.fires, m.neurons = pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
    signal, lower, upper = list(m.amount.values()), np.zeros(len(PRICES)), np.full(len(PRICES), MOST)
    for weights, bias in layers[:-1]:
        middle, radius = (lower + upper) / 2 @ weights + bias, (upper - lower) / 2 @ abs(weights)
        lower, upper, entering, signal = middle - radius, middle + radius, signal, []
        for column, constant, low, high in zip(weights.T, bias, lower, upper, strict=True):
            total, output, fires = m.total.add(), m.output.add(), m.fires.add()
            total.bounds = low, high
            m.neurons.add(
                total == pyo.quicksum(w * v for w, v in zip(column, entering, strict=True)) + constant
            )
            m.neurons.add(output >= total)
            m.neurons.add(output <= total - low * (1 - fires))
            m.neurons.add(output <= high * fires)
            signal.append(output)
        lower, upper = lower.clip(0), upper.clip(0)

    weights, bias = layers[-1]
    strength = pyo.quicksum(w * v for w, v in zip(weights[:, 0], signal, strict=True)) + bias[0]
    m.strength = pyo.Objective(expr=strength, sense=pyo.maximize)
    return m


def main(time_limit=3, **size):
    m = build(**size)
    results = pyo.SolverFactory("scmip").solve(m, time_limit=time_limit)
    if results.solver.status != pyo.SolverStatus.ok:
        raise SystemExit(f"No recipe: {results.solver.message}")
    print(f"Predicted strength {pyo.value(m.strength):.3f} ({results.solver.termination_condition})")
    for name, amount in m.amount.items():
        print(f"  {name:9} {amount.value:5.2f}")
    print(f"It costs {pyo.value(m.budget.body):.2f} of {BUDGET}.")
    return m


if __name__ == "__main__":
    main()
