"""How many more processes a solve may start without being asked to."""

import math
import multiprocessing
import os
from pathlib import Path

import psutil

_CGROUP = Path("/sys/fs/cgroup")
_MPI_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_MEMORY_TO_SPARE = 2.0  # times this process's, for each worker: it loads solvers of its own


def usable_cores() -> int:
    """The cores that the affinity mask and a container's quota allow."""
    return max(math.floor(min(len(_allowed_cores()), _cpu_quota())), 1)


def most_processes() -> int:
    """The usable cores, within `OMP_NUM_THREADS`. One inside another program's worker."""
    if multiprocessing.parent_process() or any(_count_in(name) not in (None, 1) for name in _MPI_SIZES):
        return 1
    return min(usable_cores(), _count_in("OMP_NUM_THREADS") or usable_cores())


def room_for_copies() -> int:
    """How many processes like this one fit in the free memory."""
    limit = _numbers_in("memory.max") or _numbers_in("memory/memory.limit_in_bytes") or [math.inf]
    own = psutil.Process().memory_info().rss
    return int(min(psutil.virtual_memory().available, limit[0] - own) / (_MEMORY_TO_SPARE * own))


class IdleCores:
    """Watches the allowed cores from when it is made."""

    def __init__(self) -> None:
        self._before = psutil.cpu_times(percpu=True)

    def count(self) -> int:
        """How many have been idle, on average. A system that counts no time is taken to be quiet."""
        allowed, idle, total = _allowed_cores(), 0.0, 0.0
        for core, (before, now) in enumerate(zip(self._before, psutil.cpu_times(percpu=True), strict=False)):
            if core in allowed:
                idle, total = idle + now.idle - before.idle, total + sum(now) - sum(before)
        return round(len(allowed) * idle / total) if total > 0 else len(allowed) - 1


def _allowed_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def _cpu_quota() -> float:
    """In cores, from either version of Linux's control groups."""
    limits = _numbers_in("cpu.max") or _numbers_in("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    return limits[0] / limits[1] if len(limits) == 2 and limits[0] > 0 else math.inf


def _numbers_in(*names: str) -> list[float]:
    """Empty if a file is missing, or says "max"."""
    try:
        return [float(word) for name in names for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []


def _count_in(variable: str) -> int | None:
    """OpenMP allows a list, whose first entry is for the outermost level."""
    first = os.environ.get(variable, "").partition(",")[0].strip()
    return (int(first) or None) if first.isdecimal() else None
