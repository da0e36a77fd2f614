"""The variables of a sparse model that gain from being exactly zero."""

from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, Vector
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.dc.program import DCProgram


class Switches(NamedTuple):
    variables: Mask
    linked: Indices  # those that a binary holds at zero
    binaries: Indices  # for each of them
    when_off: Vector  # that binary's value
    when_on: Vector


def find_switches(program: DCProgram) -> Switches:
    """Zero is special through a binary, through |x| inside a piece, or as a bound under a maximum."""
    problem = program.problem
    linked, binaries, when_off = _indicator_links(problem)
    args = [problem.graph[k].args[0] for k in program.terms.nodes if problem.graph[k].op == "abs"]
    at_kinks = {j for arg in args if arg.size == 1 and not arg.constant for j in arg.linear}
    at_bounds = program.linearised & (problem.lower == 0) & program.has_maxima
    can_be_zero = problem.continuous & (problem.lower <= 0) & (problem.upper >= 0)
    variables = (problem.mask(at_kinks.union(linked.tolist())) | at_bounds) & can_be_zero
    when_on = problem.lower[binaries] + problem.upper[binaries] - when_off
    return Switches(variables, linked, binaries, when_off, when_on)


def _indicator_links(problem: Problem) -> tuple[Indices, Indices, Vector]:
    """From rows a·x + b·z ≤ c that keep x from passing zero at one value of z."""
    rows = problem.rows.linear_only()
    rows = rows.select(np.flatnonzero(np.diff(rows.matrix.indptr) == 2))
    matrix, found = rows.matrix, set()
    is_binary = (problem.binary & problem.free)[matrix.indices]
    partner = np.arange(matrix.nnz) ^ 1
    for entry in np.flatnonzero(is_binary & problem.continuous[matrix.indices[partner]]).tolist():
        z, x, i = matrix.indices[entry], matrix.indices[partner[entry]], entry // 2
        for off, on in ((problem.lower[z], problem.upper[z]), (problem.upper[z], problem.lower[z])):
            loosens = matrix.data[entry] * (on - off)
            if matrix.data[entry] * off == (rows.upper[i] if loosens < 0 else rows.lower[i]):
                found.add((x, z, off))
    linked, binaries, when_off = np.array(sorted(found)).reshape(-1, 3).T
    return linked.astype(int), binaries.astype(int), when_off
