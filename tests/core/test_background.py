"""The second process of a first run helps, and never outlasts or disturbs the job."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time

import networkx as nx
import numba
import numpy as np
import psutil
import pytest

import gpupro
from gpupro.core import background
from gpupro.core.background import compiling_ahead, note_compiling
from gpupro.core.compiling import Loop
from gpupro.solver import rehearsal
from gpupro.solver.attack.ranking import levels_at
from tests import both_ways

SLEEPER = """import time
from gpupro.core.background import end_with_the_job
end_with_the_job()
time.sleep(600)
"""


@pytest.fixture(autouse=True)
def sleeper(tmp_path, monkeypatch):
    (tmp_path / "sleeper.py").write_text(SLEEPER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(background, "_cores", lambda: 2)
    monkeypatch.setattr(background, "free_host_memory", lambda: 10**12)


def sleepers():
    children = psutil.Process().children(recursive=True)
    return [one for one in children if one.status() != "zombie" and "sleeper" in one.cmdline()]


def test_one_process_starts_at_the_first_compiling_and_ends_with_ctrl_c():
    def job():
        with compiling_ahead("sleeper"):
            assert not sleepers()
            note_compiling()
            with compiling_ahead("sleeper"):
                note_compiling()
            started.extend(sleepers())
            raise KeyboardInterrupt

    started = []
    with pytest.raises(KeyboardInterrupt):
        job()
    assert [one.is_running() for one in started] == [False]
    note_compiling()
    assert not sleepers()


def test_it_ends_if_the_job_is_killed(tmp_path):
    program = """import os, psutil
from gpupro.core import background
background._cores, background.free_host_memory = lambda: 2, lambda: 10**12
with background.compiling_ahead("sleeper"):
    background.note_compiling()
    print(psutil.Process().children()[0].pid, flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, **pipes) as job:
        second = psutil.Process(int(job.stdout.readline()))
        job.kill()
    with pytest.raises(psutil.NoSuchProcess):  # noqa: PT012
        for _ in range(600):
            if second.status() == "zombie":
                raise psutil.NoSuchProcess(second.pid)
            time.sleep(0.1)


def start_and_count():
    with compiling_ahead("sleeper"):
        note_compiling()
        return len(sleepers())


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_worker_of_a_pool_has_its_own():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(start_and_count) == 1
        assert not sleepers()


@pytest.mark.parametrize("lack", ["_cores", "free_host_memory"])
def test_none_starts_on_a_small_machine(monkeypatch, lack):
    monkeypatch.setattr(background, lack, lambda: 1)
    assert start_and_count() == 0


def test_a_python_that_cannot_be_started_does_no_harm(monkeypatch):
    monkeypatch.setattr(sys, "executable", "no such program")
    assert start_and_count() == 0


def test_a_loop_is_claimed_by_one_at_a_time_and_not_where_nothing_is_kept(tmp_path, monkeypatch):
    def try_too():
        with levels_at._cache.claim(signature, patience=0) as is_claimed:
            claims.append(is_claimed)

    signature, claims = (numba.int64,), []
    monkeypatch.setattr(numba.config, "CACHE_DIR", os.fspath(tmp_path))
    with levels_at._cache.claim(signature) as is_claimed:
        claims.append(is_claimed)
        (other := threading.Thread(target=try_too)).start()
        other.join()
    try_too()
    monkeypatch.setattr(numba.config, "CACHE_DIR", os.fspath(tmp_path / "sleeper.py"))
    try_too()
    assert claims == [True, False, True, False]


def test_the_rehearsal_meets_the_large_loops_with_the_types_of_real_jobs(monkeypatch, tune):
    def call(loop, *arguments):
        if loop.py_func.__module__.startswith("gpupro.solver"):
            met.add((loop.__name__, tuple(map(numba.typeof, arguments))))
        return both_ways._call(loop, *arguments)

    met = set()
    monkeypatch.setattr(Loop, "__call__", call)
    rehearsal.rehearse(["clusters", "premium"])
    rehearsal.rehearse_proofs()
    rehearsed, met = met, set()
    tune(work=5e8)
    gpupro.select(gpupro.DomSet(nx.powerlaw_cluster_graph(300, 3, 0.6, seed=1)), 30, 6)
    points = np.random.default_rng(0).random((150, 2))
    gpupro.select(gpupro.Siting.from_points(points, metric="euclidean"), 5, 1)
    large = {"_improve", "_correct_slots", "_expand", "_descend", "_pair_shares"}
    assert large <= {name for name, _ in rehearsed}
    assert rehearsed <= met
