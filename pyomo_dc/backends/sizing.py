"""Estimates of native work that cannot be interrupted, made before it starts."""

from pyomo_dc.algebra.node_sums import LIGHT_OPERATIONS, work_of
from pyomo_dc.algebra.problem import Problem

_AFFORDABLE_HESSIAN = 3e6  # takes CasADi a few seconds; beyond it Ipopt does better with an approximation
_AFFORDABLE_ENTRIES = 1e6  # of a Hessian from a tape, which then costs less than factoring it


def is_heavy(problem: Problem) -> bool:
    """Whether a solver of this problem belongs in a process that can be ended."""
    terms = problem.size + problem.rows.matrix.nnz + sum(form.size for form in problem.nonlinear_forms)
    work = work_of(problem.graph, problem.nonlinear_forms)
    return terms + work.operations > LIGHT_OPERATIONS or work.is_heavy


def has_affordable_hessian(problem: Problem) -> bool:
    work = work_of(problem.graph, problem.nonlinear_forms)
    if work.suits_a_tape:
        return work.width * work.sweeps <= _AFFORDABLE_ENTRIES
    return work.operations * work.sweeps <= _AFFORDABLE_HESSIAN
