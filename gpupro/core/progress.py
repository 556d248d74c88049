"""Progress bars that appear after a second, and only where a person is watching."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from tqdm import tqdm

DELAY_SECONDS = 1.0

_silenced = ContextVar("silenced", default=False)
_bar: ContextVar["_ProgressBar | None"] = ContextVar("bar", default=None)


class _ProgressBar(tqdm):
    monitor_interval = 0  # tqdm would leave a thread running in the caller's process


class Advance:
    """Call it with the steps just done."""

    def __init__(self, bar: _ProgressBar | None) -> None:
        self._bar = bar

    def __call__(self, steps: float) -> None:
        if self._bar is not None:
            self._bar.update(min(steps, (self._bar.total or math.inf) - self._bar.n))

    def show(self, status: str) -> None:
        """Put `status` beside the bar."""
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)


@contextmanager
def quiet() -> Iterator[None]:
    """Hide progress bars inside a ``with`` block. ``GPUPRO_QUIET=1`` hides them everywhere.

    >>> import gpupro
    >>> with gpupro.quiet():
    ...     gpupro.greedy(gpupro.Coverage(["ab", "bcd"]), 1).indices
    [1]
    """
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Advance]:
    """Yield ``advance(steps)`` for one bar. Bars opened inside it stay hidden."""
    is_nested = _bar.get() is not None or threading.current_thread().name.startswith("gpupro")
    if is_quiet() or is_nested or not _is_watched():
        yield Advance(None)
        return
    layout = "{l_bar}{bar}| {elapsed}<{remaining}" if total else "{desc}: {elapsed}"
    look: dict[str, Any] = {"bar_format": layout + "{postfix}", "leave": False, "miniters": 0}
    bar = _ProgressBar(desc=description, total=total, delay=DELAY_SECONDS, **look)
    token = _bar.set(bar)
    try:
        with bar:
            yield Advance(bar)
    finally:
        _bar.reset(token)


@contextmanager
def announcing_compiler() -> Iterator[None]:
    """The bar says that a loop is being compiled, and leaves that time out of its estimate."""
    bar = _bar.get()
    if bar is None:
        if not is_quiet() and sys.stderr is not None:
            _note_first_run()
        yield
        return
    layout, bar.bar_format = bar.bar_format, "{desc}: compiling a loop, which later runs reuse"
    bar.delay = 0  # or closing would not wipe the line
    bar.refresh()
    started = time.time()
    try:
        yield
    finally:
        bar.bar_format, seconds = layout, time.time() - started
        bar.start_t += seconds
        bar.last_print_t += seconds


@cache
def _note_first_run() -> None:
    note = "gpupro is compiling its inner loops, which takes some seconds. Later runs reuse them."
    tqdm.write(f"note: {note}", file=sys.stderr)


def is_quiet() -> bool:
    return _silenced.get() or os.environ.get("GPUPRO_QUIET", "0") != "0"


def _is_watched() -> bool:
    in_jupyter = type(sys.stderr).__module__.startswith("ipykernel")
    return in_jupyter or (sys.stderr is not None and sys.stderr.isatty())
