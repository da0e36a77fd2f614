"""The largest of many nonconvex functions, as in the k-centre problem, as a variable above each."""

from pyomo_dc.algebra.problem import Problem
from pyomo_dc.dc.curvature import Curvature
from pyomo_dc.reductions.epigraph import Epigraph

_MOST_SPLIT_PIECES = 8  # a split grows with the square of their number, but needs no penalty


def nonconvex_maxima(problem: Problem) -> Epigraph:
    """In the objective, unless its split is declared. Each piece then has a row and a tangent of its own."""
    graph, terms = problem.graph, problem.objective.nodes if problem.declared is None else {}
    maxima = [k for k, weight in terms.items() if weight > 0 and graph[k].op == "max"]
    if long := [k for k in maxima if len(graph[k].args) > _MOST_SPLIT_PIECES]:
        curvature = Curvature(problem.ranges())
        long = [k for k in long if not all(map(curvature.is_convex, graph[k].args))]
    return Epigraph(problem, only=set(long))
