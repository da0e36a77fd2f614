"""Small models with structure, whose optima follow from mathematics or enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo

LEVELS = np.array(list(itertools.product(range(4), repeat=3)))


def add_a_block(m, k, rng):
    """Integers with an indefinite cost, and continuous variables that follow them. Returns its cost."""
    weights, b = rng.normal(size=(3, 3)), pyo.Block(concrete=True)
    m.add_component(f"block{k}", b)
    b.n, b.y = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 3)), pyo.Var(range(6), bounds=(0, 99))
    b.rows = pyo.ConstraintList()
    for i in b.y:
        b.rows.add(b.y[i] >= b.n[i % 3] * b.n[(i + 1) % 3] + b.n[(i + 2) % 3])
    b.rows.add(sum(b.y.values()) <= 60)
    b.cost = pyo.Expression(
        expr=sum(w * b.n[i] * b.n[j] for (i, j), w in np.ndenumerate(weights)) + sum(b.y.values()) / 20
    )
    followers = sum(LEVELS[:, i % 3] * LEVELS[:, (i + 1) % 3] + LEVELS[:, (i + 2) % 3] for i in b.y)
    costs = ((LEVELS @ weights) * LEVELS).sum(axis=1) + followers / 20
    b.costs = np.where(followers <= 60, costs, np.inf)  # at each of LEVELS
    return b


def blocks_model(kind, count=20, seed=0):
    """With its `blocks` and its `optimum`. Each block differs, and needs a total of its own."""
    m, rng = pyo.ConcreteModel(), np.random.default_rng(seed)
    m.blocks, m.ties = [add_a_block(m, k, rng) for k in range(count)], pyo.ConstraintList()
    costs, totals, extra = np.array([b.costs for b in m.blocks]), LEVELS.sum(axis=1), 0
    if kind == "parts":
        m.optimum = costs.min(axis=1).sum()
    elif kind == "star":  # one block needs a capacity that few would choose
        m.capacity = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
        needs = [7 if k == count // 2 else 1 for k in range(count)]
        for b, need in zip(m.blocks, needs, strict=True):
            m.ties.add(sum(b.n.values()) <= m.capacity)
            m.ties.add(sum(b.n.values()) >= need)
        costs, extra = np.where(totals >= np.array(needs)[:, None], costs, np.inf), 3 * count * m.capacity
        m.optimum = min(3 * count * c + costs[:, totals <= c].min(axis=1).sum() for c in range(10))
    elif kind == "chain":  # by dynamic programming
        for before, after in itertools.pairwise(m.blocks):
            m.ties.add(before.n[2] + after.n[0] <= 3)
        best, fits = costs[0], LEVELS[:, 2, None] + LEVELS[:, 0] <= 3
        for own in costs[1:]:
            best = np.where(fits, best[:, None], np.inf).min(axis=0) + own
        m.optimum = best.min()
    else:  # a shared budget, likewise
        m.ties.add(sum(n for b in m.blocks for n in b.n.values()) <= 2 * count)
        best = np.zeros(2 * count + 1)
        for own in costs:
            best = np.array(
                [(best[c - totals[totals <= c]] + own[totals <= c]).min() for c in range(len(best))]
            )
        m.optimum = best[-1]
    m.cost = pyo.Objective(expr=sum(b.cost for b in m.blocks) + extra)
    return m


def integrator(steps=120, modes=(0.0, 1.0)):
    """A level that should stay at zero, under a drift that no single mode cancels."""
    m, drift = pyo.ConcreteModel(), 0.35 + 0.2 * np.sin(np.arange(steps) / 9)
    m.mode, m.level = pyo.Var(range(steps), modes, domain=pyo.Binary), pyo.Var(range(steps), bounds=(-50, 50))
    m.rows, m.drift = pyo.ConstraintList(), drift
    for t in range(steps):
        m.rows.add(sum(m.mode[t, :]) == 1)
        inflow = sum(rate * m.mode[t, rate] for rate in modes)
        m.rows.add(m.level[t] == (m.level[t - 1] if t else 0) + inflow - drift[t])
    m.cost = pyo.Objective(expr=sum(pyo.log(1 + m.level[t] ** 2) for t in m.level))
    return m


def graph(nodes, seed=0):
    """A ring with chords. Some nodes have two edges only, which a presolve takes out."""
    pairs = [(v, (v + 1) % nodes) for v in range(nodes)]
    pairs += np.random.default_rng(seed).integers(nodes, size=(nodes, 2)).tolist()
    return sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})


TREE_FORMULATIONS = ("signed", "two flows", "arcs", "commodities")


def tree_model(formulation, nodes):
    """The largest sum of squared degrees. `m.used` has an expression for each edge."""
    m, edges = pyo.ConcreteModel(), graph(nodes)
    arcs, m.rows = [*edges, *((v, u) for u, v in edges)], pyo.ConstraintList()
    m.x = pyo.Var(arcs if formulation == "arcs" else edges, domain=pyo.Binary)
    m.used = {(u, v): m.x[u, v] + (m.x[v, u] if formulation == "arcs" else 0) for u, v in edges}
    sinks = range(1, nodes) if formulation == "commodities" else [0]
    m.flow = pyo.Var(
        sinks, edges if formulation == "signed" else arcs, bounds=(-nodes * (formulation == "signed"), None)
    )
    for k, (u, v) in itertools.product(sinks, edges):
        if formulation == "signed":
            m.rows.add(m.flow[k, u, v] <= nodes * m.x[u, v])
            m.rows.add(m.flow[k, u, v] >= -nodes * m.x[u, v])
        elif formulation == "arcs":
            m.rows.add(m.flow[k, u, v] <= nodes * m.x[u, v])
            m.rows.add(m.flow[k, v, u] <= nodes * m.x[v, u])
        else:
            m.rows.add(m.flow[k, u, v] + m.flow[k, v, u] <= (1 if k else nodes) * m.x[u, v])
    for k, v in itertools.product(sinks, range(formulation != "two flows", nodes)):
        demand = int(v == k) if k else 1 if v else 1 - nodes
        m.rows.add(sum(m.flow[k, :, v]) - sum(m.flow[k, v, :]) == demand)
    if formulation == "arcs":
        for v in range(1, nodes):
            m.rows.add(sum(m.x[:, v]) == 1)
    m.rows.add(sum(m.x.values()) == nodes - 1)
    degrees = [sum(used for edge, used in m.used.items() if v in edge) for v in range(nodes)]
    m.cost = pyo.Objective(expr=sum(degree**2 for degree in degrees), sense=pyo.maximize)
    return m


def spanning_trees(nodes):
    """A row of zeros and ones for each, by the rank of its incidence matrix."""
    edges = graph(nodes)
    incidence = np.array([np.eye(nodes)[u] - np.eye(nodes)[v] for u, v in edges])
    subsets = map(list, itertools.combinations(range(len(edges)), nodes - 1))
    trees = [subset for subset in subsets if np.linalg.matrix_rank(incidence[subset]) == nodes - 1]
    return np.array([np.isin(range(len(edges)), tree) for tree in trees], dtype=float)


def best_tree(nodes):
    ends = np.array([np.eye(nodes)[u] + np.eye(nodes)[v] for u, v in graph(nodes)])
    return ((spanning_trees(nodes) @ ends) ** 2).sum(axis=1).max()
