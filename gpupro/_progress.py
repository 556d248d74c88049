"""Progress bars that appear after a second, and only where a person is watching."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

DELAY_SECONDS = 1.0

_silenced = ContextVar("silenced", default=False)


class _Bar(tqdm):
    monitor_interval = 0  # tqdm would leave a thread running in the caller's process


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
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], object]]:
    """Yield ``advance(steps)`` for one bar. Bars opened inside it stay hidden."""
    if _silenced.get() or os.environ.get("GPUPRO_QUIET", "0") != "0" or not _is_watched():
        yield lambda steps: None
        return
    layout = "{l_bar}{bar}| {elapsed}<{remaining}" if total else "{desc}: {elapsed}"
    bar = _Bar(
        desc=description,
        total=total,
        delay=DELAY_SECONDS,
        leave=False,
        miniters=0,
        bar_format=layout,
    )
    with bar, quiet():
        yield bar.update


def _is_watched() -> bool:
    in_jupyter = type(sys.stderr).__module__.startswith("ipykernel")
    return in_jupyter or (sys.stderr is not None and sys.stderr.isatty())
