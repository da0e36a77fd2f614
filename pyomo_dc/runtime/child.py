"""A Python process that runs functions on request and can be killed at any moment.

Unlike multiprocessing it never imports the user's script, so it needs no main guard, and it leaves
no helper process behind.
"""

import contextlib
import faulthandler
import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

# An empty stand-in for the top package spares the child the second that importing Pyomo takes.
_BOOTSTRAP = """
import sys, types
package = sys.modules["pyomo_dc"] = types.ModuleType("pyomo_dc")
package.__path__, sys.path[:] = sys.argv[1:2], sys.argv[2:]
from pyomo_dc.runtime.child import serve
serve()
"""
# Variables: a copy of a process that holds more would double its memory, for no saving worth having.
LARGEST_FORKED = 50_000


class ChildLost(Exception):
    """The process died or was killed."""


class Child:
    """With `may_fork`, on Linux, a copy of this process, which starts a hundred times sooner."""

    def __init__(self, may_fork: bool = False) -> None:
        (requests, to_child), (from_child, answers) = os.pipe(), os.pipe()
        self._requests, self._answers = open(to_child, "wb"), open(from_child, "rb")  # noqa: SIM115
        self._lock, self.is_a_fork = threading.Lock(), may_fork and sys.platform == "linux"
        try:
            start = _Fork if self.is_a_fork else _spawn
            self._process: _Fork | subprocess.Popen[bytes] | None = start(requests, answers)
        finally:
            os.close(requests)
            os.close(answers)

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        """What the function returns or raises in the child. One call at a time."""
        message = pickle.dumps((function, args))
        try:
            self._requests.write(message)
            self._requests.flush()
            failed, result = pickle.load(self._answers)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            raise ChildLost from None
        if failed:
            raise result
        return result

    def kill(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.wait()
        for pipe in (self._requests, self._answers):
            with contextlib.suppress(OSError):
                pipe.close()


def _spawn(requests: int, answers: int) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _BOOTSTRAP, str(Path(__file__).parents[1]), *map(str, sys.path)],
        stdin=requests,
        stdout=answers,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is the parent's to handle
    )


class _Fork:
    def __init__(self, requests: int, answers: int) -> None:
        with warnings.catch_warnings():
            # If another thread held a lock, the child hangs, which callers survive.
            warnings.simplefilter("ignore", DeprecationWarning)
            self._pid = os.fork()
        if self._pid == 0:
            try:
                os.setsid()
                gc.freeze()  # the parent's files must not be flushed or closed from here
                faulthandler.disable()
                for source, target in ((requests, 0), (answers, 1), (os.open(os.devnull, os.O_WRONLY), 2)):
                    os.dup2(source, target)
                os.closerange(3, os.sysconf("SC_OPEN_MAX"))
                serve()
            finally:
                os._exit(1)

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> None:
        with contextlib.suppress(ChildProcessError):
            os.waitpid(self._pid, 0)


def serve() -> None:
    """The child's whole life: requests on standard input, answers on standard output."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what native libraries print must not reach the pipe
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115 (a fork has the parent's, such as a notebook's)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(os.fdopen(0, "rb"), requests), daemon=True).start()
    while True:
        function, args = requests.get()
        try:
            answer = (False, function(*args))
        except Exception as error:  # noqa: BLE001 (raised again in the parent)
            answer = (True, error)
        pickle.dump(answer, answers)
        answers.flush()


def _listen(pipe: IO[bytes], requests: "queue.SimpleQueue[Any]") -> None:
    """Ends the process when the parent goes, even in the middle of a call."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)
