"""Iterations of the tabu walk, in C and in NumPy, on four kinds of generated model.

python benchmarks/local_search.py
"""

import itertools
import time

import numpy as np
import pyomo.environ as pyo

from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.runtime.clock import Clock
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.local.compiled import CompiledWalk
from pyomo_dc.search.local.model import integer_model
from pyomo_dc.search.local.vectorised import VectorisedWalk


def quadratic(size, density):
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(size), domain=pyo.Binary), pyo.ConstraintList()
    pairs = (pair for pair in itertools.combinations(m.x.values(), 2) if rng.random() < density)
    m.cost = pyo.Objective(expr=sum(int(rng.integers(-50, 50)) * a * b for a, b in pairs))
    return m, list(m.x.values())


def unconstrained():
    return "300 binaries, no rows", quadratic(300, 0.1)[0]


def cardinality():
    m, x = quadratic(200, 0.3)
    m.rows.add(sum(x) == 50)
    return "50 of 200 binaries", m


def assignment():
    m, x = quadratic(30 * 30, 0.1)
    for k in range(30):
        m.rows.add(sum(x[30 * k : 30 * (k + 1)]) == 1)
        m.rows.add(sum(x[k::30]) == 1)
    return "an assignment of 30 to 30", m


def many_rows():
    (m, x), rng = quadratic(300, 0.05), np.random.default_rng(1)
    for _ in range(2000):
        m.rows.add(sum(x[j] for j in rng.choice(300, 3, replace=False)) <= 2)
    return "300 binaries, 2,000 rows", m


def microseconds(kind, model):
    """Of an iteration, over five walks with their set-up."""
    rng, iterations, started = np.random.default_rng(0), 0, time.perf_counter()
    for _ in range(5):
        walk = kind(model, model.lower.copy(), rng)
        walk.run(10**6, 0.05, Meter(Clock.start()), is_overdue=bool)
        iterations += walk.iterations
    return 1e6 * (time.perf_counter() - started) / iterations


if __name__ == "__main__":
    print("| µs an iteration | NumPy | C | ratio |\n" + "|---" * 4 + "|")
    for build in (unconstrained, cardinality, assignment, many_rows):
        name, m = build()
        model = integer_model(compile_model(m).problem)
        slow, fast = (microseconds(kind, model) for kind in (VectorisedWalk, CompiledWalk))
        print(f"| {name} | {slow:.0f} | {fast:.2f} | {slow / fast:.0f} |", flush=True)
