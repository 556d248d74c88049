"""A second process that compiles the loops which a long job is about to need.

It starts only once the job itself has to compile, and ends with the job. The two share nothing but
the files of machine code, so the job's answer cannot depend on it.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache

from gpupro.core.memory import free_host_memory

_LEAST_FREE_BYTES = 2 * 10**9  # The second process takes about a quarter of this.

_start: ContextVar[Callable[[], None] | None] = ContextVar("start", default=None)


@contextmanager
def compiling_ahead(module: str, *arguments: str) -> Iterator[None]:
    """Once a loop is compiled inside, `python -m module` runs beside it."""
    with ExitStack() as stack:

        @cache
        def start() -> None:
            if _cores() > 1 and free_host_memory() > _LEAST_FREE_BYTES:
                with suppress(OSError):
                    stack.callback(stack.enter_context(_started(module, *arguments)).kill)

        stack.callback(_start.reset, _start.set(_start.get() or start))
        yield


def note_compiling() -> None:
    if start := _start.get():
        start()


def end_with_the_job() -> None:
    """For the second process. However the job's process ends, the pipe between them closes."""
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()


def _started(module: str, *arguments: str) -> subprocess.Popen[bytes]:
    settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OMP_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings,
    )


def _cores() -> int:
    is_program = getattr(sys, "frozen", False)  # Its executable would run that program again.
    usable = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return 1 if is_program else usable or 1
