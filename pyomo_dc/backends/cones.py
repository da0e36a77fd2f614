"""A convex problem as a quadratic objective over linear rows and second-order cones."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.algebra.arrays import stack_rows
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.problem import Extension, Problem
from pyomo_dc.algebra.quadratic import Shape, quadratic_shape
from pyomo_dc.dc.squares import Root, as_squares, quadratic_roots


class NotConic(Exception):
    pass


class Cones:
    """`linear` has the objective and the rows, with new variables last. Raises `NotConic` if it cannot be.

    A cone's members are `members`·x + `constants`, and its first is at least the norm of the others.
    """

    def __init__(self, problem: Problem) -> None:
        self._graph, rows = problem.graph, problem.rows
        self._extension = extension = Extension(replace(problem, rows=rows.linear_only()))
        self._cones: list[list[Form]] = []
        made = [(0, len(extension.base.rows), problem.size)]  # cones, rows and variables so far
        for i in rows.nonlinear:
            self._add_row(rows.body(i), float(rows.upper[i]))
            made.append((len(self._cones), made[0][1] + extension.row_count, extension.size))
        self.linear = extension.build(self._as_a_quadratic(problem.objective))
        members = [member for cone in self._cones for member in cone]
        self.members = stack_rows([member.linear for member in members], self.linear.size)
        self.constants = np.array([member.constant for member in members])
        self.lengths = np.array([len(cone) for cone in self._cones], dtype=int)
        # The nonlinear row that each cone, row and variable was made for; else −1, or one past the last.
        counts = len(self._cones), len(self.linear.rows), self.linear.size
        self.of_cone, self.of_row, self.of_variable = (
            np.searchsorted(ends, np.arange(count), side="right") - 1
            for ends, count in zip(np.array(made).T, counts, strict=True)
        )

    def _as_a_quadratic(self, objective: Form) -> Form:
        """The argument of each square gets a variable, which keeps the matrices sparse and the digits."""
        if Shape.CONVEX not in quadratic_shape(objective.quadratic):
            raise NotConic
        result, roots = self._parts(objective)
        result.add(Form(quadratic=objective.quadratic))
        for weight, root in roots:
            argument = self._extension.add_variable()
            self._extension.add_row(root - argument, 0, 0)
            result.add(argument.expand_product(argument), weight)
        return result

    def _add_row(self, body: Form, upper: float) -> None:
        affine, roots = self._parts(body)
        if (more := quadratic_roots(body.quadratic)) is None:
            raise NotConic
        members, room = _members(roots + more), Form(upper) - affine
        if not members:
            self._extension.add_row(room, lower=0)
        elif room.is_constant and room.constant > 0:
            self._cones.append([Form(math.sqrt(room.constant)), *members])
        else:  # ‖m‖² ≤ u is ‖(m, (u − 1)/2)‖ ≤ (u + 1)/2
            self._cones.append([(room + 1) * 0.5, (room - 1) * 0.5, *members])

    def _parts(self, form: Form) -> tuple[Form, list[Root]]:
        """Quadratic terms aside: an affine form, with a variable for each norm, and the squares."""
        affine, roots = form.affine_part() * 1.0, []
        for k, weight in form.nodes.items():
            if weight < 0 or (term := as_squares(self._graph, k)) is None:
                raise NotConic
            if not term.is_norm:
                roots += [(weight * factor, root) for factor, root in term.roots]
                continue
            self._cones.append([norm := self._extension.add_variable(), *_members(term.roots)])
            affine.add(norm + (term.affine or 0.0), weight)
        return affine, roots


def _members(roots: list[Root]) -> list[Form]:
    return [root * math.sqrt(weight) for weight, root in roots]
