"""Join the shards of one table or array. Only one shard at a time is in memory beside the whole."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro._errors import InputError
from gpupro._stacking import Stack
from gpupro.io._content import Array
from gpupro.io._guards import require_memory
from gpupro.io._results import counted, listed
from gpupro.io._tables.table import Column, Coordinates, Table

Shard = tuple[str, Any]  # a file's name and its content

_CURE = "give a pattern in quotes that matches only the shards of one set"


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
    columns: dict[str, _GrowingColumn] = {}
    names: list[str] = []
    notes: list[str] = []
    starts = [0]
    places: set[tuple[Coordinates | None, tuple[str, ...]]] = set()
    for shard, table in shards:
        if not isinstance(table, Table):
            raise InputError(f"{shard} is no table, as {names[0]} is: {_CURE}")
        own = {column.name or f"column {column.number}": column for column in table.columns}
        if len(own) < len(table.columns):
            raise InputError(f"{shard} has two columns of one name: rename one")
        columns = columns or {key: _GrowingColumn(column) for key, column in own.items()}
        _drop_lone_row_numbers(columns, own)
        if odd := sorted(columns.keys() ^ own.keys()):
            raise InputError(
                f"the shards disagree in columns: only one of {names[0]} and {shard} has "
                f"{listed(map(repr, odd))}: {_CURE}"
            )
        systems = [str(column.geo.get("crs")) for column in table.columns if column.geo]
        places.add((table.coordinates, tuple(systems)))
        if len(places) > 1:
            raise InputError(f"{names[0]} and {shard} have different coordinate systems: {_CURE}")
        for key, column in own.items():
            columns[key].append(shard, column)
        names.append(shard)
        notes += [note for note in table.notes if note not in notes]
        starts.append(starts[-1] + len(table))

    def locate(row: int) -> str:
        shard = bisect_right(starts, row) - 1
        return f"row {row - starts[shard] + 1} of {names[shard]}"

    whole = [column.finished() for column in columns.values()]
    coordinates = places.pop()[0]
    notes.insert(0, _note(names))
    return Table(name, whole, locate, notes, coordinates=coordinates, shard_starts=starts[:-1])


def _drop_lone_row_numbers(columns: dict[str, "_GrowingColumn"], own: dict[str, Column]) -> None:
    """pandas stores its row numbers, without a name, only in a shard where they have gaps."""
    for key in own.keys() - columns.keys():
        if _has_row_numbers(own[key].name, own[key].cells):
            del own[key]
    for key in columns.keys() - own.keys():
        earlier = columns[key]
        if earlier.cells and _has_row_numbers(earlier.model.name, earlier.cells[0]):
            del columns[key]


def _has_row_numbers(name: str | None, cells: pa.ChunkedArray) -> bool:
    return name == "" and bool(pa.types.is_integer(cells.type))


class _GrowingColumn:
    """Lists of one length go straight into one array. All other cells stay in their chunks."""

    def __init__(self, first: Column) -> None:
        self.model = Column(first.number, first.name, pa.chunked_array([], pa.string()))
        self.model.is_category, self.model.geo = first.is_category, first.geo
        self.stack: Stack | None = None
        self.cells: list[pa.ChunkedArray] = []
        self.stored: list[Any] = []
        self.shard_with: dict[bool, str] = {}  # a shard with lists, and one without

    def append(self, shard: str, column: Column) -> None:
        if not column.is_empty:
            self.shard_with.setdefault(column.is_list and not column.is_text, shard)
        if len(self.shard_with) > 1:
            raise InputError(
                f"the shards disagree in column {column}: {self.shard_with[True]} has lists of "
                f"numbers there, and {self.shard_with[False]} has not: {_CURE}"
            )
        rows = None if self.cells else _even_lists(column)
        if rows is not None and self.stack is None:
            self.stack = Stack(rows)
        elif rows is not None and self.stack is not None and self.stack.fits(rows):
            self.stack.append(rows)
        else:  # uneven lists are a fault only if they are used, so they are kept as they are
            if self.stack is not None:
                self.cells, self.stored = [_as_lists(self.stack.finished())], [None]
                self.stack = None
            self.cells.append(column.cells)
            self.stored.append(column.stored)

    def finished(self) -> Column:
        if self.stack is not None:
            rows = self.stack.finished()
            return replace(self.model, cells=_as_lists(rows), as_array=rows)
        types = {getattr(stored, "type", None) for stored in self.stored}
        stored = _chained(self.stored) if len(types) == 1 and None not in types else None
        return replace(self.model, cells=_chained(_in_one_type(self.cells)), stored=stored)


def _even_lists(column: Column) -> np.ndarray | None:
    if column.is_text or not column.is_list or column.cells.null_count:
        return None
    lengths = pc.list_value_length(column.cells).to_numpy()
    if lengths[0] == 0 or (lengths != lengths[0]).any():
        return None
    return np.asarray(pc.list_flatten(column.cells).to_numpy()).reshape(len(lengths), -1)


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
        lists = pa.list_(pa.float64())
        return [
            part.cast(lists)
            if pa.types.is_list(part.type)
            else pa.chunked_array([pa.nulls(len(part), lists)])
            for part in parts
        ]
    if pa.string() in types or not any(map(pa.types.is_floating, types)):
        return [part.cast(pa.string()).fill_null("") for part in parts]
    return [part.cast(pa.float64(), safe=False) for part in parts]


def _chained(parts: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    return pa.chunked_array([chunk for part in parts for chunk in part.chunks], parts[0].type)
