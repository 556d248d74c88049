"""A folder or a pattern, as photos or as the shards of one table or array.

Each shard's vectors are freed as they join the whole, so they are never in memory twice.
"""

import glob
import os
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.types import is_integer

from gpupro.core.arrays import Stack
from gpupro.core.display import counted, listed
from gpupro.core.errors import InputError
from gpupro.io._results import Array
from gpupro.io._source import require_memory
from gpupro.io._tables.table import Column, Table, joined

Shard = tuple[str, Any]  # a file's name and its content

_CURE = "give a pattern in quotes that matches only the shards of one set"
_PHOTOS = {".jpg", ".jpeg", ".jfif", ".png", ".gif", ".bmp", ".tif", ".tiff", ".webp", ".avif"}
_PHOTOS |= {".ppm", ".pgm", ".pbm"}
# A photo may have a few tables or arrays beside it, such as its mask, that are no shards.
_MOST_BESIDE_A_PHOTO = 3
_SHARDS = {  # by the name of their format
    "parquet": re.compile(r"(?i).*\.(parquet|parq|pq)"),
    "json": re.compile(r"(?i).*\.(jsonl|ndjson)(\.(gz|bz2|xz))?|.*\.json\.gz"),
    "npy": re.compile(r"(?i).*\.npy"),
}


def files_in(folder: Path) -> list[str]:
    """The paths within the folder and its subfolders, in alphabetical order."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    walk = os.walk(folder, onerror=refuse)
    paths = (Path(parent, name) for parent, _, names in walk for name in names)
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def is_photo(name: str) -> bool:
    return not _is_hidden(name, (".", "__MACOSX")) and Path(name).suffix.lower() in _PHOTOS


def shard_paths(given: object, file_format: str | None) -> list[Path]:
    """The shards of a folder or a pattern, in natural order. None for one file, or for photos."""
    if not isinstance(given, str | os.PathLike) or given in ("", "-"):
        return []
    name = os.path.expanduser(given)  # noqa: PTH111  (Path.expanduser fails on "~draft.csv")
    if os.path.isdir(name):  # noqa: PTH112  (Path.is_dir fails on a name that is too long)
        return _shards_in(Path(name), file_format)
    if os.path.lexists(name) or not any(mark in name for mark in "*?["):
        return []
    names = glob.glob(name, recursive=True)  # noqa: PTH207  (Path takes no absolute pattern)
    paths = [path for path in map(Path, sorted(names, key=_natural_order)) if path.is_file()]
    if not paths:
        raise InputError(f"cannot read {given}: no file has that name, or fits it as a pattern")
    return paths


def _shards_in(folder: Path, file_format: str | None) -> list[Path]:
    files = files_in(folder)
    if file_format == "photos" or (file_format is None and _are_photos(files)):
        return []
    if file_format is not None and file_format not in _SHARDS:
        raise InputError(
            f"{folder}: a folder has --format photos, {', '.join(_SHARDS)}. For other files, "
            f"give a pattern in quotes, such as '{folder}/*.csv'"
        )
    # Spark and its like keep their own records under names such as _SUCCESS and _temporary.
    visible = [name for name in files if not _is_hidden(name, (".", "_"))]
    kinds = [file_format] if file_format else list(_SHARDS)
    found = {kind: list(filter(_SHARDS[kind].fullmatch, visible)) for kind in kinds}
    found = {kind: names for kind, names in found.items() if names}
    if len(found) > 1:
        raise InputError(
            f"{folder} has shards of several formats ({listed(n[0] for n in found.values())}): "
            f"choose with --format {' or '.join(found)}, or give a pattern in quotes"
        )
    if not found:
        maps = [name for name in files if name.lower().endswith(".shp")]
        cure = f"give {folder / maps[0]}" if maps else "give one file, or a pattern in quotes"
        raise InputError(
            f"{folder} is a folder with no JPEG, PNG or other known photos, and no Parquet, JSON "
            f"Lines or .npy shards{f', only {listed(files)}' if files else ''}: {cure}"
        )
    (names,) = found.values()
    return [folder / name for name in sorted(names, key=_natural_order)]


def _are_photos(files: list[str]) -> bool:
    """Photos may have a table or an array each beside them, and shards may have a figure."""
    photos = sum(map(is_photo, files))
    shards = sum(any(kind.fullmatch(name) for kind in _SHARDS.values()) for name in files)
    return photos > (1 if shards else 0) and _MOST_BESIDE_A_PHOTO * photos >= shards


def _is_hidden(name: str, starts: tuple[str, ...]) -> bool:
    return any(part.startswith(starts) for part in name.split("/"))


def _natural_order(name: str) -> tuple[list[int | str], str]:
    """part-2 comes before part-10."""
    pieces = re.split(r"([0-9]+)", name)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], name


def joined_shards(name: str, shards: Iterator[Shard]) -> Table | Array:
    first = next(shards, None)
    if first is None:
        raise InputError(f"{name} has no rows of data")
    is_table, shards = isinstance(first[1], Table), chain([first], shards)
    del first  # so that its memory is freed like that of the others
    return _joined_tables(name, shards) if is_table else _joined_arrays(shards)


def _note(names: list[str]) -> str:
    span = Path(names[0]).name + (f" to {Path(names[-1]).name}" if names[1:] else "")
    return f"joined {counted(len(names), 'shard')} ({span})"


def _joined_arrays(shards: Iterable[Shard]) -> Array:
    """Arrays of one dimension are one vector each, and go by the names of their files."""
    stack, shape = None, ()
    names: list[str] = []
    labels: list[Any] = []
    for name, array in shards:
        if not (isinstance(array, Array) and isinstance(array.values, np.ndarray)):
            raise InputError(f"{name} is no dense array, and only those or tables can be shards")
        values = array.values
        rows = values[None] if values.ndim == 1 else values
        require_memory(rows.nbytes, f"{name}: its vectors")
        if stack is None:
            stack, shape = Stack(rows), values.shape
        elif stack.fits(rows) and values.ndim == len(shape):
            stack.append(rows)
        else:
            raise InputError(
                f"the shards disagree in width: {names[0]} has the shape {shape}, and {name} "
                f"{values.shape}: {_CURE}"
            )
        names.append(name)
        labels += [name] if values.ndim == 1 else array.labels or []
    assert stack is not None
    if len(set(labels)) < len(labels):
        raise InputError(f"labels repeat among the shards {listed(names)}: give each row its own")
    return Array(stack.finished(), labels or None, notes=[_note(names)])


def _joined_tables(name: str, shards: Iterable[Shard]) -> Table:
    parts: dict[str, list[Column]] = {}
    names, notes, starts, layouts = list[str](), list[str](), [0], []
    for shard, table in shards:
        if not isinstance(table, Table):
            raise InputError(f"{shard} is no table, as {names[0]} is: {_CURE}")
        own = {column.name or f"column {column.number}": column for column in table.columns}
        if len(own) < len(table.columns):
            raise InputError(f"{shard} has two columns of one name: rename one")
        # pandas stores its row numbers, without a name, only in a shard where they have gaps.
        keys = {key for key, c in own.items() if c.name != "" or not is_integer(c.cells.type)}
        systems = [str(column.geo.get("crs")) for column in table.columns if column.geo]
        layouts.append((keys, (table.coordinates, systems)))
        if odd := sorted(keys ^ layouts[0][0]):
            raise InputError(
                f"the shards disagree in columns: only one of {names[0]} and {shard} has "
                f"{listed(map(repr, odd))}: {_CURE}"
            )
        if layouts[-1] != layouts[0]:
            raise InputError(f"{names[0]} and {shard} have different coordinate systems: {_CURE}")
        for key, column in own.items():
            parts.setdefault(key, []).append(column)
        names.append(shard)
        notes += [note for note in table.notes if note not in notes]
        starts.append(starts[-1] + len(table))

    def locate(row: int) -> str:
        shard = bisect_right(starts, row) - 1
        return f"row {row - starts[shard] + 1} of {names[shard]}"

    whole = [_joined_column(names, part) for part in parts.values() if len(part) == len(names)]
    notes.insert(0, _note(names))
    return Table(name, whole, locate, notes, coordinates=table.coordinates, shard_starts=starts)


def _joined_column(shards: list[str], parts: list[Column]) -> Column:
    """Lists of one length move into one array, which empties `parts`. Other cells stay put."""
    filled = ((part, shard) for part, shard in zip(parts, shards, strict=True) if not part.is_empty)
    if len(shard_with := {part.is_list and not part.is_text: shard for part, shard in filled}) > 1:
        raise InputError(
            f"the shards disagree in column {parts[0]}: {shard_with[True]} has lists of numbers "
            f"there, and {shard_with[False]} has not: {_CURE}"
        )
    model = replace(parts[0], cells=None, stored=None, parts=[], has_many_records=False)
    widths = set(map(_width, parts))
    if len(widths) > 1 or 0 in widths:  # uneven lists are a fault only if they are used
        types = {getattr(part.stored, "type", None) for part in parts}
        stored = joined(p.stored for p in parts) if len(types) == 1 and None not in types else None
        return replace(model, cells=joined(_in_one_type([p.cells for p in parts])), stored=stored)
    stack = Stack(np.empty((0, *widths), parts[0].cells.type.value_type.to_pandas_dtype()))
    while parts:
        stack.append(pc.list_flatten(parts.pop(0).cells).to_numpy().reshape(-1, *widths))
        pa.default_memory_pool().release_unused()
    rows = stack.finished()
    return replace(model, cells=_as_lists(rows), as_array=rows)


def _width(column: Column) -> int:
    """The length of all its lists, or 0 if they have none in common."""
    if column.is_text or not column.is_list or column.cells.null_count:
        return 0
    lengths = pc.list_value_length(column.cells).unique().to_pylist()
    return int(lengths[0]) if len(lengths) == 1 else 0


def _as_lists(rows: np.ndarray) -> pa.ChunkedArray:
    """Arrow's view of the rows, in chunks that its 32-bit offsets can count."""
    width = rows.shape[1]
    step = max(1, (2**31 - 1) // width)
    parts = (rows[start : start + step].ravel() for start in range(0, len(rows), step))
    return pa.chunked_array(
        pa.ListArray.from_arrays(np.arange(0, len(part) + 1, width, dtype=np.int32), part)
        for part in parts
    )


def _in_one_type(parts: list[pa.ChunkedArray]) -> list[pa.ChunkedArray]:
    """Whole numbers in one shard may be fractions, text or all missing in another."""
    types = {part.type for part in parts}
    if len(types) == 1:
        return parts
    if any(map(pa.types.is_list, types)):
        lists = (part if pa.types.is_list(part.type) else pa.nulls(len(part)) for part in parts)
        return [pa.chunked_array(part.cast(pa.list_(pa.float64()))) for part in lists]
    if pa.string() in types or not any(map(pa.types.is_floating, types)):
        return [part.cast(pa.string()).fill_null("") for part in parts]
    return [part.cast(pa.float64(), safe=False) for part in parts]
