"""Run a parsed command, and put the failures that torch raises into words."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeVar

import torch

from gpupro._errors import InputError
from gpupro._progress import quiet
from gpupro.cli import terminal
from gpupro.cli.launch import Launch, launched
from gpupro.cli.requests import LongRequest, Request
from gpupro.cli.terminal import Exit
from gpupro.runtime.ranks import LostRankError

R = TypeVar("R", bound=Request)


def dispatch(run: Callable[[R, Launch], int], request: R) -> int:
    is_quiet = isinstance(request, LongRequest) and request.quiet
    bars = quiet() if is_quiet or not terminal.is_spokesman() else nullcontext()
    try:
        with terminal.warnings_as_notes(), bars, launched(request.device) as launch:
            return run(request, launch)
    except LostRankError as error:
        terminal.error(f"{error}. No result was written")
        return Exit.FAILED
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, InputError) or not _is_out_of_memory(error):
            raise
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"out of memory{f' ({cause})' if cause else ''}: set a lower --memory, so that "
            "less is stored, or use fewer items, --targets or --samples"
        ) from None


def _is_out_of_memory(error: Exception) -> bool:
    # On the CPU, torch raises a plain RuntimeError.
    is_named = isinstance(error, MemoryError | torch.OutOfMemoryError)
    return is_named or "DefaultCPUAllocator" in str(error)
