"""Clustering: place centres so that the squared distances from each point to its nearest centre are least.

The model is the definition itself, with no binary variable, no bound and no start. The solver keeps each
point's nearest centre for a step, which is Lloyd's method, and moves centres that serve few points.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_dc import minimum


def build(points=600, centres=12, seed=0):
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel("clustering")
    sources, spreads = rng.uniform(0, 100, (centres, 2)), rng.uniform(2, 6, (centres, 1))
    source = rng.choice(centres, points, p=rng.dirichlet(np.full(centres, 2)))
    m.xy = sources[source] + spreads[source] * rng.standard_normal((points, 2))

    m.centres = pyo.RangeSet(centres)
    m.x, m.y = pyo.Var(m.centres), pyo.Var(m.centres)
    m.spread = pyo.Objective(
        expr=sum(minimum((m.x[c] - x) ** 2 + (m.y[c] - y) ** 2 for c in m.centres) for x, y in m.xy.tolist())
    )
    return m


def main(time_limit=3, **size):
    m = build(**size)
    results = pyo.SolverFactory("scmip").solve(m, time_limit=time_limit)
    if results.solver.status != pyo.SolverStatus.ok:
        raise SystemExit(f"No clustering: {results.solver.message}")
    print(f"Sum of squared distances {results.problem.upper_bound:.2f}, with centres at")
    for x, y in sorted((m.x[c].value, m.y[c].value) for c in m.centres):
        print(f"  ({x:5.1f}, {y:5.1f})")
    return m


if __name__ == "__main__":
    main()
