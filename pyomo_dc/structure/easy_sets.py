"""Sets of binaries over which a graph algorithm minimises any linear function."""

from pyomo_dc.algebra.problem import Problem
from pyomo_dc.structure.counting import Assignments, Choices, find_counted_set, find_counts
from pyomo_dc.structure.trees import SpanningTrees, find_spanning_trees

EasySet = SpanningTrees | Assignments | Choices


def find_easy_set(problem: Problem) -> EasySet | None:
    """It reads the rows as they were written, as a presolve may take a node out of a network."""
    if problem.is_linear or not problem.zero_or_one.any() or not len((counts := find_counts(problem)).rows):
        return None
    return find_counted_set(problem, counts) or find_spanning_trees(problem, counts)
