"""The `DCProgram`s of a problem, from the paper's own to the one that linearises everything."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.problem import OBJECTIVE, Rows
from pyomo_dc.dc.program import DCProgram
from pyomo_dc.dc.smoothing import Smoothing, smoothed
from pyomo_dc.dc.soft_rows import SoftRows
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
    structure.clock.check()
    problem = replace(structure.problem, integer=np.zeros(structure.problem.size, dtype=bool))
    objective = Split(rest=problem.objective)
    soft = SoftRows.of(problem.rows, np.flatnonzero(problem.rows.is_nonlinear))
    return DCProgram(problem, objective, problem.rows.linear_only(), soft)


def convex_program(structure: Structure) -> DCProgram:
    """For a problem that is proved convex, whatever split the user gave."""
    return _program(structure, structure.splitter.sort(structure.problem.objective), light_rows=False)


def _program(structure: Structure, objective: Split, light_rows: bool) -> DCProgram:
    problem, rows, sides = structure.problem, structure.problem.rows, structure.sides
    is_nonsmooth = problem.subgraph.marked(lambda batch: batch.operator.is_piecewise_linear, upwards=True)
    is_whole = np.zeros(len(rows), dtype=bool)
    is_whole[sides.rows[~sides.is_convex | sides.is_a_cone]] = light_rows
    is_whole &= ~rows.terms.has_any(is_nonsmooth)
    convex, others = (
        np.flatnonzero(~is_whole[sides.rows] & chosen) for chosen in (sides.is_convex, ~sides.is_convex)
    )
    hard = Rows.of(
        sides.bodies.select(convex), np.full(len(convex), -math.inf), sides.limits[convex], problem.size
    )
    split = structure.tight_split if light_rows else structure.full_split
    halves = [
        (row := sides.rows.item(i), split(row, sides.bodies[i]), sides.limits.item(i))
        for i in structure.clock.watching(others.tolist())
    ]
    soft = SoftRows.of(rows, np.flatnonzero(is_whole), halves)
    return DCProgram(problem, objective, rows.linear_only().followed_by(hard), soft)
