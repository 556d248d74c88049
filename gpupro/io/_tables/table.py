"""Columns of cells from any kind of table, and their conversion to labels."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from operator import itemgetter, methodcaller
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro.core.arrays import number_labels
from gpupro.core.column_names import is_embedding_name
from gpupro.core.display import counted, listed
from gpupro.core.errors import InputError
from gpupro.io._catalog import Options
from gpupro.io._source import NoRowsError
from gpupro.io._tables.cells import (
    SAMPLE_ROWS,
    are_numbers,
    as_labels,
    is_list,
    is_missing,
    is_whole,
)

# A list with fewer numbers may be tags or a position.
_SHORT_LIST = 8
# From this many digits, a spreadsheet writes a number as 1.23457E+11.
_SHORTEST_ROUNDED = 12
# A spreadsheet or a float keeps only so many digits.
_KEPT_DIGITS = 15
_AROUND_NUMBERS = "$€£%()+-\u2212 \u00a0\u202f"


@dataclass(eq=False)
class Column:
    number: int  # counted from 1
    name: str | None
    cells: pa.ChunkedArray  # trimmed strings, numbers, or lists of numbers
    stored: Any = None  # the values in the file's own type, where that may be another
    is_category: bool = False  # the file says that these are classes, even if they are numbers
    geo: dict[str, Any] | None = None  # the file says that these are shapes, in GeoParquet's terms
    parts: list["Column"] = field(default_factory=list)  # the fields, if the cells are records
    has_many_records: bool = False  # each cell is a list of records
    as_array: np.ndarray | None = None  # [rows, width], if the lists are a view of one

    def __str__(self) -> str:
        return repr(self.name) if self.name else str(self.number)

    @property
    def argument(self) -> str:
        """What an option must say to name the column."""
        return self.name if self.name and not {",", '"'} & set(self.name) else str(self.number)

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.cells.type))

    @property
    def title(self) -> str:
        return self.name or ""

    def take(self, rows: slice | np.ndarray) -> "Column":
        cut = itemgetter(rows) if isinstance(rows, slice) else methodcaller("take", rows)
        stored, parts = self.stored and cut(self.stored), [part.take(rows) for part in self.parts]
        return replace(self, cells=cut(self.cells), stored=stored, parts=parts, as_array=None)

    @cached_property
    def is_list(self) -> bool:
        """Whether each cell is a list of numbers, perhaps as text such as "[0.1, 0.2]"."""
        if not self.is_text:
            return bool(pa.types.is_list(self.cells.type))
        filled = [cell for cell in self.sample if cell][:10]
        return bool(filled) and 2 * sum(map(is_list, filled)) > len(filled)

    @property
    def is_short_list(self) -> bool:
        """Whether the lists may as well be tags or a position as an embedding."""
        return len(str(self.cells[0].as_py()).replace(",", " ").split()) < _SHORT_LIST

    @property
    def is_embedding(self) -> bool:
        return self.is_list and (is_embedding_name(self.name) or not self.is_short_list)

    @cached_property
    def sample(self) -> list[str]:
        return ["" if cell is None else str(cell) for cell in self.cells[:SAMPLE_ROWS].to_pylist()]

    @cached_property
    def is_empty(self) -> bool:
        return self.is_text and not pc.max(pc.binary_length(self.cells)).as_py()

    @cached_property
    def is_numeric(self) -> bool:
        if self.is_text and all(map(is_missing, self.sample)):  # its values may start further down
            return are_numbers(pc.unique(self.cells)[:SAMPLE_ROWS].to_pylist())
        return not self.is_text or self.is_list or are_numbers(self.sample)

    @cached_property
    def is_whole(self) -> bool:
        return self.is_numeric and all(is_whole(cell) for cell in self.sample if cell)

    @cached_property
    def distinct_count(self) -> int:
        """Lists count as all different."""
        return len(self.cells if self.is_list else pc.unique(self.cells))

    @property
    def is_distinct(self) -> bool:
        # The sample settles most edge lists, without a pass over their millions of lines.
        may_be = not self.is_list and len(set(self.sample)) == len(self.sample)
        return may_be and self.distinct_count == len(self.cells)

    @property
    def repeats(self) -> bool:
        return not (self.is_list or self.is_distinct)

    @cached_property
    def first_missing(self) -> int:
        """The first row without a value, or -1."""
        if self.is_text:
            return first_true(pc.equal(self.cells, ""))
        if self.cells.null_count or pa.types.is_floating(self.cells.type):
            return first_true(pc.is_null(self.cells, nan_is_null=True))
        return -1

    def texts(self) -> list[str | None]:
        """The cells as they are written, so that "NA" is a group and 1.10 is not 1.1."""
        texts: list[str | None] = []
        for cell in self.cells.to_pylist():
            if isinstance(cell, float):  # in a typed file, whole numbers with gaps are stored so
                cell = None if math.isnan(cell) else int(cell) if cell.is_integer() else cell
            texts.append(None if cell in (None, "") or isinstance(cell, list) else str(cell))
        return texts

    @cached_property
    def labels(self) -> list[Any]:
        """Each row's cell as a label, or None if it is empty or a list."""
        texts = self.texts()
        distinct = [text for text in dict.fromkeys(texts) if text is not None]
        labels: dict[str | None, Any] = dict(zip(distinct, as_labels(distinct), strict=True))
        return [labels.get(text) for text in texts]


@dataclass(frozen=True)
class Coordinates:
    """The two columns that hold each row's place, where the format or a column of shapes tells."""

    x: str
    y: str
    in_degrees: bool
    system: Any = None  # pyproj's, for a projection
    in_doubt: Literal["degrees", "order"] | None = None  # what the file left open

    @property
    def names(self) -> list[str]:
        """In their usual order, in which a latitude comes first."""
        return [self.y, self.x] if self.in_degrees else [self.x, self.y]


@dataclass
class Table:
    """The data rows of a file. ``locate`` turns a row's index into words such as "line 7"."""

    name: str
    columns: list[Column]
    locate: Callable[[int], str] = lambda row: f"row {row + 1}"
    notes: list[str] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    header_in_doubt: bool = False
    counts: list[int] = field(default_factory=list)  # from a first line such as "n m"
    counts_place: str = "first line"
    coordinates: Coordinates | None = None
    holds_distances: bool = False  # the format says that it is a matrix of them
    delimiter: str | None = None
    shard_starts: list[int] = field(default_factory=list)  # if it was joined from several files

    def __post_init__(self) -> None:
        self.columns = [column for column in self.columns if column.name or not column.is_empty]
        if not self.columns or not len(self):
            raise NoRowsError(f"{self.name} has no rows of data")

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    @property
    def names(self) -> list[str]:
        return [column.title for column in self.columns]

    @property
    def first_row(self) -> list[str]:
        return [column.sample[0] for column in self.columns]

    @cached_property
    def written_numbers(self) -> pa.Array:
        """Some cells with points or commas from the columns of numbers, to tell which is which."""
        columns = (c for c in self.columns if c.is_text and c.is_numeric and not c.is_list)
        cells = (cell for column in columns for cell in column.sample if not cell.isdecimal())
        # With its sign, $1,250 would not look grouped, and so would prove a decimal comma.
        cells = (cell.strip(_AROUND_NUMBERS) for cell in cells)
        return pa.array(islice(cells, 20 * SAMPLE_ROWS), pa.string())

    def take(self, rows: slice | np.ndarray) -> "Table":
        columns, count, locate = [c.take(rows) for c in self.columns], len(self), self.locate
        return replace(self, columns=columns, locate=lambda i: locate(np.arange(count)[rows][i]))

    def with_header(self) -> "Table":
        """The table with its first row as the names of the columns."""
        columns = [replace(column, name=column.sample[0]) for column in self.columns]
        return replace(self, columns=columns, header_in_doubt=False).take(slice(1, None))

    def fault(self, row: int, column: Column, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.locate(row)}, column {column}: {cause}")

    def find(self, wanted: str | int, flag: str) -> Column:
        """The column of that name, or else of that number."""
        word = str(wanted).strip()
        named = [] if isinstance(wanted, int) else self._named(word)
        found = named or [column for column in self.columns if str(column.number) == word]
        if len(found) == 1:
            return found[0]
        raise InputError(
            f"{self.name} has {'more than one' if found else 'no'} column {wanted!r} ({flag}): "
            f"its columns are {listed(self.columns, 12)}; give a name, or a number counted from 1"
        )

    def _named(self, name: str) -> list[Column]:
        alike = [column for column in self.columns if name and column.title.lower() == name.lower()]
        return [column for column in alike if column.name == name] or alike

    def select(self, wanted: str | Sequence[str | int], flag: str = "--columns") -> list[Column]:
        """The columns for names, numbers, and ranges such as 2-10."""
        chosen = []
        for part in parts_of(wanted):
            span = re.fullmatch(r"\s*(\d+)-(\d+)\s*", str(part))
            if span and not self._named(str(part)):
                low, high = (self.find(int(end), flag).number for end in span.groups())
                chosen += [column for column in self.columns if low <= column.number <= high]
            else:
                chosen.append(self.find(part, flag))
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"{self.name}: {flag} must name some columns, and each only once")
        return chosen

    def labels(self, columns: list[Column]) -> tuple[list[Any], np.ndarray]:
        """The columns' distinct labels in ascending order, and codes of shape [columns, rows]."""
        for column in columns:
            if column.is_list and not column.is_text:
                raise self.fault(0, column, "a list cannot be a label")
            if (row := column.first_missing) >= 0:
                raise self.fault(row, column, "the label is missing")
        types = {column.cells.type for column in columns}
        if len(types) == 1 and pa.types.is_integer(types.pop()):
            labels, codes = number_labels(joined(c.cells for c in columns).to_numpy())
        else:
            labels, codes = coded_labels(joined(c.cells.cast(pa.string()) for c in columns))
        return labels, codes.reshape(len(columns), -1)

    def opened(self, column: Column, parts: Sequence[Column] = ()) -> "Table":
        """With `parts` in place of a column: by default its fields, such as "place.lat"."""
        numbered = enumerate(parts or column.parts, max(c.number for c in self.columns) + 1)
        added = [replace(part, number=number) for number, part in numbered]
        return replace(self, columns=[c for c in self.columns if c is not column] + added)

    def note(self, clause: str) -> None:
        if clause not in self.notes:
            self.notes.append(clause)

    def note_skipped(self, used: Sequence[Column | None]) -> list[str]:
        taken = set(used)
        rest = [column for column in self.columns if column not in taken]
        return [f"skipped {counted(len(rest), 'column')} ({listed(rest)})"] if rest else []


def parts_of(wanted: str | Sequence[str | int] | None) -> Sequence[str | int]:
    """The entries of an option that lists columns."""
    if isinstance(wanted, str):
        return next(csv.reader([wanted.replace("\n", " ")], skipinitialspace=True))
    return wanted or ()


def arguments(columns: Sequence[Column]) -> str:
    return ",".join(column.argument for column in columns)


def refuse_rounded_ids(name: str, column: Column) -> None:
    """Long ids that went through a spreadsheet or a float no longer tell their owners apart."""
    long = [cell for cell in column.sample if cell.isdecimal() and len(cell) > _KEPT_DIGITS + 1]
    rounded = long if len(set(long)) > 2 and not any(int(c[_KEPT_DIGITS:]) for c in long) else []
    if column.is_text or pa.types.is_floating(column.cells.type):
        cells = column.cells.cast(pa.string())
        for cell in pc.unique(cells.filter(pc.match_substring(cells, "+"))).to_pylist():
            if found := re.fullmatch(r"(\d[.,]\d+)[eE]\+(\d\d)", cell):
                written, needed = len(found[1]) - 1, int(found[2]) + 1
                is_cut = column.is_text and written < needed >= _SHORTEST_ROUNDED
                rounded += [cell] if is_cut or needed > _KEPT_DIGITS + 1 else []
    if rounded:
        raise InputError(
            f"{name}, column {column}: long ids such as {rounded[0]} have been rounded, and have "
            "lost their last digits: export them again as text, or pass --as-is"
        )


def with_nested_columns(table: Table, options: Options) -> Table:
    """Open the records that hold the embeddings, or a field that the options name."""
    if not any(column.parts or column.has_many_records for column in table.columns):
        return table
    names = {*parts_of(options.columns), options.label_column, options.weight_column}
    needs_embedding = not any(column.is_embedding for column in table.columns)
    has_numbers = any(column.is_numeric for column in table.columns if not column.parts)
    for column in table.columns:
        is_named = any(part.name in names for part in column.parts)
        lists = [part for part in column.parts if part.is_list]
        has_features = any(part.is_embedding for part in lists) or (lists and not has_numbers)
        if is_named or (needs_embedding and has_features):
            table = table.opened(column)
    # Lists of records are skipped like any other text, unless that leaves nothing to read.
    others = [column for column in table.columns if not column.has_many_records]
    if len(others) < 2 and not any(column.is_list for column in others):
        refuse_lists_of_records(table)
    return table


def refuse_lists_of_records(table: Table) -> None:
    if nested := [column for column in table.columns if column.has_many_records]:
        raise InputError(
            f"{table.name}: the cells of {listed(nested)} hold lists of records: save one record "
            f"a row, as pandas.json_normalize(table[{nested[0]}].explode()) gives them"
        )


def coded_labels(cells: pa.ChunkedArray) -> tuple[list[Any], np.ndarray]:
    """The distinct labels of cells of text in ascending order, and each cell's position there."""
    encoded = cells.dictionary_encode().combine_chunks()
    distinct = as_labels(encoded.dictionary.to_pylist())
    labels, codes = number_labels(np.array(distinct, dtype=object))
    return labels, codes[encoded.indices.to_numpy()]


def columns_of(cells: Iterable[Any], names: Sequence[str] | None = None) -> list[Column]:
    """Each of `cells` is one column's array, or its list of texts."""
    arrays = (c if isinstance(c, pa.ChunkedArray) else pa.chunked_array([c]) for c in cells)
    return [Column(i + 1, names[i] if names else None, array) for i, array in enumerate(arrays)]


def table_from_array(name: str, array: np.ndarray, notes: list[str]) -> Table:
    if array.dtype in (np.bool_, np.float16):  # Arrow cannot compute with them as numbers
        array = array.astype(np.float32)
    return Table(name, columns_of(array.T), notes=notes)


def joined(arrays: Iterable[pa.ChunkedArray]) -> pa.ChunkedArray:
    return pa.chunked_array([chunk for array in arrays for chunk in array.chunks])


def first_true(mask: pa.ChunkedArray) -> int:
    """The first position where the mask is true, or -1."""
    return int(pc.index(mask, True).as_py())
