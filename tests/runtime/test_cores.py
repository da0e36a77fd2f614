"""How many processes a solve may start unasked."""

import multiprocessing
import os
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor

import psutil
import pytest

from pyomo_dc.runtime import cores


@pytest.fixture(autouse=True)
def sixteen_cores(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(cores, "_CGROUP", tmp_path)
    monkeypatch.delenv("OMP_NUM_THREADS")


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text + "\n")


@pytest.mark.parametrize(
    ("files", "count"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu.max": "350000 100000"}, 3),
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        ({"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
    ],
)
def test_a_containers_quota_counts(tmp_path, files, count):
    write(tmp_path, files)
    assert cores.most_processes() == count


@pytest.mark.parametrize(
    ("name", "value", "count"),
    [
        ("OMP_NUM_THREADS", "3", 3),
        ("OMP_NUM_THREADS", "4,2", 4),
        ("OMP_NUM_THREADS", "99", 16),
        ("OMP_NUM_THREADS", "many", 16),
        ("OMPI_COMM_WORLD_SIZE", "4", 1),
        ("PMI_SIZE", "1", 16),
    ],
)
def test_the_environment_counts(monkeypatch, name, value, count):
    monkeypatch.setenv(name, value)
    assert cores.most_processes() == count


def test_another_programs_worker_stays_on_one_core():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(cores.most_processes).result() == 1


def test_workers_must_fit_in_a_containers_memory(tmp_path):
    write(tmp_path, {"memory.max": str(int(1.5 * psutil.Process().memory_info().rss))})
    assert cores.room_for_copies() == 0


def test_only_allowed_cores_that_were_idle_count(monkeypatch):
    times = namedtuple("times", "user idle")
    readings = [[times(5, 5)] * 4, [times(6, 5), times(5, 6), times(5.1, 5.9), times(5, 6)]]
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})
    monkeypatch.setattr(psutil, "cpu_times", lambda percpu: readings.pop(0))
    assert cores.IdleCores().count() == 2
