"""SCMIP descents from new starts."""

import numpy as np

from pyomo_dc.scmip.stages import Stages
from pyomo_dc.search.move import Kind, Move, Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler
from pyomo_dc.search.steps.solvers import Solvers
from pyomo_dc.search.steps.stepper import Stepper

_STEPS = 2  # with every step finished, more seldom gain
_SMOOTHING_STEPS = 30  # enough for the default smoothing to run out


class Restart(Move):
    """Takes the first tangent between a good point and a random one, or keeps the integers and starts there.

    For a concave cost that gives a chord's slope, where the tangent at zero would keep it shut.
    """

    kind, name = Kind.CONSTRUCTION, "restart"

    def __init__(self, stepper: Stepper, sampler: Sampler, solvers: Solvers) -> None:
        self._stepper, self._sampler, self._solvers = stepper, sampler, solvers
        self.start_seconds = sampler.traits.loading_seconds + sampler.traits.lp_seconds(20)

    def run(self) -> Work:
        stepper, sampler, problem = self._stepper, self._sampler, self._sampler.problem
        base, moved, far = sampler.good_point(), sampler.some_variables(), sampler.random_point()
        has_rival_optima = (problem.continuous & self._solvers.light.program.linearised).any()
        if has_rival_optima and base.is_feasible and sampler.chance(tuned.chance_of_a_fresh_start):
            stepper.finish(np.where(problem.continuous & (moved | sampler.chance()), far, base.x))
            return
        at = base.x + moved * sampler.rng.random() * (far - base.x)
        if (point := stepper.complete(stepper.step(at, bias=sampler.cost_noise(at)).x, base.x)) is not None:
            yield
            yield from stepper.descend(point.x, _STEPS)


class PaperDescent(Move):
    """The paper's descent, on the user's split and with smoothing, where the light split has neither."""

    kind, name = Kind.CONSTRUCTION, "descent"

    def __init__(self, stepper: Stepper, sampler: Sampler, stages: Stages) -> None:
        self._stepper, self._sampler, self._stages, self._has_run = stepper, sampler, stages, False

    def run(self) -> Work:
        start = self._sampler.random_point() if self._has_run else self._sampler.start
        self._has_run = True
        yield from self._stepper.descend(start, _SMOOTHING_STEPS, stages=iter(self._stages))
