"""The ``gpupro`` command. Help and usage errors are answered before torch is imported."""

import gc
import os
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module
from itertools import pairwise

from gpupro.cli.options import FileRequest
from gpupro.cli.output import Exit, note, print_error
from gpupro.cli.parser import parse
from gpupro.core.errors import AmbiguityError, InputError
from gpupro.core.flags import as_flags, flag
from gpupro.loading.options import DataOptions


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with `argv`, by default the process's arguments, and return its status."""
    try:
        return _run(argv)
    except KeyboardInterrupt:
        note("interrupted")
        return Exit.INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more on exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.CLOSED_PIPE
    except AmbiguityError as error:
        print_error(*_question(error, sys.argv[1:] if argv is None else argv))
        return Exit.MISTAKE
    except (InputError, OSError) as error:
        print_error(DataOptions.with_flags(str(error)))
        return Exit.MISTAKE


def _question(error: AmbiguityError, argv: Sequence[str]) -> Iterator[str]:
    """Each reading as a whole command, which the user can paste."""
    yield f"{DataOptions.with_flags(error.doubt)}. Add the flags that say what is meant:"
    for meaning, options in error.readings.items():
        yield f"  # {DataOptions.with_flags(meaning)}"
        yield f"  gpupro {shlex.join(_without(argv, options))} {as_flags(options)}"


def _without(argv: Sequence[str], options: Mapping[str, object]) -> Iterator[str]:
    """The arguments, less those that give one of the `options` another value."""
    replaced = [flag(name) for name, value in options.items() if not isinstance(value, bool)]
    for before, word in pairwise(["", *argv]):
        if before not in replaced and word.partition("=")[0] not in replaced:
            yield word


def _run(argv: Sequence[str] | None) -> int:
    try:
        name, request = parse(argv)
    except SystemExit as stop:
        sys.stdout.flush()
        return int(stop.code or 0)

    with _importing() if argv is None else nullcontext():
        from gpupro.cli.launch import dispatch

        module = "commands" if isinstance(request, FileRequest) else "standalone"
        run = getattr(import_module(f"gpupro.cli.{module}"), f"run_{name}")
    return dispatch(run, request)


@contextmanager
def _importing() -> Iterator[None]:
    """Modules live as long as the process, so collecting garbage among them only wastes time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
