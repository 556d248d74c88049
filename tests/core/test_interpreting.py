"""A loop is interpreted while it has little to do, and nobody can tell from its results."""

import io
import json
import os
import re
import subprocess
import sys
import threading
import time

import numba
import numpy as np
import pytest
from numba.core import event

from gpupro.core import interpreting
from gpupro.core.compiling import Loop, compiled
from gpupro.core.progress import progress, quiet
from gpupro.core.threads import in_parallel, own_threads
from tests import both_ways


@pytest.fixture
def loop_of(monkeypatch):
    """Makes loops as a first run meets them: with no machine code, here or on disk."""
    monkeypatch.delattr(Loop, "__call__")
    monkeypatch.setattr(Loop, "may_interpret", True)
    monkeypatch.setattr("gpupro.core.compiling._CodeCache.path", None)
    return compiled


def count_up(numbers, rounds):
    for _ in range(rounds):
        for place in range(len(numbers)):
            numbers[place] += 1
    return numbers[0]


def test_much_work_in_one_call_is_undone_and_compiled(loop_of):
    loop, numbers = loop_of(count_up), np.zeros(100)
    assert repr(loop(numbers, 2)) == "2.0"
    assert not loop.signatures
    assert loop(numbers[::2], 5_000) == 5_002  # It is given up after some hundreds of rounds.
    assert numbers.tolist() == [5_002, 2] * 50
    assert len(loop.signatures) == 1


def test_much_work_in_many_calls_is_compiled(loop_of):
    loop, numbers = loop_of(count_up), np.zeros(100)
    assert [loop(numbers, 1) for _ in range(1_000)] == list(range(1, 1_001))
    assert loop.signatures


def test_tasks_side_by_side_are_not_interpreted(loop_of):
    loop, numbers = loop_of(count_up), np.zeros((2, 5))
    with own_threads(allowed=2):
        assert in_parallel(list(numbers), lambda row: loop(row, 1)) == [1, 1]
    assert loop.signatures


def test_a_users_threads_each_get_their_own_result(loop_of):
    loop, numbers = loop_of(count_up), np.zeros((4, 100))
    threads = [threading.Thread(target=loop, args=(row, 200)) for row in numbers]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (numbers == 200).all()


def test_ctrl_c_leaves_the_arguments_as_they_were(loop_of, monkeypatch):
    def interrupted_range(stop):
        if numbers.any():
            raise KeyboardInterrupt
        return range(stop)

    monkeypatch.setattr(interpreting, "_counted_range", interrupted_range)
    numbers = np.zeros(3)
    with pytest.raises(KeyboardInterrupt):
        loop_of(count_up)(numbers, 2)
    assert not numbers.any()


AWKWARD = {
    "float32": (lambda x: x[0] * 0.1, np.float32([1 / 3])),
    "narrow sum": (lambda x: x[0] + x[0], np.uint8([200])),
    "narrow shift": (lambda x: x[0] << 20, np.int32([1 << 20])),
    "wrap-around": (lambda x: x[0] * x[0], np.uint64([3**39])),
    "under zero": (lambda x: x[0] - 2, np.uint32([1])),
    "default": (lambda x, y=None: y is None, np.zeros(1)),
    "power": (lambda x: x[0] ** 5, np.array([1.1])),
    "division by zero": (lambda x: 1 / len(x), np.zeros(0)),
    "not a number": (lambda x: max(x[0] / x[0], 1.0), np.zeros(1)),
}


@pytest.mark.parametrize(("function", "argument"), AWKWARD.values(), ids=AWKWARD)
def test_awkward_arithmetic_is_numbas(loop_of, function, argument):
    expected = numba.njit(function, error_model="numpy")(argument)
    assert repr(loop_of(function)(argument)) == repr(expected)


def test_the_suite_notices_a_loop_that_differs(loop_of):
    loop = loop_of(lambda x: (x[0] > 0) + (x[0] > 0))  # For NumPy, this is `or`.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Loop, "may_interpret", False)
        with pytest.raises(AssertionError, match="differs when interpreted"):
            both_ways._call(loop, np.ones(1))


def test_the_bar_says_that_it_compiles_and_does_not_count_that_time(loop_of, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    class SlowCompiler(event.Listener):
        def on_start(self, started):
            now[0] += 600
            shown.append(sys.stderr.getvalue())

        def on_end(self, ended):
            pass

    now, shown = [time.time()], []
    monkeypatch.delenv("GPUPRO_QUIET", raising=False)
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr("tqdm.std.time", time.time)
    with event.install_listener("numba:compile", SlowCompiler()):
        with quiet(), progress("Hidden", 4):
            loop_of(count_up)(np.zeros(1), 10**6)
        with progress("Searching", 4) as advance:
            loop_of(count_up)(np.zeros(1), 10**6)
            now[0] += 2
            advance(1)
    assert shown[0] == ""
    assert "Searching: compiling" in shown[-1]
    assert re.findall(r"\d+:\d+<\d+:\d+", sys.stderr.getvalue()) == ["00:02<00:06"]


FIRST_RUN = """
import json, networkx, gpupro
from numba.core import event
with event.install_recorder("numba:compile") as recorded:
    result = gpupro.select(gpupro.DomSet(networkx.les_miserables_graph(), device="cpu"), 8, 2)
modules = [each.data["dispatcher"].py_func.__module__ for _, each in recorded.buffer if each.is_end]
compiled = sum(module.startswith("gpupro") for module in modules)
print(json.dumps([compiled, result.indices, result.attack.removed, result.upper_bound]))
"""


def test_a_first_run_compiles_little_and_a_second_nothing(tmp_path, capsys):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "GPUPRO_INTERPRET": "1"}
        printed = subprocess.check_output([sys.executable, "-c", FIRST_RUN], env=environment)
        return json.loads(printed)

    first, second = run(), run()
    exec(FIRST_RUN, {})  # with machine code for every loop
    assert first[1:] == second[1:] == json.loads(capsys.readouterr().out)[1:]
    assert first[0] <= 10
    assert second[0] == 0


def test_numpys_arrays_are_made_alike_in_the_packages_loops_and_in_other_peoples():
    def filled(size):
        counts, table = np.zeros(size, np.uint16), np.empty((2, size))
        table[:] = min(size, 3.0)
        return counts, np.zeros((2, size)) + table + np.full((2, size), max(-2, -7), np.int8)

    compilations = []
    for module in "gpupro.core.intrinsics", __name__:
        filled.__module__ = module
        with event.install_recorder("numba:compile") as recorder:
            counts, table = numba.njit(filled)(np.uint16(5))
        assert counts.dtype == np.uint16
        assert (counts.tolist(), table.tolist()) == ([0] * 5, [[1] * 5] * 2)
        compilations.append({str(one.data["dispatcher"]) for _, one in recorder.buffer})
    ours, theirs = (any("ol_np_zeros" in name for name in names) for names in compilations)
    assert (ours, theirs) == (False, True)
