"""The nonconvex rows of a program, each as g − h + rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Mask, Vector
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.problem import Rows
from pyomo_dc.dc.split import Split


class SoftRows(NamedTuple):
    """lower ≤ g − h + rest ≤ upper. With a nonlinear g there is no lower side."""

    rows: Indices  # of the problem
    g: Forms
    h: Forms
    rest: Forms
    lower: Vector
    upper: Vector
    keeps_terms: Mask
    terms: Sequence[Form]  # those of each `Split` that keeps any

    @staticmethod
    def of(rows: Rows, whole: Indices, halves: Sequence[tuple[int, Split, float]] = ()) -> "SoftRows":
        """The rows that are linearised `whole`, and then split sides, each with its row and limit."""
        nothing, splits = Forms.of_numbers(np.zeros(len(whole))), [split for _, split, _ in halves]
        return SoftRows(
            np.append(whole, np.array([row for row, _, _ in halves], dtype=int)),
            Forms.stacked(nothing, Forms.of([split.g for split in splits])),
            Forms.stacked(nothing, Forms.of([split.h for split in splits])),
            Forms.stacked(rows.bodies.select(whole), Forms.of([split.rest for split in splits])),
            np.append(rows.lower[whole], np.full(len(halves), -np.inf)),
            np.append(rows.upper[whole], [limit for _, _, limit in halves]),
            np.append(np.zeros(len(whole)), [split.terms.size for split in splits]) > 0,
            [split.terms for split in splits if split.terms.size],
        )
