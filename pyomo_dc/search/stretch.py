"""How much longer than usual a kind of solve may take on this problem."""

from pyomo_dc.search.pool import Pool

_WHEN_TOO_SHORT, _WITH_NO_POINT, _OTHERWISE = 1.2, 2.5, 0.9
_MOST_WITH_A_POINT = 4.0  # cheaper moves then do better with the time


class Stretch:
    """It grows while solves end with nothing, as their time is then lost."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self.factor = pool, 1.0

    def note(self, is_too_short: bool) -> None:
        if not is_too_short:
            self.factor = max(_OTHERWISE * self.factor, 1.0)
        elif self._pool.best is None:
            self.factor *= _WITH_NO_POINT
        elif self.factor < _MOST_WITH_A_POINT:
            self.factor *= _WHEN_TOO_SHORT
