"""Two settings of the whole process that a solve changes for as long as it runs."""

import gc
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import threadpoolctl

# Each full collection walks the user's whole model, and set-up alone would trigger dozens.
_YOUNG_OBJECTS, _ROUNDS_TO_A_FULL_COLLECTION = 20_000, 100

_lock, _changes = threading.Lock(), ExitStack()
_solves = 0


@contextmanager
def tuned_for_solving() -> Iterator[None]:
    """BLAS gets one thread, since on short vectors and busy cores more are many times slower."""
    global _solves
    with _lock:
        if not _solves:
            _changes.enter_context(_libraries().limit(limits=1, user_api="blas"))
            thresholds = gc.get_threshold()
            _changes.callback(gc.set_threshold, *thresholds)
            gc.set_threshold(thresholds[0] and _YOUNG_OBJECTS, thresholds[1], _ROUNDS_TO_A_FULL_COLLECTION)
        _solves += 1
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            if not _solves:
                _changes.close()


class _CasadisBlas(threadpoolctl.OpenBLASController):
    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    """Only those that are loaded count, and CasADi's BLAS comes with its Ipopt."""
    import casadi

    casadi.has_nlpsol("ipopt")
    threadpoolctl.register(_CasadisBlas)
    return threadpoolctl.ThreadpoolController()
