"""The parts of one search, put together."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.node_sums import work_of
from pyomo_dc.algebra.points import Evaluator
from pyomo_dc.algebra.problem import Problem
from pyomo_dc.algebra.propagation import Propagator
from pyomo_dc.backends.guard import Guard
from pyomo_dc.backends.protocol import Backend, Emphasis, Settings
from pyomo_dc.dc.structure import Structure
from pyomo_dc.proof.evidence import Listener
from pyomo_dc.reductions.scales import plausible_box
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.history import History
from pyomo_dc.search.local.model import IntegerModel, integer_model
from pyomo_dc.search.piecewise.seeds import Seeds, seeds_of
from pyomo_dc.search.pool import Pool
from pyomo_dc.search.recorder import Recorder
from pyomo_dc.search.solvers import Solvers
from pyomo_dc.search.stretch import Stretch
from pyomo_dc.search.task import Task

_MODEST_SIZE, _LARGE_SIZE = 3000, 6000  # variables and rows
_AMPLE_SECONDS = 4.0  # of a time limit
_SECONDS_AN_OPERATION = 5e-5  # to write it into a solver
_TIME_GROWTH = 0.7  # the exponent: less than in proportion, so that every move still gets a turn


class Context:
    """What every move works with. It holds the parts, and does no work of its own."""

    def __init__(
        self, task: Task, structure: Structure, meter: Meter, history: History, proof: Listener
    ) -> None:
        self.task, self.meter, self.clock, self.history, self.proof = task, meter, meter.clock, history, proof
        self.structure, self.problem = structure, structure.problem
        self.evaluate = Evaluator(self.problem, task.first_scale and plausible_box(*task.first_scale))
        self.rng = np.random.default_rng(task.seed)
        self.pool = Pool(self.problem)
        self.step_stretch = Stretch(self.pool)  # on the time and nodes of an integer step
        self.recorder = Recorder(self.pool, history, proof, task)
        self.solvers = Solvers(task, self.structure, self.evaluate, proof, meter, history.failures)

    def seconds(self, when_modest: float) -> float:
        """A time slice: this much for a problem of modest size; more for a large one, and less in haste."""
        haste = min(1.0, self.clock.limit / _AMPLE_SECONDS) ** _TIME_GROWTH
        return when_modest * haste * max(1.0, self._size / _MODEST_SIZE) ** _TIME_GROWTH

    @property
    def is_large(self) -> bool:
        """Whether a round of turns may outlast the time limit, so that their order counts."""
        return self._size > _LARGE_SIZE

    @property
    def _size(self) -> int:
        return self.problem.size + len(self.problem.rows)

    def new_milp(self, kind: type[Backend], problem: Problem, emphasis: Emphasis) -> Guard:
        """For one solve, with a seed of its own. The caller closes it."""
        settings = Settings(seed=int(self.rng.integers(2**30)), emphasis=emphasis)
        return Guard(kind, problem, settings, self.meter, failures=[])

    @cached_property
    def has_pieces(self) -> bool:
        """Whether the problem is nonconvex through maxima, or concave in convex terms."""
        structure = self.structure
        if structure.is_convex or not structure.may_have_pieces:
            return False
        program = self.solvers.light.program
        return bool(program.terms.size) or program.has_maxima

    @cached_property
    def has_cheap_steps(self) -> bool:
        """Whether steps are in closed form, and tangents hold everywhere."""
        if not (self.has_pieces or (self.structure.is_convex and self.problem.discrete.any())):
            return False
        light = self.solvers.light
        if not (light.program.is_plain and light.has_closed_form) or light.least_squares is None:
            return False
        return light.least_squares.moves_all_in(self.problem.box)

    @cached_property
    def seeds(self) -> Seeds | None:
        if not self.has_pieces:
            return None
        program = self.solvers.light.program
        candidates = (program.pieces, program.row_pieces)
        return next(
            filter(None, (seeds_of(pieces.tape, pieces.kept) for pieces in candidates if pieces)), None
        )

    @cached_property
    def loading_seconds(self) -> float:
        """A generous estimate for a solver of the whole problem, where cheap steps are the alternative."""
        if not self.has_cheap_steps:
            return 0.0
        return _SECONDS_AN_OPERATION * work_of(self.problem.graph, self.problem.terms).operations

    @cached_property
    def nonlinear_terms(self) -> int:
        return self.problem.product_count + len(self.problem.subgraph.nodes)

    @cached_property
    def propagator(self) -> Propagator:
        linear = self.problem.rows.linear_only()
        return Propagator(linear.matrix, linear.lower, linear.upper, self.problem.integer)

    @cached_property
    def integer_model(self) -> IntegerModel | None:
        return integer_model(self.problem)

    @cached_property
    def incidence(self) -> csr_array:
        """One where a row holds a free variable."""
        pattern, shape = self.evaluate.feasibility.values.jacobian_pattern, self.problem.rows.matrix.shape
        return csr_array(
            (self.problem.free[pattern.columns] * 1.0, (pattern.rows, pattern.columns)), shape=shape
        )
