"""Run a parsed command, and put the failures that torch raises into words."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeVar

from gpupro._progress import quiet
from gpupro.cli import terminal
from gpupro.cli.launch import Launch, launched
from gpupro.cli.requests import LongRequest, Request
from gpupro.cli.terminal import Exit
from gpupro.runtime.ranks import LostRankError
from gpupro.runtime.shortage import explaining_shortages

R = TypeVar("R", bound=Request)


def dispatch(run: Callable[[R, Launch], int], request: R) -> int:
    is_quiet = isinstance(request, LongRequest) and request.quiet
    bars = quiet() if is_quiet or not terminal.is_spokesman() else nullcontext()
    try:
        with (
            terminal.warnings_as_notes(),
            bars,
            explaining_shortages(),
            launched(request.device) as launch,
        ):
            return run(request, launch)
    except LostRankError as error:
        terminal.error(f"{error}. No result was written")
        return Exit.FAILED
