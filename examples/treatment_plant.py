"""A two-stage stochastic program: build treatment units now, and run them on each of many days.

The days share nothing but the units, so the solver chooses those on a sample and then solves each day alone.
It finds that from the rows; the Blocks are only for the reader.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_dc  # noqa: F401 (registers the solver)

USUAL_FLOW, USUAL_DIRT = np.array([40.0, 25.0, 15.0]), np.array([1.0, 3.0, 7.0])  # of three streams
# For each unit: the most dirt that it removes from a ton, the concentration that halves this, and its costs.
UPTAKE, HALF_AT = [1.6, 3.0, 5.5, 9.0], [0.8, 2.0, 4.0, 8.0]
RENT, ENERGY = [10, 16, 22, 30], [0.2, 0.4, 0.8, 1.3]
FEE, LIMIT = 1.0, 170  # on the dirt that is discharged


def build(days=40, seed=0):
    m = pyo.ConcreteModel("treatment plant")
    m.streams, m.units = pyo.RangeSet(0, 2), pyo.RangeSet(0, 3)
    m.built, m.capacity = pyo.Var(m.units, domain=pyo.Binary), pyo.Var(m.units, bounds=(0, 100))
    m.needs_building = pyo.Constraint(m.units, rule=lambda m, u: m.capacity[u] <= 100 * m.built[u])

    @m.Block(range(days))
    def day(b, d):
        rng = np.random.default_rng([seed, d])
        flow, dirt = USUAL_FLOW * rng.uniform(0.6, 1.4, 3), USUAL_DIRT * rng.uniform(0.6, 1.4, 3)
        b.sent, b.runs = pyo.Var(m.streams, m.units, bounds=(0, 60)), pyo.Var(m.units, domain=pyo.Binary)
        b.mix = pyo.Var(m.units, bounds=(0.5, 10))
        b.load_of = pyo.Expression(m.units, rule=lambda b, u: sum(b.sent[:, u]))
        b.supply = pyo.Constraint(m.streams, rule=lambda b, s: sum(b.sent[s, :]) <= flow[s])
        b.fits = pyo.Constraint(m.units, rule=lambda b, u: b.load_of[u] <= m.capacity[u])
        b.is_on = pyo.Constraint(m.units, rule=lambda b, u: b.load_of[u] <= 100 * b.runs[u])
        b.mixing = pyo.Constraint(
            m.units,
            rule=lambda b, u: b.mix[u] * b.load_of[u] == sum(dirt[s] * b.sent[s, u] for s in m.streams),
        )
        removed = sum(b.load_of[u] * UPTAKE[u] * b.mix[u] / (HALF_AT[u] + b.mix[u]) for u in m.units)
        b.discharge = pyo.Expression(expr=flow @ dirt - removed)
        b.permit = pyo.Constraint(expr=b.discharge <= LIMIT)
        running = sum(3 * b.runs[u] + ENERGY[u] * b.load_of[u] for u in m.units)
        b.cost = pyo.Expression(expr=running + FEE * b.discharge)

    building = sum(RENT[u] * m.built[u] / 2 + (1 + m.capacity[u]) ** 0.6 - 1 for u in m.units)
    m.cost = pyo.Objective(expr=building + sum(day.cost for day in m.day.values()) / days)
    return m


def main(time_limit=5, **size):
    m = build(**size)
    results = pyo.SolverFactory("scmip").solve(m, time_limit=time_limit)
    if results.solver.status != pyo.SolverStatus.ok:
        raise SystemExit(f"No plan: {results.solver.message}")
    print(f"Expected cost {m.cost():.2f} a day ({results.solver.termination_condition})")
    for u in m.units:
        if m.built[u].value:
            days = sum(day.runs[u].value for day in m.day.values())
            print(f"Build unit {u} for {m.capacity[u].value:.1f} tons; it runs on {days:.0f} days")
    return m


if __name__ == "__main__":
    main()
