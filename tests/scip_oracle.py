"""SCIP on an .nl file. Its reader aborts the process on some models, so it gets one of its own."""

import pyscipopt

from pyomo_dc.runtime.child import Child, ChildLost

_children = []


def solve(path):
    """The best point by name, or None if SCIP finds none or cannot read the file."""
    if not _children:
        _children.append(Child())
    try:
        return _children[0].call(_solve, path)
    except ChildLost:
        close()
        return None


def close():
    while _children:
        _children.pop().kill()


def _solve(path):
    scip = pyscipopt.Model()
    try:
        scip.readProblem(path)
        scip.setParam("limits/time", 0.3)
        scip.optimize()
    except Exception:  # noqa: BLE001 (PySCIPOpt raises nothing more precise)
        return None
    return {v.name: scip.getVal(v) for v in scip.getVars()} if scip.getNSols() else None
