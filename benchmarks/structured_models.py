"""Models with structure, each with the short loop that a user might write for it."""

import itertools
import runpy
import tempfile
from pathlib import Path

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def by_ipopt(model):
    """The objective after one run with the integers relaxed, or NaN. The model gets the values."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w") as file:
            info = NLWriter().write(model, file, linear_presolve=False, export_defined_variables=False)
        nl = casadi.NlpBuilder()
        nl.import_nl(str(path))
    nlp = {"x": casadi.vertcat(*nl.x), "f": nl.f, "g": casadi.vertcat(*nl.g)}
    options = {"expand": True, "print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
    ipopt = casadi.nlpsol("ipopt", "ipopt", nlp, options | {"show_eval_warnings": False})
    end = ipopt(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)["x"].full().ravel()
    for variable, value in zip(info.variables, end, strict=True):
        variable.set_value(value, skip_validation=True)
    return pyo.value(model.cost) if ipopt.stats()["success"] else np.nan


def sum_up_rounding(model, choices):
    """`choices` has the binaries of each period, of which one is on; or a single one, which may be off."""
    by_ipopt(model)
    owed = 0.0
    for period in choices:
        owed = owed + np.array([variable.value for variable in period])
        chosen = (owed > 0.5) if len(period) == 1 else np.arange(len(period)) == owed.argmax()
        owed -= chosen
        for variable, is_on in zip(period, chosen, strict=True):
            variable.fix(int(is_on))
    return by_ipopt(model)


def tank_control(steps):
    m = example("tank_control")["build"](steps)
    return m, lambda: sum_up_rounding(m, [list(m.pump[t, :]) for t in m.steps])


def damped_swing(steps):
    """A pendulum that two on/off thrusters bring to rest at an angle, by the trapezoidal rule."""
    m, h = pyo.ConcreteModel(), 10 / steps
    m.left, m.right = (pyo.Var(range(steps), domain=pyo.Binary) for _ in range(2))
    m.angle, m.speed, m.pull = (pyo.Var(range(steps + 1), initialize=0) for _ in range(3))
    m.angle[0].fix(-1)
    m.speed[0].fix(0)
    m.rows = pyo.ConstraintList()
    for t in range(steps + 1):
        m.rows.add(m.pull[t] == -pyo.sin(m.angle[t]) - 0.1 * m.speed[t])
    for t in range(steps):
        thrust = 0.9 * m.right[t] - 0.6 * m.left[t]
        m.rows.add(m.angle[t + 1] - m.angle[t] == h * (m.speed[t] + m.speed[t + 1]) / 2)
        m.rows.add(m.speed[t + 1] - m.speed[t] == h * ((m.pull[t] + m.pull[t + 1]) / 2 + thrust))
    fuel = 0.1 * (sum(m.left.values()) + sum(m.right.values()))
    m.cost = pyo.Objective(expr=h * (fuel + sum((m.angle[t] - 0.4) ** 2 + m.speed[t] ** 2 for t in m.angle)))

    def loop():
        by_ipopt(m)
        for thruster in (m.left, m.right):
            totals = np.round(np.cumsum([0, *(variable.value for variable in thruster.values())]))
            for variable, value in zip(thruster.values(), np.diff(totals), strict=True):
                variable.fix(int(value))
        return by_ipopt(m)

    return m, loop


def relax_and_round_up(model):
    by_ipopt(model)
    for variable in model.component_data_objects(pyo.Var):
        if variable.is_binary():
            variable.fix(int(variable.value > 0.01))
    return by_ipopt(model)


def treatment_plant(days):
    m = example("treatment_plant")["build"](days)
    return m, lambda: relax_and_round_up(m)


def workshops(count):
    """Each has three machines with set-up costs and S-shaped yields. They share one budget for energy."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    places = list(itertools.product(range(count), range(3)))
    m.on, m.energy = pyo.Var(places, domain=pyo.Binary), pyo.Var(places, bounds=(0, 4))
    m.made, m.rows = pyo.Var(places, bounds=(0, 10)), pyo.ConstraintList()
    for k in range(count):
        for place in places[3 * k : 3 * k + 3]:
            energy = m.energy[place]
            m.rows.add(energy <= 4 * m.on[place])
            m.rows.add(m.made[place] * (rng.uniform(1, 4) + energy**2) == rng.uniform(5, 10) * energy**2)
        m.rows.add(sum(m.made[k, :]) >= rng.uniform(3, 8))
    m.rows.add(sum(m.energy.values()) <= 3 * count)
    m.cost = pyo.Objective(
        expr=sum(rng.uniform(1, 3) * m.on[p] - rng.uniform(0.5, 1.5) * m.made[p] for p in places)
    )
    return m, lambda: relax_and_round_up(m)


def cable_network(houses):
    module = example("cable_network")
    m = module["build"](houses)
    ends = np.array(list(m.routes), dtype=np.int32)
    lengths = np.linalg.norm(m.xy[ends[:, 0]] - m.xy[ends[:, 1]], axis=1)

    def step(lines):
        weights = lengths + module["JUNCTION"] / 2 * (lines[ends] ** -0.5).sum(axis=1)
        tree = minimum_spanning_tree(csr_array((weights, tuple(ends.T)), (houses, houses))).tocoo()
        lines = np.bincount(np.append(tree.row, tree.col))
        cable = np.linalg.norm(m.xy[tree.row] - m.xy[tree.col], axis=1).sum()
        return cable + module["JUNCTION"] * np.sqrt(lines).sum(), lines

    def loop():
        """Descents by Kruskal's method, from shaken degrees."""
        rng, best = np.random.default_rng(0), step(np.ones(houses))
        for _ in range(300):
            now = step(best[1] * rng.lognormal(0, 0.3, houses))
            while (after := step(now[1]))[0] < now[0] - 1e-9:
                now = after
            best = min(best, now, key=lambda pair: pair[0])
        return best[0]

    return m, loop


def covariance(size, rng):
    loadings = rng.normal(0.05, 0.08, (size, 6))
    return loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.4, size) ** 2)


def quadratic(matrix, x):
    return sum(x[i] * sum(a * x[j] for j, a in enumerate(row)) for i, row in enumerate(matrix.tolist()))


def best_by_swaps(value, count, alone, others):
    """First improvement among the swaps with so many others, which are the best on their own."""
    pool = np.argsort(alone)[: count + others].tolist()
    best = value(chosen := pool[:count])
    while True:
        swaps = ([*chosen[:i], *chosen[i + 1 :], j] for j in pool if j not in chosen for i in range(count))
        if (found := next(((v, s) for s in swaps if (v := value(s)) < best - 1e-9), None)) is None:
            return best
        best, chosen = found


FORMS = {
    "root": lambda gain, variance, root: root(variance) - gain,
    "ratio": lambda gain, variance, root: -gain / root(variance),
}


def portfolio(assets, form, held=12):
    rng, m, cost = np.random.default_rng(1), pyo.ConcreteModel(), FORMS[form]
    risk, gain = covariance(assets, rng), rng.normal(0.06, 0.02, assets)
    m.share, m.held = pyo.Var(range(assets), bounds=(0, 0.2)), pyo.Var(range(assets), domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(m.share.values()) == 1)
    m.rows.add(sum(m.held.values()) <= held)
    for i in range(assets):
        m.rows.add(m.share[i] <= 0.2 * m.held[i])
    m.cost = pyo.Objective(
        expr=cost(sum(gain[i] * m.share[i] for i in m.share), quadratic(risk, m.share), pyo.sqrt)
    )

    def refit(chosen):
        own_risk, own_gain, budget = risk[np.ix_(chosen, chosen)], gain[chosen], {"type": "eq"}
        settings = {
            "bounds": [(0, 0.2)] * held,
            "constraints": budget | {"fun": lambda w: w.sum() - 1},
            "tol": 1e-9,
        }
        return minimize(
            lambda w: cost(own_gain @ w, w @ own_risk @ w, np.sqrt), [1 / held] * held, **settings
        ).fun

    return m, lambda: best_by_swaps(
        refit, held, cost(gain, risk.mean(axis=1) + np.diag(risk) / held, np.sqrt), others=40
    )


def sensors(size, form, chosen=15):
    """The signal of a few sensors, against their correlated noise."""
    rng, m, cost = np.random.default_rng(2), pyo.ConcreteModel(), FORMS[form]
    noise, signal = covariance(size, rng), rng.uniform(0.02, 0.1, size)
    m.used = pyo.Var(range(size), domain=pyo.Binary)
    m.count = pyo.Constraint(expr=sum(m.used.values()) == chosen)
    m.cost = pyo.Objective(
        expr=cost(sum(signal[i] * m.used[i] for i in m.used), quadratic(noise, m.used), pyo.sqrt)
    )

    def value(used):
        return cost(signal[used].sum(), noise[np.ix_(used, used)].sum(), np.sqrt)

    return m, lambda: best_by_swaps(
        value, chosen, cost(signal, noise.mean(axis=1) + np.diag(noise) / chosen, np.sqrt), others=size
    )
