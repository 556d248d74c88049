"""A time limit is for searching, and not for compiling."""

import time

import numba
import pytest
from numba.core import event

from gpupro.core.effort import Effort
from gpupro.core.ranks import Ranks


@pytest.mark.parametrize(("module", "seconds_left"), [("gpupro.loops", 7), ("the_users", 0)])
def test_the_clock_stands_still_while_our_loops_compile(module, seconds_left, monkeypatch):
    def compiling():
        def loop():
            pass

        loop.__module__ = module
        return event.trigger_event("numba:compile", {"dispatcher": numba.njit(loop)})

    now = [time.monotonic()]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr("gpupro.core.effort.clock._stood_still", 0.0)
    effort = Effort.of(10, Ranks())
    now[0] += 1
    with compiling():
        with compiling():
            now[0] += 20
        now[0] += 20
        assert effort.is_late == (seconds_left == 0)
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
