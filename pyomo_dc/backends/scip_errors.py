"""Turns SCIP's errors into `BackendFailure`, and keeps its messages about them off the terminal."""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pyscipopt

from pyomo_dc.backends.protocol import BackendFailure

# PySCIPOpt does not wrap these functions, and they act on the whole process.
_library = ctypes.CDLL(pyscipopt.scip.__file__)
_lock = threading.Lock()
_users = 0
if hasattr(os, "register_at_fork"):  # or a child could wait for ever on a thread that it does not have
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


@contextmanager
def errors_as_failures() -> Iterator[None]:
    _count(+1)
    try:
        yield
    except Exception as error:
        if type(error) is Exception and str(error).startswith("SCIP"):  # its only mark
            raise BackendFailure(str(error)) from error
        raise
    finally:
        _count(-1)


def _count(change: int) -> None:
    global _users
    with _lock:
        _users += change
        if not hasattr(_library, "SCIPmessageSetErrorPrinting"):  # on Windows
            return
        if _users:
            _library.SCIPmessageSetErrorPrinting(None, None)
        else:
            _library.SCIPmessageSetErrorPrintingDefault()
