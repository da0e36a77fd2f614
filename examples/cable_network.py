"""A large spanning tree: connect 600 houses by cable, where a junction costs less for each further line.

The solver recognises the tree in the flow rows, takes each step by Kruskal's method, and fills the flows in.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.spatial import Delaunay

import pyomo_dc  # noqa: F401 (registers the solver)

JUNCTION = 6  # times the root of its lines


def build(houses=600, seed=0):
    m = pyo.ConcreteModel("cable network")
    m.xy = np.random.default_rng(seed).uniform(0, houses**0.5, (houses, 2))
    triangles = np.sort(Delaunay(m.xy).simplices).tolist()
    m.houses = pyo.RangeSet(0, houses - 1)
    m.routes = pyo.Set(
        initialize=sorted({pair for a, b, c in triangles for pair in ((a, b), (a, c), (b, c))})
    )
    m.arcs = pyo.Set(initialize=[*m.routes, *((v, u) for u, v in m.routes)])
    near = {house: [] for house in m.houses}
    for u, v in m.arcs:
        near[u].append(v)

    m.laid, m.power = pyo.Var(m.routes, domain=pyo.Binary), pyo.Var(m.arcs, domain=pyo.NonNegativeReals)
    m.lines = pyo.Var(m.houses, bounds=(1, None))
    m.count = pyo.Constraint(expr=sum(m.laid.values()) == houses - 1)
    m.needs_cable = pyo.Constraint(
        m.routes, rule=lambda m, u, v: m.power[u, v] + m.power[v, u] <= (houses - 1) * m.laid[u, v]
    )

    @m.Constraint(m.houses)
    def supplied(m, u):
        return sum(m.power[v, u] - m.power[u, v] for v in near[u]) == (1 if u else 1 - houses)

    @m.Constraint(m.houses)
    def line_count(m, u):
        return m.lines[u] == sum(m.laid[min(u, v), max(u, v)] for v in near[u])

    cable = sum(np.linalg.norm(m.xy[u] - m.xy[v]) * m.laid[u, v] for u, v in m.routes)
    m.cost = pyo.Objective(expr=cable + JUNCTION * sum(pyo.sqrt(m.lines[u]) for u in m.houses))
    return m


def main(time_limit=3, **size):
    m = build(**size)
    results = pyo.SolverFactory("scmip").solve(m, time_limit=time_limit)
    if results.solver.status != pyo.SolverStatus.ok:
        raise SystemExit(f"No network: {results.solver.message}")
    print(f"Cost {m.cost():.1f} ({results.solver.termination_condition})")
    print(f"{sum(m.lines[u].value > 3.5 for u in m.houses)} houses have a junction of four lines or more")
    return m


if __name__ == "__main__":
    main()
