"""--costs and --groups: a column that describes the items, in FILE or in a second table."""

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from io import StringIO
from typing import Any

import numpy as np

from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.flags import flag
from gpupro.cli.loaded import Loaded, load
from gpupro.io._content import Array
from gpupro.io._frames import Frame
from gpupro.io._results import counted, listed
from gpupro.io._tables.table import Table, table_from_array

_OTHER_USES = ("label_column", "weight_column", "unserved")


@dataclass(frozen=True)
class ItemColumn:
    """Costs as numbers, or groups as text, with None for an empty cell."""

    source: str  # in words, for messages
    cells: list[Any]
    labels: list[str] | None = None  # the item of each cell; None if they are in the items' order

    def by_item(self, items: Sequence[Any]) -> list[list[Any]]:
        """The different cells that each item has."""
        if self.labels is None:
            if len(self.cells) != len(items):
                raise InputError(
                    f"{self.source} has {counted(len(self.cells), 'value')} for {len(items):,} "
                    "items: give one for each, or lines of a label and a value"
                )
            return [[] if cell is None else [cell] for cell in self.cells]
        # Labels are matched as they are written, since "7" may be a number in only one file.
        found: dict[str, dict[Any, None]] = {str(item): {} for item in items}
        if found.keys().isdisjoint(self.labels):
            raise InputError(
                f"{self.source} names none of the items: its labels are such as "
                f"{self.labels[-1]!r}, and theirs such as {str(items[0])!r}"
            )
        # Further labels are harmless, and so are unlisted items. Both at once are a mismatch.
        named = set(self.labels)
        if (unknown := named - found.keys()) and (missing := found.keys() - named):
            raise InputError(
                f"{self.source} lacks the item {min(missing)!r}, and lists {min(unknown)!r}, "
                "which is no item: write the labels as FILE does"
            )
        for label, cell in zip(self.labels, self.cells, strict=True):
            if label in found and cell is not None:
                found[label][cell] = None
        return [list(found[str(item)]) for item in items]


def refuse_columns(file: str, columns: Mapping[str, str]) -> None:
    for name, wanted in columns.items():
        raise InputError(
            f"{flag(name)} {wanted}: there is no such file, and {file} is no table with a row for "
            f"each item. Give a table with each item's label and its {name.removesuffix('s')}"
        )


def set_aside(
    file: Loaded, options: DataOptions, columns: Mapping[str, str]
) -> tuple[Loaded, DataOptions]:
    """FILE without `columns` and --skip-columns, and options under which it reads so again."""
    if not columns and options.skip_columns is None:
        return file, options
    if not file.is_table:
        refuse_columns(file.name, columns)
        raise InputError(f"--skip-columns needs a table, and {file.name} is none: use --columns")
    frame = file.frame
    skipped = [
        frame.find(name, "--skip-columns")
        for name in next(csv.reader([options.skip_columns or ""], skipinitialspace=True))
    ]
    # A column that the user also gave another use keeps that use.
    used = frame.select(options.columns) if options.columns is not None else []
    others = {str(name).lower() for name in options.given(_OTHER_USES).values()}
    for name, wanted in columns.items():
        found = frame.find(wanted, f"{flag(name)}, and there is no such file either")
        if found not in used and not {found.lower(), wanted.lower()} & others:
            skipped.append(found)
    if not skipped:
        return file, options
    # The file's own numbers for its columns are what --skip-columns takes where it has no names.
    table = frame._table
    names = dict(zip(frame.rows.columns, table.columns, strict=True))
    listing = [
        name if name == names[name].name else str(names[name].number)
        for name in dict.fromkeys(skipped)
    ]
    csv.writer(text := StringIO(), lineterminator="").writerow(listing)
    return file.without(*skipped), replace(options, skip_columns=text.getvalue())


def column_of(file: Loaded, wanted: str, name: str, label_column: str | None) -> ItemColumn:
    """The column `wanted` of a table, for the flag `name`."""
    frame = file.frame
    column = frame.find(wanted, flag(name))
    if name == "costs":
        numbers = frame.numbers([column], allow_missing=True)
        if numbers.shape[1] != 1:
            raise InputError(f"{file.name} has lists in column {column!r}: give one cost an item")
        cells = [None if math.isnan(cost) else cost for cost in numbers[:, 0].tolist()]
    else:
        cells = _texts(frame, column)
    labels = None if label_column is None else _labels(frame, label_column)
    return ItemColumn(f"column {column!r} of {file.name}", cells, labels)


def read_table(path: str, wanted: str | None, name: str) -> "SecondTable":
    file = load(path)
    content = file.content
    if isinstance(content, Array) and isinstance(content.values, np.ndarray):
        array = content.values.reshape(len(content.values), -1)
        file = replace(file, content=table_from_array(file.name, array, content.notes))
    if not file.is_table:
        raise InputError(f"{flag(name)} needs a table, and {file.name} is none")
    if wanted is None and len(file.names) > 2:
        raise InputError(
            f"{file.name} has the columns {listed(map(repr, file.frame.rows.columns), 12)}: the "
            f"first must hold the labels, and {flag(name)} {path}:COLUMN names the one to use"
        )
    return SecondTable(file, wanted, name)


@dataclass(frozen=True)
class SecondTable:
    """Labels in the first column, or else only one column, in the items' order."""

    file: Loaded
    wanted: str | None
    name: str  # of the flag

    def column(self, items: Sequence[Any]) -> ItemColumn:
        file, table = self.file, self.file.content
        assert isinstance(table, Table)
        has_labels = len(table.columns) > 1
        if table.header_in_doubt:  # all is text, so only the items tell a header from a row
            if has_labels:
                is_row = table.first_row[0] in set(map(str, items))
            else:
                is_row = len(table) == len(items)
            file = replace(file, content=replace(table, header_in_doubt=not is_row))
        first = file.frame.rows.columns[0]
        wanted = self.wanted or str(table.columns[-1].number)
        return column_of(file, wanted, self.name, first if has_labels else None)


def _column(frame: Frame, name: str) -> Any:
    return frame._table.columns[frame.rows.columns.get_loc(name)]


def _labels(frame: Frame, name: str) -> list[str]:
    distinct, (codes,) = frame._table.labels([_column(frame, name)])
    return [str(distinct[code]) for code in codes]


def _texts(frame: Frame, name: str) -> list[str | None]:
    """The cells as they are written, so that "NA" is a group and 1.10 is not 1.1."""
    texts: list[str | None] = []
    for cell in _column(frame, name).cells.to_pylist():
        if isinstance(cell, float):  # in a typed file, whole numbers with gaps are stored so
            cell = None if math.isnan(cell) else int(cell) if cell.is_integer() else cell
        texts.append(None if cell in (None, "") else str(cell))
    return texts
