"""Least trimmed squares: fit a line to the samples that agree best, and ignore the others.

The sum of the smallest squared errors is the sum of all less the sum of the largest, and both are convex.
The solver cancels the two, so that each step is a least-squares fit to the samples that are kept.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_dc import DCObjective, sum_largest


def build(samples=100, outliers=30, trimmed=40, seed=0):
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel("robust regression")
    m.inputs = rng.uniform(0, 10, samples)
    m.outputs = 2 + 1.5 * m.inputs + rng.standard_normal(samples)
    m.inputs[:outliers], m.outputs[:outliers] = rng.normal([[16], [4]], 1.5, (2, outliers))

    m.samples = pyo.RangeSet(0, samples - 1)
    m.intercept, m.slope, m.error = pyo.Var(), pyo.Var(), pyo.Var(m.samples)
    m.fit = pyo.Constraint(
        m.samples, rule=lambda m, i: m.error[i] == m.outputs[i] - m.intercept - m.slope * m.inputs[i]
    )
    squares = [m.error[i] ** 2 for i in m.samples]
    m.loss = DCObjective(g=sum(squares), h=sum_largest(squares, trimmed))
    return m


def main(time_limit=3, **size):
    m = build(**size)
    results = pyo.SolverFactory("scmip").solve(m, time_limit=time_limit)
    if results.solver.status != pyo.SolverStatus.ok:
        raise SystemExit(f"No fit: {results.solver.message}")
    slope, intercept = np.polyfit(m.inputs, m.outputs, 1)
    print(f"      trimmed: y = {m.intercept.value:.2f} {m.slope.value:+.2f} x")
    print(f"least squares: y = {intercept:.2f} {slope:+.2f} x")
    print("        truth: y = 2.00 +1.50 x")
    return m


if __name__ == "__main__":
    main()
