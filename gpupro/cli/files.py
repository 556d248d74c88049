"""Output files: checked before the work, and replaced whole or not at all."""

import csv
import io
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gpupro.cli.terminal import is_spokesman
from gpupro.core.errors import InputError
from gpupro.core.files import draft_of, located, write_whole
from gpupro.core.flags import flag
from gpupro.io._shards import shard_paths

PICTURES = (".png", ".svg", ".pdf")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_NUMBER = re.compile(r"[+-][0-9.,]*([eE][+-]?[0-9]+)?%?")  # a spreadsheet runs nothing of it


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
        _check(option, name, suffixes[option], [*sources, *shards])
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


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or _SIGNED_NUMBER.fullmatch(cell):
        return cell
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def _shards_of(name: str) -> list[Path]:
    """Of a folder with several formats, --format may choose the one that is also an output's."""
    for file_format in (None, "parquet"):
        with suppress(InputError):  # the reader reports it
            return shard_paths(name, file_format)
    return []


def _check(option: str, name: str, suffixes: Collection[str], inputs: list[Path]) -> None:
    path = located(name)
    for source in inputs:
        with suppress(OSError):  # one of the two does not exist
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
