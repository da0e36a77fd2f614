"""Population annealing, for small integer problems with quadratic rows."""

from collections.abc import Iterator
from functools import cached_property

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.search.local.annealing import Annealing
from pyomo_dc.search.move import Move, Turn
from pyomo_dc.search.sampling import random_point

_STAGES_A_VARIABLE = 2  # faster cooling freezes the population before the rows hold
_STAGES_A_TURN, _TYPICAL_STAGE_SECONDS = 15, 0.006  # a turn of about a tenth of a second


class Anneal(Move):
    """One cooling takes several turns."""

    name = "anneal"
    share = 20.0  # it pays only at the end of a cooling, so credit comes too late
    delay = 0.01

    def suits(self) -> bool:
        model = self.context.integer_model
        return model is not None and Annealing.suits(model)

    def run(self, turn: Turn) -> None:
        self.context.meter.charge(_STAGES_A_TURN * _TYPICAL_STAGE_SECONDS)
        if found := [x for _ in range(_STAGES_A_TURN) if (x := next(self._stages)) is not None]:
            turn.record(found[-1])

    @cached_property
    def _stages(self) -> Iterator[Vector | None]:
        context, model = self.context, self.context.integer_model
        assert model is not None
        annealing = Annealing(model, context.rng)
        while True:
            start = context.problem.rounded(random_point(context))[context.problem.discrete]
            for z in annealing.run(start, _STAGES_A_VARIABLE * model.size):
                yield None if z is None else model.embed(z)
