"""The time from `solve()` to Ipopt's start, beside Pyomo's NL writer, and the cost of a small solve.

python benchmarks/set_up.py
python benchmarks/set_up.py --grids 10000 100000
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo

from pyomo_dc.backends.guard import Guard
from pyomo_dc.errors import DCError

SMALL_SOLVES = 200
REPEATS, LARGE = 3, 500_000  # the least of so many times counts, below so many variables


def power_flow(variables):
    """An alternating-current grid: a ring with chords, and a generator at every fourth bus."""
    rng, count = np.random.default_rng(0), round(variables / 8.5)
    lines = [(i, (i + 1) % count) for i in range(count)] + [(i, (i + 7) % count) for i in range(0, count, 2)]
    m, buses, plants = pyo.ConcreteModel(), range(count), range(0, count, 4)
    ends = [*lines, *((j, i) for i, j in lines)]
    m.volts, m.angle = pyo.Var(buses, bounds=(0.9, 1.1), initialize=1), pyo.Var(buses, initialize=0)
    m.real, m.reactive = pyo.Var(plants, bounds=(0, 2)), pyo.Var(plants, bounds=(-2, 2))
    m.p, m.q, m.rows = pyo.Var(ends), pyo.Var(ends), pyo.ConstraintList()
    leaving = {i: [] for i in buses}
    for i, j in ends:
        g, b, v, w, turn = 1 + (i + j) % 3, -10 - (i + j) % 7, m.volts[i], m.volts[j], m.angle[i] - m.angle[j]
        m.rows.add(m.p[i, j] == g * v**2 - g * v * w * pyo.cos(turn) - b * v * w * pyo.sin(turn))
        m.rows.add(m.q[i, j] == -b * v**2 + b * v * w * pyo.cos(turn) - g * v * w * pyo.sin(turn))
        m.rows.add(m.p[i, j] ** 2 + m.q[i, j] ** 2 <= 1)
        leaving[i].append((i, j))
    for i, load in enumerate(rng.uniform(0.1, 0.4, count).tolist()):
        m.rows.add(sum(m.p[end] for end in leaving[i]) + load == (0 if i % 4 else m.real[i]))
        m.rows.add(sum(m.q[end] for end in leaving[i]) + load / 4 == (0 if i % 4 else m.reactive[i]))
    m.angle[0].fix(0)
    m.cost = pyo.Objective(expr=sum((1 + i % 5) * m.real[i] + m.real[i] ** 2 for i in plants))
    return m


def data_fit(points):
    """Two decays and a level, by least squares."""
    times = np.linspace(0, 5, points)
    seen = 2 * np.exp(-0.7 * times) + np.exp(-4 * times) + np.random.default_rng(0).normal(0.3, 0.01, points)
    m = pyo.ConcreteModel()
    m.height, m.rate, m.level = (
        pyo.Var([0, 1], initialize=1),
        pyo.Var([0, 1], initialize={0: 1, 1: 3}),
        pyo.Var(),
    )
    curve = (sum(m.height[k] * pyo.exp(-m.rate[k] * t) for k in (0, 1)) + m.level for t in times.tolist())
    m.loss = pyo.Objective(expr=sum((value - y) ** 2 for value, y in zip(curve, seen.tolist(), strict=True)))
    return m


def dense_quadratic(variables):
    """An indefinite form over the simplex."""
    weights = np.random.default_rng(0).normal(size=(variables, variables)).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(variables), bounds=(0, 1))
    x = list(m.x.values())
    m.whole = pyo.Constraint(expr=sum(x) == 1)
    m.cost = pyo.Objective(expr=pyo.quicksum(weights[i][j] * x[i] * x[j] for i in m.x for j in range(i + 1)))
    return m


def equilibrium():
    """Five equations, as a flowsheet's initialisation solves by the thousand."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(0, 9), initialize=1)
    m.rows = pyo.Constraint(range(5), rule=lambda m, i: m.x[i] * pyo.exp(m.x[(i + 1) % 5] / 9) == 2 + i / 5)
    m.nothing = pyo.Objective(expr=0)
    return m


def seconds_of(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def until_ipopt_starts(model):
    def stop(guard, _):
        guard._load()  # a large problem goes to another process, where no patch reaches
        raise DCError

    def solve():
        try:
            pyo.SolverFactory("scmip").solve(model)
        except DCError:
            return
        raise AssertionError("Ipopt did not start")

    with patch.object(Guard, "_attempt", stop):
        return seconds_of(solve)


def set_up_figures(build, size):
    until_ipopt_starts(equilibrium())  # so that loading the solvers does not count
    model = build(size)
    with tempfile.TemporaryDirectory() as folder:
        pairs = [
            (until_ipopt_starts(model), seconds_of(lambda: model.write(f"{folder}/model.nl")))
            for _ in range(REPEATS if size < LARGE else 1)
        ]
    (ours, writing), peak = np.min(pairs, axis=0), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    return f"{ours:.2f} | {writing:.2f} | {ours / writing:.1f} | {peak:.0f}"


def milliseconds_a_solve(name):
    solver, models = pyo.SolverFactory(name), [equilibrium() for _ in range(SMALL_SOLVES + 1)]
    solver.solve(models.pop())
    return 1000 * seconds_of(lambda: [solver.solve(model) for model in models]) / SMALL_SOLVES


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grids", type=int, nargs="+", help="only power flows, of these many variables")
    grids = parser.parse_args().grids
    cases = [(power_flow, size) for size in grids or [11_000]]
    cases += [] if grids else [(data_fit, 20_000), (dense_quadratic, 1000)]
    print("| model | to Ipopt's start, s | NL writer, s | ratio | peak, MiB |", "|---" * 5 + "|", sep="\n")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        for build, size in cases:
            figures = fresh.submit(set_up_figures, build, size).result()
            print(f"| {build.__name__.replace('_', ' ')}, {size:,} | {figures} |", flush=True)
    for name in ("scmip", "ipopt") * (not grids):
        if pyo.SolverFactory(name).available(exception_flag=False):
            print(f"a small solve by {name}: {milliseconds_a_solve(name):.1f} ms")


if __name__ == "__main__":
    main()
