"""Mixed-integer optimal control: a pump with three settings makes the lower of two tanks follow a wave.

The solver relaxes the settings, rounds them along time with each error carried forward, and solves again.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_dc  # noqa: F401 (registers the solver)

INFLOW = {"off": 0.0, "low": 1.2, "high": 2.6}
HOURS, FIRST_LEVEL = 20, 2.0


def build(steps=200):
    m = pyo.ConcreteModel("tank control")
    m.steps, m.settings, m.hours_a_step = pyo.RangeSet(steps), pyo.Set(initialize=list(INFLOW)), HOURS / steps
    m.target = pyo.Param(m.steps, initialize=lambda m, t: 2.5 + np.sin(0.6 * t * m.hours_a_step))
    m.pump = pyo.Var(m.steps, m.settings, domain=pyo.Binary)
    m.upper, m.lower = pyo.Var(m.steps, bounds=(0.1, 6)), pyo.Var(m.steps, bounds=(0.1, 6))
    m.one_setting = pyo.Constraint(m.steps, rule=lambda m, t: sum(m.pump[t, :]) == 1)

    def rise(level, t):
        return (level[t] - (level[t - 1] if t > 1 else FIRST_LEVEL)) / m.hours_a_step

    @m.Constraint(m.steps)
    def upper_balance(m, t):
        return rise(m.upper, t) == sum(INFLOW[s] * m.pump[t, s] for s in m.settings) - pyo.sqrt(m.upper[t])

    @m.Constraint(m.steps)
    def lower_balance(m, t):
        return rise(m.lower, t) == pyo.sqrt(m.upper[t]) - pyo.sqrt(m.lower[t])

    wear = 0.05 * sum(m.pump[:, "high"])
    m.cost = pyo.Objective(
        expr=m.hours_a_step * (sum((m.lower[t] - m.target[t]) ** 2 for t in m.steps) + wear)
    )
    return m


def main(time_limit=3, **size):
    m = build(**size)
    results = pyo.SolverFactory("scmip").solve(m, time_limit=time_limit)
    if results.solver.status != pyo.SolverStatus.ok:
        raise SystemExit(f"No plan: {results.solver.message}")
    print(f"Tracking error and wear {m.cost():.4f} ({results.solver.termination_condition})")
    for setting in m.settings:
        print(f"The pump is {setting} for {m.hours_a_step * sum(m.pump[:, setting].value):.1f} hours")
    return m


if __name__ == "__main__":
    main()
