"""A time limit is for searching, and not for compiling."""

import time

import numba
import pytest
from numba.core import event

from gpupro.core.compiling import compiled
from gpupro.core.effort import Effort
from gpupro.core.ranks import Ranks


@pytest.mark.parametrize(("is_ours", "seconds_left"), [(True, 7), (False, 0)])
def test_the_clock_stands_still_while_our_loops_compile(is_ours, seconds_left, monkeypatch):
    class SlowCompiler(event.Listener):
        def on_start(self, started):
            now[0] += 20

        def on_end(self, ended):
            assert effort.is_late != is_ours

    now = [time.monotonic()]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr("gpupro.core.effort.clock._stood_still", 0.0)
    effort = Effort.of(10, Ranks())
    now[0] += 1
    with event.install_listener("numba:compile", SlowCompiler()):
        (compiled if is_ours else numba.njit)(lambda: seconds_left)()
    now[0] += 2
    assert effort.seconds_left == pytest.approx(seconds_left)


@pytest.mark.parametrize(("taken", "seconds_left"), [(4, 6), (30, 1)])
def test_time_that_is_held_back_is_there_afterwards(taken, seconds_left, monkeypatch):
    now = [time.monotonic()]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    effort = Effort.of(10, Ranks())
    with effort.holding_back(0.1):
        assert effort.seconds_left == pytest.approx(9)
        now[0] += taken
    assert effort.seconds_left == pytest.approx(seconds_left)
