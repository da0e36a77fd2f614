"""Any back end in a process of its own, where a crash or a hang cannot take the caller with it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_dc.algebra.problem import Problem
from pyomo_dc.backends.protocol import Backend, BackendFailure, Outcome, Request, Settings
from pyomo_dc.runtime.child import LARGEST_FORKED, Child, ChildLost
from pyomo_dc.runtime.threads import Hung

_Details = tuple[type[Backend], Problem, Settings]
_for_forks: dict[int, _Details] = {}  # by the id of the back end that is starting its child


class Isolated(Backend):
    """Runs the back end `inner`, which a subclass may name."""

    inner: type[Backend]

    def __init__(self, problem: Problem, settings: Settings, inner: type[Backend] | None = None) -> None:
        self._problem, self._settings, self.inner = problem, settings, inner or self.inner
        self._child: Child | None = None
        self._is_closed = False

    def load(self) -> None:
        """A fork has the problem already. Pickling a large one takes seconds, and cannot be cut short."""
        _for_forks[id(self)] = details = self.inner, self._problem, self._settings
        try:
            self._child = Child(may_fork=self._problem.size <= LARGEST_FORKED)
        finally:
            del _for_forks[id(self)]
        if self._is_closed:  # from another thread, just now
            self._child.kill()
        self._call(_load, id(self) if self._child.is_a_fork else details)

    def solve(self, request: Request) -> Outcome:
        if self._child is None:
            self.load()
        return self._call(_solve, request)

    def _call(self, function: Callable[..., Any], *args: Any) -> Any:
        assert self._child is not None
        try:
            return self._child.call(function, *args)
        except ChildLost:
            if self._is_closed:
                raise Hung("it did not return in time") from None
            raise BackendFailure("its process crashed") from None

    def close(self) -> None:
        self._is_closed = True
        if self._child is not None:
            self._child.kill()

    interrupt = close


_loaded: Backend  # in the child


def _load(details: _Details | int) -> None:
    global _loaded
    kind, problem, settings = _for_forks[details] if isinstance(details, int) else details
    _loaded = kind(problem, settings)


def _solve(request: Request) -> Outcome:
    with np.errstate(all="ignore"):
        return _loaded.solve(request)
