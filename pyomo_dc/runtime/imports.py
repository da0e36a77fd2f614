"""Halves the start-up, which would go on garbage collections and on parts of SciPy that nothing here uses."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing_quickly() -> Iterator[None]:
    """Modules make many objects and next to no garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        _leave_scipy_lazy()
        yield
    finally:
        if was_enabled:
            gc.enable()


def _leave_scipy_lazy() -> None:
    """When SciPy is first imported, Pyomo imports scipy.stats and others, so that they are attributes.

    SciPy has long loaded them itself on first use.
    """
    from pyomo.common import dependencies

    indicator = vars(dependencies.scipy).get("_indicator_flag")
    if getattr(indicator, "_callback", None) is not None:
        indicator._callback = None
