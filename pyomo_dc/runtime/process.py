"""Two settings of the whole process that a solve changes for as long as it runs."""

import gc
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import threadpoolctl

from pyomo_dc.runtime.threads import THREAD_NAME

# Each full collection walks the user's whole model, and set-up alone would trigger dozens.
_YOUNG_OBJECTS, _ROUNDS_TO_A_FULL_COLLECTION = 20_000, 100

_lock, _changes = threading.Lock(), ExitStack()
_solves, _has_forked = 0, threading.Event()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_parent=_has_forked.set)


@contextmanager
def tuned_for_solving() -> Iterator[None]:
    """BLAS gets one thread, since on short vectors and busy cores more are many times slower."""
    global _solves
    with _lock:
        if not _solves:
            _has_forked.clear()
            _changes.callback(_end_new_blas_threads)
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


def _end_new_blas_threads() -> None:
    """A fork ends OpenBLAS's threads. Lifting the limit starts them again, and then each spins for 0.1 s.

    OpenBLAS starts them itself when it needs them. Ending them is safe only if nobody can be using them.
    """
    others = set(threading.enumerate()) - {threading.current_thread()}
    if _has_forked.is_set() and all(thread.name == THREAD_NAME for thread in others):
        for library in _libraries().lib_controllers:
            getattr(library.dynlib, "blas_thread_shutdown_", lambda: None)()


class _CasadisBlas(threadpoolctl.OpenBLASController):
    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    """Only those that are loaded count, and CasADi's BLAS comes with its Ipopt."""
    import casadi

    casadi.has_nlpsol("ipopt")
    threadpoolctl.register(_CasadisBlas)
    return threadpoolctl.ThreadpoolController()
