"""All that the command prints. Results go to standard output, and the rest to standard error."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import TextIO

_TORCHRUN_VARIABLES = ("RANK", "LOCAL_RANK", "WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT")


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    MISTAKE = 2
    INTERRUPTED = 130  # what a shell reports for SIGINT
    CLOSED_PIPE = 141  # and for SIGPIPE


def torchrun_rank() -> int | None:
    """This process's rank, if torchrun started it along with others."""
    is_launched = all(name in os.environ for name in _TORCHRUN_VARIABLES)
    return int(os.environ["RANK"]) if is_launched and int(os.environ["WORLD_SIZE"]) > 1 else None


def is_spokesman() -> bool:
    """Whether this is the one process that prints and writes."""
    return not torchrun_rank()


def say(*lines: str) -> None:
    if is_spokesman():
        _write(sys.stdout, *lines)


def note(message: str) -> None:
    if is_spokesman():
        _write(sys.stderr, f"gpupro: {message}")


def error(message: str, *more: str) -> None:
    """Every rank speaks here, since torchrun may stop rank 0 before it has."""
    rank = torchrun_rank()
    _write(
        sys.stderr, f"gpupro{'' if rank is None else f' (rank {rank})'}: error: {message}", *more
    )


def printable(text: str) -> str:
    """With control characters spelled out, so that a label cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Show each warning once, without the source line that Python would add."""
    shown = set()

    def show(message: Warning | str, *origin: object, **more: object) -> None:
        if (text := " ".join(str(message).split())) not in shown:
            shown.add(text)
            note(f"note: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", "on fresh cascades")  # the summary has that figure
        warnings.showwarning = show
        yield


def _write(stream: TextIO, *lines: str) -> None:
    text, encoding = "".join(f"{printable(line)}\n" for line in lines), stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
    stream.flush()
