"""Columns of cells from any kind of table, and their conversion to labels and numbers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro._errors import InputError
from gpupro._labels import number_labels
from gpupro.io._cells import are_numbers, as_labels, is_missing, is_whole
from gpupro.io._guards import require_memory
from gpupro.io._layout import SAMPLE_ROWS
from gpupro.io._results import counted, listed

# For each decimal mark: the marks that may group thousands, and a number that uses them.
_GROUPING = {".": r"[,' \x{a0}\x{202f}]", ",": r"[.' \x{a0}\x{202f}]"}
_GROUPED = {
    mark: rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{mark}]\d*)?$"
    for mark, group in _GROUPING.items()
}
_PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


@dataclass(eq=False)
class Column:
    """Cells are trimmed strings, numbers, or lists of numbers. ``number`` counts from 1."""

    number: int
    name: str | None
    cells: pa.ChunkedArray

    def __str__(self) -> str:
        return repr(self.name) if self.name else str(self.number)

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.cells.type))

    @property
    def is_list(self) -> bool:
        return bool(pa.types.is_list(self.cells.type))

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
        return not self.is_text or are_numbers(self.sample)

    @cached_property
    def is_whole(self) -> bool:
        return self.is_numeric and all(is_whole(cell) for cell in self.sample if cell)

    @cached_property
    def is_distinct(self) -> bool:
        return not self.is_list and len(pc.unique(self.cells)) == len(self.cells)


@dataclass
class Table:
    """The data rows of a file. ``locate`` turns a row's index into words such as "line 7"."""

    name: str
    columns: list[Column]
    locate: Callable[[int], str]
    notes: list[str] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    header_in_doubt: bool = False

    def __post_init__(self) -> None:
        self.columns = [column for column in self.columns if column.name or not column.is_empty]
        if not self.columns or not len(self):
            raise InputError(f"{self.name} has no rows of data")

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    @property
    def names(self) -> list[str]:
        return [column.name or "" for column in self.columns]

    @property
    def first_row(self) -> list[str]:
        return [column.sample[0] for column in self.columns]

    def with_header(self) -> "Table":
        """The table with its first row as the names of the columns."""
        columns = [Column(old.number, old.sample[0], old.cells[1:]) for old in self.columns]
        return replace(
            self, columns=columns, locate=lambda row: self.locate(row + 1), header_in_doubt=False
        )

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
        named = [column for column in self.columns if column.name]
        exact = [column for column in named if column.name == name]
        return exact or [column for column in named if str(column.name).lower() == name.lower()]

    def select(self, wanted: str | Sequence[str | int]) -> list[Column]:
        """The columns for ``--columns``: names, numbers, and ranges such as 2-10."""
        chosen = []
        for part in wanted.split(",") if isinstance(wanted, str) else wanted:
            span = re.fullmatch(r"\s*(\d+)-(\d+)\s*", str(part))
            if span and not self._named(str(part)):
                low, high = (self.find(int(end), "--columns").number for end in span.groups())
                chosen += [column for column in self.columns if low <= column.number <= high]
            else:
                chosen.append(self.find(part, "--columns"))
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"{self.name}: --columns must name some columns, and each only once")
        return chosen

    def labels(self, columns: list[Column]) -> tuple[list[Any], np.ndarray]:
        """The columns' distinct labels in ascending order, and codes of shape [columns, rows]."""
        for column in columns:
            if column.is_list:
                raise self.fault(0, column, "a list cannot be a label")
            if (row := _first_missing(column)) >= 0:
                raise self.fault(row, column, "the label is missing")
        types = {column.cells.type for column in columns}
        if len(types) == 1 and pa.types.is_integer(types.pop()):
            labels, codes = number_labels(_joined(columns).to_numpy())
        else:
            encoded = _joined(columns, as_text=True).dictionary_encode().combine_chunks()
            distinct = as_labels(encoded.dictionary.to_pylist())
            labels, codes = number_labels(np.array(distinct, dtype=object))
            codes = codes[encoded.indices.to_numpy()]
        return labels, codes.reshape(len(columns), -1)

    def numbers(self, columns: list[Column], decimal: str | None) -> np.ndarray:
        """The columns as an array of shape [rows, dimensions], with every value finite."""
        require_memory(24 * len(self) * len(columns), f"{self.name}: its numbers")
        text = [column for column in columns if column.is_text]
        parsed = dict(zip(text, self._parse(text, decimal), strict=True)) if text else {}
        blocks = []
        for column in columns:
            block = parsed[column] if column.is_text else self._stored(column)
            block = block.reshape(len(self), -1)
            finite = np.isfinite(block).all(axis=1)
            if not finite.all():
                raise self.fault(int(finite.argmin()), column, "a value is missing or infinite")
            blocks.append(block)
        return np.concatenate(blocks, axis=1)

    def _stored(self, column: Column) -> np.ndarray:
        if not column.is_list:
            return np.asarray(column.cells.to_numpy())  # nulls become NaN
        lengths = pc.list_value_length(column.cells).fill_null(0).to_numpy()
        faulty = (lengths != lengths[0]) | (lengths == 0)
        if faulty.any():
            raise self.fault(int(faulty.argmax()), column, "the list is empty or of another length")
        return np.asarray(pc.list_flatten(column.cells).to_numpy())

    def _parse(self, columns: list[Column], decimal: str | None) -> np.ndarray:
        written = _joined(columns)

        def fault(index: int, cause: str) -> InputError:
            column, row = divmod(index, len(self))
            cell = written[index].as_py()
            cause = "a value is missing" if not cell else f"{cell[:40]!r} {cause}"
            return self.fault(row, columns[column], cause)

        values = _to_floats(written) if decimal != "," else None
        if values is None:
            cells = pc.replace_substring(written, "\u2212", "-")
            mark = decimal or _decimal_mark(cells, fault)
            ungrouped = pc.replace_substring_regex(cells, _GROUPING[mark], "")
            cells = pc.if_else(pc.match_substring_regex(cells, _GROUPED[mark]), ungrouped, cells)
            if mark == ",":
                self.notes.append("read commas as decimal marks")
                if (index := _first(pc.match_substring(cells, "."))) >= 0:
                    raise fault(index, "has a decimal point, but the --decimal mark is a comma")
                cells = pc.replace_substring(cells, ",", ".")
            values = _to_floats(cells)
            if values is None:
                index = _first(pc.invert(pc.match_substring_regex(cells, _PLAIN_NUMBER)))
                raise fault(index, "is not a number: correct it, or choose other --columns")
        return values.reshape(len(columns), -1)

    def note_skipped(self, used: Sequence[Column | None]) -> list[str]:
        taken = set(used)
        rest = [column for column in self.columns if column not in taken]
        return [f"skipped {counted(len(rest), 'column')} ({listed(rest)})"] if rest else []


def table_from_array(name: str, array: np.ndarray, notes: list[str]) -> Table:
    if array.dtype in (np.bool_, np.float16):  # Arrow cannot compute with them as numbers
        array = array.astype(np.float32)
    columns = [
        Column(index + 1, None, pa.chunked_array([pa.array(cells)]))
        for index, cells in enumerate(array.T)
    ]
    return Table(name, columns, lambda row: f"row {row + 1}", notes)


def _joined(columns: list[Column], *, as_text: bool = False) -> pa.ChunkedArray:
    arrays = [column.cells.cast(pa.string()) if as_text else column.cells for column in columns]
    return pa.chunked_array([chunk for array in arrays for chunk in array.chunks])


def _first(mask: pa.ChunkedArray) -> int:
    return int(pc.index(mask, True).as_py())


def _first_missing(column: Column) -> int:
    if column.is_text:
        return _first(pc.equal(column.cells, ""))
    if column.cells.null_count or pa.types.is_floating(column.cells.type):
        return _first(pc.is_null(column.cells, nan_is_null=True))
    return -1


def _to_floats(cells: pa.ChunkedArray) -> np.ndarray | None:
    try:
        return np.asarray(cells.cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        return None


def _decimal_mark(cells: pa.ChunkedArray, fault: Callable[[int, str], InputError]) -> str:
    """The mark that some number uses where it cannot be grouping thousands."""
    comma = _first(pc.match_substring_regex(cells, r"\d,\d"))
    if comma < 0:
        return "."
    for mark, other in (",.", ".,"):
        uses_mark = pc.match_substring_regex(cells, rf"\d[{mark}]\d")
        if _first(pc.and_not(uses_mark, pc.match_substring_regex(cells, _GROUPED[other]))) >= 0:
            return mark
    raise fault(comma, "may have a decimal comma or a thousands comma: pass --decimal , or .")
