"""Compare scmip with SCIP, Bonmin and Ipopt on model files, such as those of MINLPLib and QPLIB.

    python benchmarks/compare.py models/*.nl --best best.csv --limit 10 --jobs 2 --out runs.jsonl

A solver is `scip`, `scip-aggressive`, `bonmin`, `ipopt`, `scmip`, or `scmip` with options:
`scmip:convex_only=true`, `scmip:disabled_moves=tabu+dive`. The CSV file has the columns `name` and `best`;
without it, the best value of the run stands in. Each solve gets its own process and `--cores`.
"""

import argparse
import csv
import json
import os
import queue
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np


def is_feasible(model, tolerance=1e-5):
    import pyomo.environ as pyo

    variables = [v for v in model.component_data_objects(pyo.Var) if v.value is not None]
    rows = model.component_data_objects(pyo.Constraint, active=True)
    levels = [(v.value, v.lb, v.ub) for v in variables] + [(pyo.value(c.body), c.lb, c.ub) for c in rows]
    return all(abs(v.value - round(v.value)) <= tolerance for v in variables if v.is_integer()) and all(
        side is None or sign * (level - side) <= tolerance * max(1, abs(side))
        for level, *sides in levels
        for sign, side in zip((-1, 1), sides, strict=True)
    )


def run_scmip(model, _nl_file, limit, settings):
    """The history gives the times. No point of it counts as better than the answer, checked on the model."""
    import pyomo.environ as pyo

    options = dict(pair.replace("+", ",").split("=") for pair in settings.split(",") if pair)
    results = pyo.SolverFactory("scmip").solve(model, time_limit=limit, options=options)
    gains = [step for step in results.history if step.improved]
    if not (gains and is_feasible(model)):
        return []
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    worse = max if objective.is_minimizing() else min
    return [(step.seconds, worse(step.objective, pyo.value(objective)), step.kind) for step in gains]


def run_scip(_model, nl_file, limit, _settings, aggressive=False):
    import pyscipopt

    scip = pyscipopt.Model()
    scip.readProblem(nl_file)
    if aggressive:
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.AGGRESSIVE)
    scip.setParam("limits/time", limit)
    scip.optimize()
    return sorted((scip.getSolTime(point), scip.getSolObjVal(point), "") for point in scip.getSols())


def run_casadi(solver_name, model, nl_file, limit, _settings):
    """Bonmin or Ipopt, once from the model's start."""
    import casadi
    import pyomo.environ as pyo

    nl, started = casadi.NlpBuilder(), time.perf_counter()
    nl.import_nl(nl_file)
    (symbols,) = model.solutions.symbol_map.values()
    variables = [symbols.bySymbol[f"v{j}"] for j in range(len(nl.x))]
    problem = {"x": casadi.vertcat(*nl.x), "f": nl.f, "g": casadi.vertcat(*nl.g)}
    settings = {
        "bonmin": {"discrete": [v.is_integer() for v in variables], "bonmin": {"time_limit": limit}},
        "ipopt": {"ipopt": {"max_wall_time": limit}},
    }
    solver = casadi.nlpsol("solver", solver_name, problem, {"expand": True, **settings[solver_name]})
    answer = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
    if abs(float(answer["f"])) >= 1e50 or (solver_name == "ipopt" and not solver.stats()["success"]):
        return []
    sense = next(model.component_data_objects(pyo.Objective, active=True)).sense
    return [(min(time.perf_counter() - started, limit), sense * float(answer["f"]), "")]


SOLVERS = {
    "scmip": run_scmip,
    "scip": run_scip,
    "scip-aggressive": partial(run_scip, aggressive=True),
    "bonmin": partial(run_casadi, "bonmin"),
    "ipopt": partial(run_casadi, "ipopt"),
}


def work(file, solver, limit, folder):
    """In the child process: write the objective's sense, and each new best value with its time."""
    import pyomo.environ as pyo

    from pyomo_dc import read_model

    model, nl_file = read_model(file), f"{folder}/model.nl"
    name, _, settings = solver.partition(":")
    if name != "scmip":
        model.write(nl_file, io_options={"linear_presolve": False})
    sense = next(model.component_data_objects(pyo.Objective, active=True)).sense
    trace = SOLVERS[name](model, nl_file, float(limit), settings)
    Path(folder, "run.json").write_text(json.dumps({"sense": int(sense), "trace": trace}))


def launch(file, solver, limit, cores):
    """A crash, or a run that takes over twice its limit, counts as finding no point."""
    core, run = cores.get(), {"name": file.name.split(".")[0], "solver": solver, "sense": 1, "trace": []}
    with tempfile.TemporaryDirectory() as folder:
        command = ["taskset", "-c", core, sys.executable, __file__]
        command += ["--work", file, solver, str(limit), folder]
        try:
            subprocess.run(command, capture_output=True, timeout=2 * limit + 5, check=True)
            run |= json.loads(Path(folder, "run.json").read_text())
        except subprocess.SubprocessError as error:
            print(f"{run['name']}, {solver}: {type(error).__name__}", file=sys.stderr)
    cores.put(core)
    return run


def gap(run, best, seconds):
    """|found − best| / max(|found|, |best|), at most 1, and 1 with no point."""
    found = [run["sense"] * value for at, value, _ in run["trace"] if at <= seconds]
    if not found:
        return 1.0
    excess = max(min(found) - run["sense"] * best - 1e-6, 0.0)
    return min(excess / max(abs(min(found)), abs(best), 1e-9), 1.0)


def best_values(runs, file):
    """By name: from the file, or else the best that any run found."""
    best = {}
    for run in runs:
        for _, value, _ in run["trace"]:
            best[run["name"]] = (min if run["sense"] > 0 else max)(best.get(run["name"], value), value)
    if file is not None:
        with open(file, newline="") as lines:
            best |= {row["name"]: float(row["best"]) for row in csv.DictReader(lines)}
    return best


def report(runs, best, limit):
    """As in the plot, a point counts only if it came within the limit."""
    solvers = list(dict.fromkeys(run["solver"] for run in runs))
    gaps = {(run["name"], run["solver"]): gap(run, best.get(run["name"], 0.0), limit) for run in runs}
    print("| gap, % |", " | ".join(solvers), "|\n" + "|---" * (len(solvers) + 1) + "|")
    names = list(dict.fromkeys(run["name"] for run in runs))
    for name in names:
        print(f"| {name} |", " | ".join(f"{100 * gaps[name, solver]:.2f}" for solver in solvers), "|")
    columns = [np.array([gaps[name, solver] for name in names]) for solver in solvers]
    print("| mean |", " | ".join(f"{100 * column.mean():.2f}" for column in columns), "|")
    own = [[run for run in runs if run["solver"] == solver] for solver in solvers]
    early = [np.mean([gap(run, best.get(run["name"], 0.0), 1.0) for run in some]) for some in own]
    for label, cells in {
        "mean after 1 s": (f"{100 * mean:.2f}" for mean in early),
        "with a point": (sum(any(at <= limit for at, *_ in run["trace"]) for run in some) for some in own),
        "within 1%": ((column <= 0.01).sum() for column in columns),
        "a point ahead of the first": ((column < columns[0] - 0.01).sum() for column in columns),
    }.items():
        print(f"| {label} |", " | ".join(map(str, cells)), "|")


def plot(runs, best, limit, file):
    from matplotlib.figure import Figure

    axes, times = Figure(figsize=(6.5, 3.6), layout="constrained").subplots(), np.linspace(0, limit, 201)
    for solver in dict.fromkeys(run["solver"] for run in runs):
        if solver not in ("bonmin", "ipopt"):  # they tell only their last point
            own = [run for run in runs if run["solver"] == solver]
            means = [100 * np.mean([gap(run, best.get(run["name"], 0.0), at) for run in own]) for at in times]
            axes.step(times, means, where="post", label=solver)
    axes.set(xlabel="seconds", ylabel="mean gap, %", xlim=(0, limit), ylim=(0, 100))
    axes.legend(frameon=False)
    axes.figure.savefig(file, dpi=110)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--solvers", nargs="+", default=["scmip", "scip-aggressive"])
    parser.add_argument("--limit", type=float, default=10, help="seconds a solve")
    parser.add_argument("--jobs", type=int, default=1, help="solves side by side")
    parser.add_argument("--cores", type=int, default=1, help="for each solve")
    parser.add_argument("--best", type=Path, help="CSV file of best known values")
    parser.add_argument("--out", type=Path, help="write every run to this JSON Lines file")
    parser.add_argument("--plot", type=Path, help="draw the mean gap over time to this image")
    args = parser.parse_args()
    cores, allowed = queue.Queue(), sorted(os.sched_getaffinity(0))
    if args.jobs * args.cores > len(allowed):
        parser.error(f"there are only {len(allowed)} cores")
    for job in range(args.jobs):
        cores.put(",".join(map(str, allowed[job * args.cores :][: args.cores])))
    pairs = [(file, solver) for file in args.files for solver in args.solvers]
    with ThreadPoolExecutor(args.jobs) as pool:
        runs = list(pool.map(lambda pair: launch(*pair, args.limit, cores), pairs))
    if args.out:
        args.out.write_text("".join(json.dumps(run) + "\n" for run in runs))
    best = best_values(runs, args.best)
    report(runs, best, args.limit)
    if args.plot:
        plot(runs, best, args.limit, args.plot)


if __name__ == "__main__":
    work(*sys.argv[2:]) if sys.argv[1:2] == ["--work"] else main()
