"""The solvers that descents and moves share. Each is built on first use, and loaded once."""

import itertools
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.backends.compact import CompactScip
from pyomo_dc.backends.continuous import Continuous
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.highs import Highs
from pyomo_dc.backends.ipopt.solver import Ipopt
from pyomo_dc.backends.protocol import Backend, Emphasis, Settings
from pyomo_dc.backends.scip import SpatialScip
from pyomo_dc.dc.builders import convex_program, light_program, linear_program
from pyomo_dc.dc.envelopes import Envelopes
from pyomo_dc.dc.program import DCProgram
from pyomo_dc.dc.structure import Structure
from pyomo_dc.nlp.projection import Projection
from pyomo_dc.nlp.slp import SequentialLP
from pyomo_dc.proof.evidence import Listener
from pyomo_dc.reductions.epigraph import Epigraph
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.scmip.stages import Stages
from pyomo_dc.scmip.subproblem import Subproblem
from pyomo_dc.search.task import Task

_REACH_OF_ENVELOPES = 1e3  # along a missing bound, as a product has none without one
_Chooser = Callable[[Problem, int], tuple[type[Backend], Settings]]  # given a seed


class Solvers:
    def __init__(
        self,
        task: Task,
        structure: Structure,
        evaluate: Evaluator,
        proof: Listener,
        meter: Meter,
        failures: list[str],
    ) -> None:
        self._task, self._structure, self._evaluate = task, structure, evaluate
        self._proof, self._meter, self._failures = proof, meter, failures
        self._open, self._seeds = ExitStack(), itertools.count(task.seed)

    def close(self) -> None:
        self._open.close()

    @cached_property
    def exact_stages(self) -> Stages:
        """The paper's subproblems, for solves to optimality."""
        return self._stages(Emphasis.PROOF)

    @cached_property
    def quick_stages(self) -> Stages:
        """The same, for solves of a few nodes."""
        return self._stages(Emphasis.SPEED)

    @cached_property
    def light(self) -> Subproblem:
        """Cheap steps, for the search."""
        return self._subproblem(self._chooser(Emphasis.SPEED), light_program(self._structure))

    @cached_property
    def whole(self) -> Subproblem:
        """A convex problem as its own subproblem."""
        return self._subproblem(self._task.solvers.for_a_tree, convex_program(self._structure))

    @cached_property
    def polytope(self) -> Guard:
        """A warm LP over the linear rows, with no objective of its own."""
        problem = self._structure.problem
        rows, integer = problem.rows.linear_only(), np.zeros(problem.size, dtype=bool)
        return self._lp(replace(problem, objective=Form(), rows=rows, integer=integer))

    @cached_property
    def slp(self) -> SequentialLP:
        program = linear_program(self._structure)
        return SequentialLP(program, self._lp(program.convex), self._evaluate)

    @cached_property
    def epigraph(self) -> Epigraph:
        return Epigraph(self._structure.problem)

    @cached_property
    def ipopt(self) -> Guard:
        """On `epigraph`."""
        return self._guard(Ipopt, self.epigraph.problem, self._local_settings(), self._failures)

    @cached_property
    def convex_relaxation(self) -> tuple[Epigraph, Guard]:
        """Of a convex problem, on the fastest solver that takes it."""
        program = self.whole.program
        problem = replace(program.hard, objective=program.objective.g, integer=program.hard.integer & False)
        epigraph, settings = Epigraph(problem), self._local_settings(Emphasis.POINTS)
        return epigraph, self._guard(Continuous, epigraph.problem, settings, failures=[])

    @cached_property
    def envelopes(self) -> Guard:
        """A warm LP, whose first variables are the problem's."""
        problem = self._structure.problem
        lower, upper = problem.finite_box(_REACH_OF_ENVELOPES, self._task.start)
        relaxed = Envelopes(replace(problem, lower=lower, upper=upper), self._meter.clock).problem
        return self._lp(replace(relaxed, integer=relaxed.integer & False))

    @cached_property
    def projection(self) -> Guard:
        """On `epigraph`."""
        return self._guard(Projection, self.epigraph.problem, Settings(), self._failures)

    @cached_property
    def compact(self) -> Guard:
        return self.new_scip_for_problems_like(self._structure.problem)

    def new_scip_for_problems_like(self, problem: Problem) -> Guard:
        return self._guard(CompactScip, problem, self._for_scip(Emphasis.SPEED), self._failures)

    def new_spatial(self) -> Guard:
        """SCIP on `epigraph`, for a proof. Each has a new seed, so that a failure does not repeat."""
        settings = replace(self._for_scip(Emphasis.PROOF), seed=next(self._seeds))
        return self._guard(SpatialScip, self.epigraph.problem, settings, self._failures)

    def new_milp(self, kind: type[Backend], problem: Problem, emphasis: Emphasis) -> Guard:
        """For one solve, with a seed of its own. The caller closes it."""
        return Guard(
            kind, problem, Settings(seed=next(self._seeds), emphasis=emphasis), self._meter, failures=[]
        )

    def _for_scip(self, emphasis: Emphasis) -> Settings:
        assert self._structure.is_convex or not self._task.convex_only
        return Settings(self._task.solvers.scip_options, seed=self._task.seed, emphasis=emphasis)

    def _local_settings(self, emphasis: Emphasis = Emphasis.PROOF) -> Settings:
        return Settings(nlp_solver=self._task.solvers.nlp_solver, emphasis=emphasis)

    def _stages(self, emphasis: Emphasis) -> Stages:
        return Stages(
            self._structure,
            self._task.rho,
            self._task.smoothing,
            partial(self._subproblem, self._chooser(emphasis)),
        )

    def _chooser(self, emphasis: Emphasis) -> _Chooser:
        return lambda problem, seed: self._task.solvers.choose(problem, emphasis, seed)

    def _subproblem(self, choose: _Chooser, program: DCProgram) -> Subproblem:
        choice = self._task.solvers

        def load(problem: Problem) -> Guard:
            kind, settings = choose(problem, self._task.seed)
            return Guard(kind, problem, settings, self._meter, self._failures)

        subproblem = Subproblem(program, load, self._evaluate, self._proof, self._meter, choice.is_automatic)
        return self._open.enter_context(closing(subproblem))

    def _lp(self, problem: Problem) -> Guard:
        """Wild tangents make an LP fail now and then, which is not worth the user's notice."""
        return self._guard(Highs, problem, Settings(seed=self._task.seed), failures=[])

    def _guard(self, kind: type[Backend], problem: Problem, settings: Settings, failures: list[str]) -> Guard:
        return self._open.enter_context(closing(Guard(kind, problem, settings, self._meter, failures)))
