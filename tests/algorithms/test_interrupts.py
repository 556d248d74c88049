"""Ctrl-C while a compiled loop runs, which Python sees only as the loop returns its arrays."""

import _thread
import importlib
import pkgutil
import threading
import typing

import numpy as np
import pytest
from numba.extending import is_jitted

import gpupro
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.ranking import Ranking

ONLY_FOR_OTHER_LOOPS = {"heap_of", "_nobody_removed", "penalties_in_loops"}


def test_an_interrupt_inside_a_loop_that_returns_several_arrays():
    width = 200_000
    rows = HostRows(np.array([0, width]), np.arange(width, dtype=np.uint32), np.ones(width))
    job = rows, width, np.zeros(8, dtype=np.int64)
    assert len(Ranking.of_rows(*job).members) == 8 * width

    def until_interrupted():
        threading.Timer(0.01, _thread.interrupt_main).start()
        while True:
            Ranking.of_rows(*job)

    for _ in range(10):
        with pytest.raises(KeyboardInterrupt):
            until_interrupted()


def test_python_calls_no_loop_that_returns_arrays_in_a_tuple_directly():
    def has_arrays(kind):
        is_named = hasattr(kind, "_fields")
        return is_named or any(
            one is np.ndarray or has_arrays(one) for one in typing.get_args(kind)
        )

    found = set()
    for module in pkgutil.walk_packages(gpupro.__path__, "gpupro."):
        if ".cuda" not in module.name and not module.name.endswith("__main__"):
            for name, loop in vars(importlib.import_module(module.name)).items():
                plain = loop if is_jitted(loop) else getattr(loop, "__wrapped__", None)
                if is_jitted(plain):
                    kind = plain.py_func.__annotations__["return"]
                    is_flat = not any(map(has_arrays, typing.get_args(kind)))
                    is_safe = plain is not loop and is_flat and not hasattr(kind, "_fields")
                    found |= {name} if has_arrays(kind) and not is_safe else set()
    assert found == ONLY_FOR_OTHER_LOOPS
