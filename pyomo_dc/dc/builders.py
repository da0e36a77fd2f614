"""The `DCProgram`s of a problem, from the paper's own to the one that linearises everything."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.problem import OBJECTIVE, Extension
from pyomo_dc.dc.program import DCProgram, SoftRow
from pyomo_dc.dc.smoothing import Smoothing, smoothed
from pyomo_dc.dc.split import Split
from pyomo_dc.dc.structure import Structure


def full_program(
    structure: Structure, rho: Vector | float = 0.0, smoothing: Smoothing | None = None
) -> DCProgram:
    """The paper's program: the user's splits or strong ones, ρ·‖x‖²/2 on both sides, smoothed on request."""
    problem = structure.problem
    split = structure.full_split(OBJECTIVE, problem.objective)
    g, h = split.g, split.h
    if smoothing is not None:
        g = smoothed(g, structure.curvature.ranges, smoothing.kernel, smoothing.mu_g)
        h = smoothed(h, structure.curvature.ranges, smoothing.kernel, smoothing.mu_h, kept=split.terms.nodes)
    if np.any(rho):
        halves = (problem.free * rho / 2).tolist()
        bowl = Form(quadratic={(j, j): half for j, half in enumerate(halves) if half})
        g, h = g + bowl, h + bowl
    return _program(structure, replace(split, g=g, h=h), light_rows=False)


def light_program(structure: Structure) -> DCProgram:
    """Linearises nearly all that is not convex as it stands, so that most steps are MILPs."""
    return _program(structure, structure.light_objective(), light_rows=True)


def linear_program(structure: Structure) -> DCProgram:
    """Linearises everything, and relaxes integrality."""
    problem = replace(structure.problem, integer=np.zeros(structure.problem.size, dtype=bool))
    objective = Split(rest=problem.objective)
    hard = Extension(replace(problem, rows=problem.rows.linear_only()))
    return DCProgram(problem, objective, hard, _linearised_whole(structure, problem.rows.nonlinear))


def convex_program(structure: Structure) -> DCProgram:
    """For a problem that is proved convex, whatever split the user gave."""
    return _program(structure, structure.splitter.sort(structure.problem.objective), light_rows=False)


def _linearised_whole(structure: Structure, chosen: Iterable[int]) -> list[SoftRow]:
    rows = structure.problem.rows
    return [
        SoftRow(i, Split(rest=rows.body(i)), rows.lower[i], rows.upper[i], rows.tolerance[i])
        for i in structure.clock.watching(chosen)
    ]


def _program(structure: Structure, objective: Split, light_rows: bool) -> DCProgram:
    problem, rows = structure.problem, structure.problem.rows
    hard = Extension(replace(problem, rows=rows.linear_only()))
    heavy = structure.nonconvex_rows | {side.row for side in structure.sides if side.is_a_cone}
    whole = {i for i in heavy if light_rows and not structure.is_nonsmooth(rows.nonlinear[i])}
    soft = _linearised_whole(structure, sorted(whole))
    for side in structure.clock.watching(structure.sides):
        if side.row in whole:
            continue
        if side.is_convex:
            hard.add_row(side.body, upper=side.limit)
        else:
            split = (structure.tight_split if light_rows else structure.full_split)(side.row, side.body)
            soft.append(SoftRow(side.row, split, -math.inf, side.limit, rows.tolerance[side.row]))
    return DCProgram(problem, objective, hard, soft)
