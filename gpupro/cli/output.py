"""All that the command prints and writes.

Results go to standard output, and the rest to standard error. Files are checked before the work,
and replaced whole or not at all.
"""

import csv
import io
import json
import math
import os
import re
import shutil
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path
from typing import Any, TextIO

from gpupro.core.errors import InputError
from gpupro.core.files import draft_of, located, write_whole
from gpupro.core.flags import flag

Row = tuple[str, str | list[str]]  # A heading has a sentence, or pieces not to break apart.

PICTURES = (".png", ".svg", ".pdf")
_HEADING_WIDTH, _WIDEST = 12, 100
_TORCHRUN_VARIABLES = ("RANK", "LOCAL_RANK", "WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_NUMBER = re.compile(r"[+-][0-9.,]*([eE][+-]?[0-9]+)?%?")  # A spreadsheet does not run it.
_EXACT_INTEGERS = 2**53


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    MISTAKE = 2
    INTERRUPTED = 130  # A shell reports this for SIGINT.
    CLOSED_PIPE = 141  # A shell reports this for SIGPIPE.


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


def print_error(message: str, *more: str) -> None:
    """Every rank speaks here, since torchrun may stop rank 0 before it has."""
    rank = torchrun_rank()
    _write(
        sys.stderr, f"gpupro{'' if rank is None else f' (rank {rank})'}: error: {message}", *more
    )


def laid_out(rows: Iterable[Row]) -> list[str]:
    """Two columns, of which the second is wrapped."""
    width, lines = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST), []
    for heading, text in rows:
        pieces = map(printable, text.split(" ") if isinstance(text, str) else text)
        lines.append(heading.ljust(_HEADING_WIDTH) + next(pieces, ""))
        for piece in pieces:
            if len(lines[-1]) + 1 + len(piece) > width:
                lines.append(" " * (_HEADING_WIDTH - 1))
            lines[-1] += f" {piece}"
    return lines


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
        warnings.showwarning = show
        yield


def _write(stream: TextIO, *lines: str) -> None:
    text, encoding = "".join(f"{printable(line)}\n" for line in lines), stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
    stream.flush()


def suffix_of(name: str) -> str:
    return Path(name).suffix.lower()


def check_outputs(
    outputs: Mapping[str, str], suffixes: Mapping[str, Collection[str]], inputs: Sequence[str]
) -> None:
    """Refuse an output file that could not be written, or would replace an input or another.

    `outputs` and their allowed `suffixes` are by flag. The first of `inputs` is FILE.
    """
    if not is_spokesman():
        return
    sources = [located("/dev/stdin" if name == "-" else name) for name in inputs if name]
    shards = [shard for name in inputs for shard in _shards_of(name)] if outputs else []
    taken: dict[Path, str] = {}
    for option, name in outputs.items():
        _check_output(option, name, suffixes[option], [*sources, *shards])
        earlier = taken.setdefault(located(name), option)
        if earlier != option:
            raise InputError(
                f"{flag(option)} and {flag(earlier)} both name {name}: choose two names"
            )
        if option == "plot" and sources and sources[0] in located(name).parents:
            raise InputError(f"--plot {name} would be among the photos: choose another folder")


def write_atomically(name: str, content: bytes) -> None:
    if is_spokesman():
        with writing(name):
            write_whole(name, content)


def as_csv(rows: Iterable[Sequence[Any]]) -> bytes:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text).writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def plain(value: Any) -> Any:
    """With whole numbers as integers, and anything that JSON has no type for as text."""
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) <= _EXACT_INTEGERS else value
    if isinstance(value, bytes):  # Programs for maps read a shape in this form.
        return value.hex()
    return value if isinstance(value, int | str | None) else str(value)


def as_json(value: Any) -> str:
    """On one line, with null for a number that is not finite."""
    return json.dumps(_for_json(value), allow_nan=False)


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _for_json(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_for_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else plain(value)


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or _SIGNED_NUMBER.fullmatch(cell):
        return cell
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def _shards_of(name: str) -> list[Path]:
    """Of a folder with several formats, --format may choose the one that is also an output's."""
    from gpupro.io._shards import shard_paths  # pyarrow is slow to import.

    for file_format in (None, "parquet"):
        with suppress(InputError):  # The reader reports it.
            return shard_paths(name, file_format)
    return []


def _check_output(option: str, name: str, suffixes: Collection[str], inputs: list[Path]) -> None:
    path = located(name)
    for source in inputs:
        with suppress(OSError):  # One of the two does not exist.
            if path.samefile(source):
                cure = "choose another name"
                raise InputError(f"{flag(option)} {name} would overwrite the input: {cure}")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        cause = "it is read-only" if path.is_file() else "it is a folder or a device, not a file"
        raise InputError(f"cannot write {name}: {cause}")
    if suffix_of(name) not in suffixes:
        raise InputError(f"{flag(option)} {name} must end in {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {name}: the folder {path.parent} does not exist")
    with writing(name), draft_of(name):
        pass


@contextmanager
def writing(name: str) -> Iterator[None]:
    """Make an error of the system name the file that it is about."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror or error}") from None
