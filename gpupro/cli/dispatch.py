"""Run a parsed command, and put the failures that torch raises into words."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext

import torch

from gpupro._errors import InputError
from gpupro._progress import quiet
from gpupro.cli import terminal
from gpupro.cli.launch import Launch, launched
from gpupro.cli.terminal import Exit
from gpupro.runtime.ranks import LostRankError


def dispatch(run: Callable[[Namespace, Launch], int], args: Namespace) -> int:
    is_quiet = getattr(args, "quiet", False) or not terminal.is_spokesman()
    bars = quiet() if is_quiet else nullcontext()
    try:
        with terminal.warnings_as_notes(), bars, launched(args.device) as launch:
            return run(args, launch)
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
