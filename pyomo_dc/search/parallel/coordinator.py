"""The caller's side of a parallel search: it hands out the best points, and takes in what comes back."""

import contextlib
import itertools
import queue
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import replace
from typing import Any

from pyomo_dc.runtime.child import Child, ChildLost
from pyomo_dc.runtime.clock import OutOfTime
from pyomo_dc.search.context import Context
from pyomo_dc.search.parallel.worker import Round, forget, search_for_a_round
from pyomo_dc.search.task import Task

_LOSSES_ALLOWED = 3  # a cluster replaces a lost worker, but not for ever
_SEED_DISTANCE = 1_000_003  # so that no worker repeats a run with a neighbouring seed
_SHORTEST_ROUND_SECONDS = 0.05
_WAIT_FOR_LAST_ROUNDS = 0.15  # seconds; they end at the same deadline


class Coordinator:
    """The other workers, each served by a thread of this process. The caller searches too."""

    def __init__(self, context: Context, count: int, executor: Any = None) -> None:
        self._context, self._task, self._clock = context, context.task, context.clock
        self._count, self._executor = count, executor
        self._key = uuid.uuid4().hex
        self._seeds = itertools.count(self._task.seed + _SEED_DISTANCE)
        self._rounds: queue.SimpleQueue[Round | BaseException] = queue.SimpleQueue()
        self._is_over = threading.Event()
        self._children: list[Child] = []
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Callable[[], None]:
        try:
            for _ in range(self._count):
                if self._executor is None:
                    self._children.append(Child())
                call = self._submit if self._executor is not None else self._children[-1].call
                self._threads.append(threading.Thread(target=self._serve, args=(call,), daemon=True))
                self._threads[-1].start()
        except BaseException:
            self._stop_workers()
            raise
        return self._collect

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._is_over.set()
        try:
            if kind is OutOfTime:
                give_up = time.monotonic() + _WAIT_FOR_LAST_ROUNDS
                for thread in self._threads:
                    thread.join(max(give_up - time.monotonic(), 0))
        finally:
            self._stop_workers()
        if kind in (None, OutOfTime, KeyboardInterrupt):
            self._collect()

    def _stop_workers(self) -> None:
        self._is_over.set()
        for child in self._children:
            child.kill()

    def _collect(self) -> None:
        while not self._rounds.empty():
            finished = self._rounds.get()
            if isinstance(finished, BaseException):
                raise finished
            self._context.history.failures += finished.failures
            for move, calls in finished.calls.items():
                self._context.history.count_calls(move, calls, finished.seconds[move])
            self._context.recorder.merge(finished.steps, finished.points)

    def _submit(self, function: Callable[..., Any], *args: Any) -> Any:
        try:
            future = self._executor.submit(function, *args)
        except RuntimeError as error:  # how every kind of executor says that it is shut down
            raise BrokenExecutor(str(error)) from error
        return future.result()

    def _serve(self, call: Callable[..., Any]) -> None:
        losses, task = 0, None
        while (
            not self._is_over.is_set()
            and self._clock.remaining > _SHORTEST_ROUND_SECONDS
            and losses < _LOSSES_ALLOWED
        ):
            # The ticket is unique, so that Dask never answers from its cache.
            request = (self._key, uuid.uuid4().hex, self._context.pool.points, self._clock.remaining)
            try:
                finished = call(search_for_a_round, *request, task)
            except Exception as error:  # noqa: BLE001 (a bug goes on to the caller)
                if self._is_over.is_set():
                    return
                if not _is_lost_worker(error):
                    self._rounds.put(error)
                    return
                losses += 1
                finished = Round(failures=[f"a worker was lost ({type(error).__name__})"])
            task = self._task_with_a_new_seed() if finished is None else None
            self._rounds.put(finished or Round())
        if self._executor is not None and not losses:
            with contextlib.suppress(BrokenExecutor, CancelledError, OSError):
                call(forget, self._key, uuid.uuid4().hex)

    def _task_with_a_new_seed(self) -> Task:
        return replace(self._task, seed=next(self._seeds))


def _is_lost_worker(error: BaseException) -> bool:
    is_from_dask = type(error).__module__.startswith("distributed")
    return is_from_dask or isinstance(error, ChildLost | BrokenExecutor | CancelledError | OSError)
