"""The ``gpupro`` command. Help and usage errors are answered before torch is imported."""

import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

from gpupro._errors import InputError
from gpupro.cli import terminal
from gpupro.cli.parser import parse
from gpupro.cli.terminal import Exit
from gpupro.cli.usage import check_usage


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with `argv`, by default the process's arguments, and return its status."""
    try:
        return _run(argv)
    except KeyboardInterrupt:
        terminal.note("interrupted")
        return Exit.INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more on exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.CLOSED_PIPE
    except (InputError, OSError) as error:
        terminal.error(str(error))
        return Exit.MISTAKE


def _run(argv: Sequence[str] | None) -> int:
    try:
        name, request = parse(argv)
    except SystemExit as stop:
        sys.stdout.flush()
        return int(stop.code or 0)
    check_usage(name, request)

    with _importing() if argv is None else nullcontext():
        from gpupro.cli.dispatch import dispatch

        command = import_module(f"gpupro.cli.commands.{name}")
    return dispatch(command.run, request)


@contextmanager
def _importing() -> Iterator[None]:
    """Modules live as long as the process, so collecting garbage among them only wastes time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
