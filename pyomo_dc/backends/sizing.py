"""Estimates of native work that cannot be interrupted, made before it starts."""

from pyomo_dc.algebra.problem import Problem

# Up to these, loading a solver or taking one of its steps lasts a few tenths of a second at most.
_LIGHT_TERMS, _LIGHT_HESSIAN = 30_000, 1e5
_AFFORDABLE_HESSIAN = 3e6  # takes CasADi a few seconds; beyond it Ipopt does better with an approximation


def is_heavy(problem: Problem) -> bool:
    """Whether a solver of this problem belongs in a process that can be ended."""
    terms = problem.size + problem.rows.matrix.nnz + sum(form.size for form in problem.nonlinear_forms)
    operations, sweeps = _graph_work(problem)
    return terms + operations > _LIGHT_TERMS or operations * sweeps > _LIGHT_HESSIAN


def has_affordable_hessian(problem: Problem) -> bool:
    operations, sweeps = _graph_work(problem)
    return operations * sweeps <= _AFFORDABLE_HESSIAN


def _graph_work(problem: Problem) -> tuple[float, float]:
    """The operations in the graph, and how often CasADi sweeps them: about the entries in a Hessian's row."""
    graph, forms = problem.graph, problem.nonlinear_forms
    if not (nodes := graph.reachable(forms)):
        return 0, 0
    width = max(len(graph.nonlinear_variables(forms)), 1)
    operations, variables = 0.0, dict.fromkeys(nodes, 0)
    for k in nodes:
        op, args, parameter = graph[k]
        operations += sum(1 + arg.size for arg in args) + (
            len(args) * parameter if op == "sum_largest" else 0
        )
        count = sum(
            len(arg.linear) + 2 * len(arg.quadratic) + sum(map(variables.__getitem__, arg.nodes))
            for arg in args
        )
        variables[k] = min(count, width)
    outermost = {k for form in forms for k in form.nodes}
    entries = sum(variables[k] ** 2 for k in outermost)
    return operations, min(width, max(*variables.values(), entries / width))
