"""A table file as a DataFrame, for a caller that decides itself what each column means."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gpupro._errors import InputError
from gpupro.io._content import Array
from gpupro.io._convert import Content
from gpupro.io._options import Options
from gpupro.io._source import Source
from gpupro.io._tables.cells import as_labels, is_whole
from gpupro.io._tables.features import item_rows, label_column, measures, row_labels
from gpupro.io._tables.numbers import table_numbers
from gpupro.io._tables.prices import numbers_or_prices, table_amounts
from gpupro.io._tables.table import Column, Coordinates, Table, table_from_array


@dataclass(frozen=True, eq=False)
class Frame:
    """The rows of a table, in the order of the items of `read_vectors`.

    Attributes:
        rows: Every column, under the file's name for it, or else "column 3". Columns of numbers
            are parsed, with NaN where a value is missing. Ids such as 007 stay text, and so does
            a column of numbers with a faulty cell, for which `numbers` names the fault.
        labels: What `read_vectors` calls the items, or None.
        label_column: The column that they come from.
        measures: The columns of numbers that are neither ids nor classes.
        has_header: Whether the file names its columns.
        notes: Clauses for `summarize`, on what was assumed or skipped.
    """

    rows: pd.DataFrame
    labels: list[Any] | None
    label_column: str | None
    measures: list[str]
    has_header: bool
    notes: list[str]
    _table: Table = field(repr=False)
    _decimal: str | None = field(repr=False)

    @property
    def name(self) -> str:
        return self._table.name

    @property
    def names(self) -> list[str]:
        return list(self.rows.columns)

    @property
    def coordinates(self) -> Coordinates | None:
        """The columns of each row's place, where the file's format tells them."""
        where = self._table.coordinates
        return where if where is not None and set(where.names) <= set(self.names) else None

    def header_of(self, name: str) -> str | None:
        """What the file itself calls the column."""
        return self._column(name).name

    def as_argument(self, name: str) -> str:
        """What a flag must say to name the column: its header, or else its number."""
        return name if name == self.header_of(name) else str(self._column(name).number)

    def find(self, wanted: str | int, flag: str) -> str:
        """The column that a user gave to ``flag``, by name or by number counted from 1."""
        return self._name(self._table.find(wanted, flag))

    def select(self, wanted: str | Sequence[str | int]) -> list[str]:
        """The columns that a user gave to --columns."""
        return [self._name(column) for column in self._table.select(wanted)]

    def numbers(self, names: list[str], *, allow_missing: bool = False) -> np.ndarray:
        """These columns as [rows, columns], or an `InputError` that names the faulty cell."""
        columns = [self._column(name) for name in names]
        return table_numbers(self._table, columns, self._decimal, allow_missing=allow_missing)

    def amounts(self, name: str) -> np.ndarray:
        """One number a row, which may name a currency, or NaN where it is missing."""
        return table_amounts(self._table, self._column(name), self._decimal)

    def numbers_or_prices(self, name: str) -> np.ndarray:
        """As `amounts`, but it asks for --decimal where that guesses at a bare 1,250."""
        return numbers_or_prices(self._table, self._column(name), self._decimal)

    def has_amounts(self, name: str) -> bool:
        """Whether the column holds measures or prices, as opposed to ids and words."""
        if self._column(name).is_numeric:
            return name in self.measures
        try:
            return not np.isnan(self.amounts(name)).all()
        except InputError:
            return False

    def has_lists(self, name: str) -> bool:
        return self._column(name).is_list

    def distinct_count(self, name: str) -> int:
        """How many different cells the column has. Lists count as all different."""
        if self.has_lists(name):
            return len(self.rows)
        return len(self._column(name).cells.unique())

    def repeats(self, name: str) -> bool:
        return self.distinct_count(name) < len(self.rows)

    def texts(self, name: str) -> list[str | None]:
        """The cells as they are written, so that "NA" is a group and 1.10 is not 1.1."""
        texts: list[str | None] = []
        for cell in self._column(name).cells.to_pylist():
            if isinstance(cell, float):  # in a typed file, whole numbers with gaps are stored so
                cell = None if math.isnan(cell) else int(cell) if cell.is_integer() else cell
            texts.append(None if cell in (None, "") else str(cell))
        return texts

    def labels_in(self, name: str) -> list[Any]:
        """Each row's cell as a label, or None if it is empty or a list."""
        if pa.types.is_list(self._column(name).cells.type):
            return [None] * len(self.rows)
        texts = self.texts(name)
        distinct = [text for text in dict.fromkeys(texts) if text is not None]
        labels: dict[str | None, Any] = dict(zip(distinct, as_labels(distinct), strict=True))
        return [labels.get(text) for text in texts]

    def coded(self, name: str) -> tuple[list[Any], np.ndarray]:
        """The column's distinct labels in ascending order, and each row's position among them."""
        labels, (codes,) = self._table.labels([self._column(name)])
        return labels, codes

    def take(self, rows: np.ndarray) -> "Frame":
        """Only these rows, with the labels that they had."""
        labels = rows.tolist() if self.labels is None else [self.labels[row] for row in rows]
        kept = self.rows.iloc[rows].reset_index(drop=True)
        return replace(self, rows=kept, labels=labels, _table=self._table.take(rows))

    def table_without(self, names: Collection[str]) -> Table:
        """What this was read from, less some columns."""
        columns = zip(self.names, self._table.columns, strict=True)
        others = [column for name, column in columns if name not in names]
        return replace(self._table, columns=others)

    def as_in_file(self, name: str) -> tuple[Any, bool]:
        """A column's cells as an Arrow array, unparsed, and whether the file gave them a type."""
        column = self._column(name)
        if column.stored is not None:
            return column.stored[: len(self._table)], True
        return column.cells, not column.is_text

    def _column(self, name: str) -> Column:
        return self._table.columns[self.rows.columns.get_loc(name)]

    def _name(self, column: Column) -> str:
        return str(self.rows.columns[self._table.columns.index(column)])


def to_frame(source: Source, content: Content, options: Options) -> Frame:
    """Of any table or dense 2-D array. `columns` only keeps those from being the labels."""
    labels = None
    if isinstance(content, Array) and isinstance(content.values, np.ndarray):
        labels = content.labels
        if content.values.ndim == 2:
            content = table_from_array(source.name, content.values, content.notes)
    if not isinstance(content, Table):
        raise InputError(f"{source.name} is not a table; its format is {source.title}")
    if content.header_in_doubt and len(content) > 1:  # only text, which mostly has a header
        content = content.with_header()
    table = item_rows(content, options)
    label = None if labels else label_column(table, options)
    if label is not None:
        labels = row_labels(table, label, options)
    names = _distinct_names(table.columns)
    values = {name: _values(table, column, options) for column, name in names.items()}
    return Frame(
        pd.DataFrame(values),
        labels,
        None if label is None else names[label],
        [names[column] for column in measures(table) if column is not label],
        any(table.names),
        table.notes,
        table,
        options.decimal,
    )


def _distinct_names(columns: list[Column]) -> dict[Column, str]:
    names: dict[str, Column] = {}
    for column in columns:
        name = column.name or f"column {column.number}"
        while name in names:
            name += f" (column {column.number})"
        names[name] = column
    return {column: name for name, column in names.items()}


def _values(table: Table, column: Column, options: Options) -> Any:
    if column.stored is not None:
        return column.stored[: len(table)].to_pandas()
    if not column.is_text or column.is_list or not column.is_numeric:
        return column.cells.to_pandas()
    if all(map(str.isdecimal, column.sample)):
        cells = column.cells.to_pylist()
        if all(cell.isdecimal() for cell in cells if cell):
            if all(cells):  # exact, also where ids have 19 digits or leading zeros
                return pd.Series(as_labels(cells))
            if any(len(cell) > 15 for cell in cells):
                return column.cells.to_pandas()
    try:
        values = table_numbers(table, [column], options.decimal, allow_missing=True)[:, 0]
    except InputError:
        return column.cells.to_pandas()
    has_fractions = any(is_whole(cell) and "." in cell[-3:] for cell in column.sample)  # 2.0
    is_integer = not has_fractions and ((np.abs(values) < 2**53) & (values == values.round())).all()
    return values.astype(np.int64) if is_integer else values
