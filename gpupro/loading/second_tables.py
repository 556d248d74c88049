"""Columns that describe the items or the targets, as --weights, --costs and --groups name them."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gpupro.core.column_names import is_serial_name, words_of
from gpupro.core.display import counted, listed
from gpupro.core.errors import AmbiguityError, InputError
from gpupro.core.flags import flag
from gpupro.io._catalog import Options
from gpupro.io._file import File
from gpupro.io._results import Array
from gpupro.io._tables.cells import refuse_letter_case
from gpupro.io._tables.table import Column, Table, arguments, table_from_array
from gpupro.loading.options import DataOptions, table_named

# The options whose cells are numbers. Those of any other are text.
NUMBER_FLAGS = ("costs", "weights", "element_weights", "scores")

_NOUNS = {"classes": "class", "element_weights": "weight", "fair_to": "group"}
# A word with this share of a label's letters is that label misspelt.
_ALIKE = 0.75


class Naming(NamedTuple):
    """The labels of the items or the targets, and other names that they go by, such as codes."""

    labels: Sequence[Any]
    aliases: Mapping[str, Any] = {}

    def by_text(self) -> dict[str, Any]:
        """Labels are matched as they are written, since "7" may be a number in only one file."""
        return {**self.aliases, **{str(label): label for label in self.labels}}


def noun_of(name: str) -> str:
    """What one cell is called, for the option `name`."""
    return _NOUNS.get(name, name.removesuffix("s"))


def as_index(labels: Sequence[Any]) -> pd.Index:
    """One that keeps each label as it is."""
    return pd.Index(labels, dtype=object, tupleize_cols=False)


def is_pipe(path: Any) -> bool:
    return isinstance(path, str | os.PathLike) and (path == "-" or Path(path).is_fifo())


def open_other(path: Any, options: DataOptions, *shared: str) -> File:
    """A file other than FILE, to which only a few options of reading apply."""
    try:
        return File.open(path, Options(**options.given(["decimal", "as_is", *shared])))
    except AmbiguityError as error:
        cure = "save it as a plain table in UTF-8, with names above its columns"
        raise InputError(f"{error.doubt}: {cure}") from None


@dataclass(frozen=True)
class ItemColumn:
    """Numbers or texts, with None for an empty cell."""

    source: str  # in words, for messages
    name: str  # of the option
    header: str | None
    cells: list[Any]
    labels: Sequence[Any] | None  # the item of each cell; None if they are in the items' order

    @classmethod
    def of(cls, file: File, column: Column, name: str, labels: Sequence[Any] | None) -> Self:
        source = f"column {column} of {file.name}" if column.name else file.name
        cells: list[Any] = [] if name in NUMBER_FLAGS else column.texts()
        if name in NUMBER_FLAGS:
            cells = [None if math.isnan(cell) else cell for cell in file.amounts(column).tolist()]
        elif not file.options.as_is:
            refuse_letter_case(source, dict.fromkeys(cells))
        return cls(source, name, column.name or None, cells, labels)

    def members(self, items: Sequence[Any]) -> dict[str, list[int]]:
        """The items of each group. An item may be in several, or in none."""
        self._refuse_mismatch(items)
        members: dict[str, list[int]] = {}
        for item, groups in enumerate(self._by_item(items)):
            for group in groups:
                members.setdefault(group, []).append(item)
        if not members:
            noun = noun_of(self.name)
            raise InputError(f"{self.source} gives no {self._owner} a {noun}: name another column")
        return members

    def one_each(self, items: Sequence[Any], *, allow_missing: bool = False) -> list[Any]:
        """The one cell of each item, or None for one that is allowed to be missing."""
        if not allow_missing:
            self._refuse_mismatch(items)
        found, noun = self._by_item(items), noun_of(self.name)
        for item, cells in zip(items, found, strict=True):
            if len(cells) > 1 or not (cells or allow_missing):
                given = " and ".join(f"the {noun} {cell!r}" for cell in cells[:2]) or f"no {noun}"
                which = f"item {item!r}" if self._owner == "item" else repr(str(item))
                raise InputError(
                    f"{self.source} has {given} for {which}: give each {self._owner} one {noun}"
                )
        return [cells[0] if cells else None for cells in found]

    def series(self, items: Sequence[Any], *, allow_missing: bool = False) -> pd.Series:
        """The one number of each item, or NaN, under the column's name."""
        numbers = np.array(self.one_each(items, allow_missing=allow_missing), dtype=np.float64)
        return pd.Series(numbers, as_index(items), name=self.header)

    def refuse_strangers(self, items: Sequence[Any], cause: str, verb: str = "lists") -> None:
        """Refuse a label that is no item's."""
        named = {str(label) for label in self.labels or () if label is not None}
        if strangers := named - set(map(str, items)):
            raise InputError(f"{self.source} {verb} {min(strangers)!r}, {cause}")

    @property
    def _owner(self) -> str:
        return "target" if self.name in ("weights", "element_weights", "fair_to") else "item"

    def _by_item(self, items: Sequence[Any]) -> list[list[Any]]:
        """The different cells that each item has."""
        if self.labels is None:
            if len(self.cells) != len(items):
                raise InputError(
                    f"{self.source} has {counted(len(self.cells), noun_of(self.name))} for "
                    f"{counted(len(items), self._owner)}: give one for each, or lines of a label "
                    "and a value"
                )
            return [[] if cell is None else [cell] for cell in self.cells]
        found: dict[str, dict[Any, None]] = {str(item): {} for item in items}
        for label, cell in zip(self.labels, self.cells, strict=True):
            if str(label) in found and cell is not None:
                found[str(label)][cell] = None
        return [list(found[str(item)]) for item in items]

    def _refuse_mismatch(self, items: Sequence[Any]) -> None:
        """Further labels are harmless, and so are unlisted items. Both at once are a mismatch."""
        if missing := set(map(str, items)) - set(map(str, self.labels or ())):
            cause = f"which is no {self._owner}: write the labels as FILE does"
            verb = f"lacks the {self._owner} {min(missing)!r}, and lists"
            self.refuse_strangers(items, cause, verb)


@dataclass(frozen=True)
class SecondTable:
    """Labels in whichever column matches the items, or else one column in the items' order."""

    file: File
    wanted: str | None  # COLUMN, or LABELS,COLUMN
    name: str  # of the option

    @classmethod
    def open(cls, text: Any, name: str, options: DataOptions) -> Self:
        """`text` is the value of the option `name`: TABLE or TABLE:COLUMN."""
        path, wanted = table_named(text) or (text, None)
        file = open_other(path, options)
        if isinstance(content := file.content, Array) and not file.is_sparse:
            array = content.values.reshape(len(content.values), -1)
            file = replace(file, content=table_from_array(file.name, array, content.notes))
        if not file.is_table:
            raise InputError(f"{flag(name)} needs a table, and {file.name} is none")
        return cls(file, wanted, name)

    @classmethod
    def listing(cls, text: Any, name: str, options: DataOptions, items: Naming) -> Self:
        """For `labels`. Where whole lines are labels, as "Bad Ems" is, blanks split nothing."""
        if not is_pipe(text):  # which can be read only once
            with suppress(InputError):
                lines = open_other(text, replace(options, delimiter=","), "delimiter")
                first, *others = lines.whole_table().columns
                if not others and _matches(first, items.by_text()):
                    return cls(lines, None, name)
        return cls.open(text, name, options)

    def column(self, items: Naming) -> ItemColumn:
        """The values, each with the label of its item."""
        known = items.by_text()
        file = self._settled(known, len(items.labels))
        key, column = self._named_columns(file)
        if len(file.table.columns) == 1:
            return ItemColumn.of(file, file.table.columns[0], self.name, None)
        key = key or self._key(file, column, known, items.labels)
        labels = None if key is None else [known.get(str(label), label) for label in key.labels]
        return ItemColumn.of(file, column or self._only_values(file, key), self.name, labels)

    def labels(self, items: Naming) -> list[Any]:
        """The different items that a table lists, where it gives them no values."""
        known = items.by_text()
        table = (file := self._settled(known, None)).table
        keys = [table.find(self.wanted, flag(self.name))] if self.wanted else _keys(table, None)
        key = max(keys, key=lambda column: _matches(column, known))
        for other in (column for column in keys if column not in file.measures):
            found = {known.get(str(label)) for label in other.labels if label is not None}
            is_rival = None not in found and found - {known.get(str(x)) for x in key.labels}
            if is_rival and not is_serial_name(other.name):
                raise InputError(
                    f"{table.name} ({flag(self.name)}) names items in both {key} and {other}: "
                    f"choose one, as in {table.name}:{key.argument}"
                )
        if not (labels := [label for label in key.labels if label is not None]):
            raise InputError(f"{table.name} ({flag(self.name)}) is empty in {key}: fill it in")
        listing = ItemColumn(f"{table.name} ({flag(self.name)})", self.name, None, [], labels)
        example = f"its labels are such as {items.labels[0]!r}"
        listing.refuse_strangers(list(known), f"which FILE lacks: {example}")
        return list(dict.fromkeys(known[str(label)] for label in labels))

    def share_named(self, items: Naming) -> float:
        """The share of `items` that has a row here. Without labels, the number of rows tells."""
        known, count = items.by_text(), len(items.labels)
        file = self._settled(known, count)
        if len(file.table.columns) == 1:
            return float(len(file.table) == count)
        key, column = self._named_columns(file)
        if column is None and len(file.measures) == 1:
            column = file.measures[0]
        keys = _keys(file.table, column) if key is None else [key]
        return max(_matches(key, known) for key in keys) / count

    def best_of(self, namings: Sequence[Naming]) -> Naming:
        """The one under which this table has most of the targets. The earlier one wins a tie."""
        return namings[0] if len(namings) == 1 else max(namings, key=self.share_named)

    def _settled(self, known: Mapping[str, Any], count: int | None) -> File:
        """Where all is text, only the items tell a header from a row. There are `count` items."""
        table = self.file.content
        if not (isinstance(table, Table) and table.header_in_doubt):
            return self.file
        if len(table.columns) == 1 and count is not None:
            is_row = len(table) == count
        else:
            is_row = any(cell in known for cell in table.first_row)
            if not is_row and len(table.columns) == 1:  # a misspelt first name is no header
                cell, labels = table.first_row[0].casefold(), map(str.casefold, known)
                close = get_close_matches(cell, labels, 1, _ALIKE)
                # The header "site" is also close to the label "Site 1".
                is_row = any(not re.fullmatch(rf"{re.escape(cell)}\W?\d+", one) for one in close)
        return replace(self.file, content=replace(table, header_in_doubt=not is_row))

    def _named_columns(self, file: File) -> tuple[Column | None, Column | None]:
        """The columns of the labels and of the values, as far as the items are not needed."""
        table, given = file.table, flag(self.name)
        if self.wanted is not None:
            key, comma, column = self.wanted.partition(",")
            if not comma or self.wanted in table.names:
                return None, table.find(self.wanted, given)
            return table.find(key, given), table.find(column, given)
        # Beside a column of text, the numbers are the values, even if some are those of items.
        if self.name in NUMBER_FLAGS and len(table.columns) == 2 and len(file.measures) == 1:
            (other,) = set(table.columns) - set(file.measures)
            if not (other.is_numeric or _has_amounts(file, other)):
                return None, file.measures[0]
        return None, None

    def _key(
        self, file: File, values: Column | None, known: Mapping[str, Any], items: Sequence[Any]
    ) -> Column | None:
        """The column that names the most items. None if the rows go by their order instead."""
        table = file.table
        matches = {column: _matches(column, known) for column in _keys(table, values)}
        first, *others = matches
        is_wide = len(table.columns) > 2  # of two columns, the first has the labels if both could
        for column in others if is_wide else ():
            if column in file.measures and matches[column] < min(len(items), len(table)):
                matches[column] = 0  # some measurements happen to be the numbers of items
        key = max(matches, key=matches.__getitem__)
        if _goes_by_order([label for label in key.labels if label is not None], items):
            return None
        if matches[key] == 0:
            raise InputError(
                f"{file.name} ({flag(self.name)}) names none of the items: column {first} has "
                f"labels such as {first.labels[-1]!r}, and FILE such as {items[0]!r}. "
                f"If another column has them, name both, as in {file.name}:LABELS,COLUMN"
            )

        def items_in(column: Column) -> list[Any]:
            return [known.get(str(label)) for label in column.labels]

        tied = [c for c in matches if matches[c] == matches[key] and not is_serial_name(c.name)]
        if is_wide and (rivals := [c for c in tied if items_in(c) != items_in(key)]):
            values = values or self._only_values(file, key)
            raise self._doubt("which column has its labels", [[c, values] for c in [key, *rivals]])
        return key

    def _only_values(self, file: File, key: Column | None) -> Column:
        """The column of values, where the option names none and only one can be meant."""
        others = [column for column in file.table.columns if column is not key]
        if len(others) > 1:
            others = [column for column in others if not is_serial_name(column.name)] or others
        if len(others) > 1 and self.name in NUMBER_FLAGS:
            others = [column for column in others if _has_amounts(file, column)] or others
        named = [c for c in others if words_of(c.name) in ([noun_of(self.name)], [self.name])]
        if len(named or others) > 1:
            matter = f"which of {listed(others)} has its {noun_of(self.name)}s"
            raise self._doubt(matter, [[column] for column in others])
        return (named or others)[0]

    def _doubt(self, matter: str, choices: list[list[Column]]) -> InputError:
        name = self.file.name
        if table_named(name) is None:  # a DataFrame, or a file that only an archive's name leads to
            return InputError(f"{name} does not say {matter}: give it two columns")
        readings = {f"it is column {c[0]}": {self.name: f"{name}:{arguments(c)}"} for c in choices}
        return AmbiguityError(f"{name} does not say {matter}", readings)


def _has_amounts(file: File, column: Column) -> bool:
    """Whether the column holds measures or prices, as opposed to ids and words."""
    if column.is_numeric:
        return column in file.measures
    try:
        return not np.isnan(file.amounts(column)).all()
    except InputError:
        return False


def _keys(table: Table, values: Column | None) -> list[Column]:
    """The columns that may hold labels. Row numbers that a program added come last."""
    columns = [column for column in table.columns if column is not values] or table.columns
    if len(table.columns) == 2:  # the only index that pandas writes for a Series is its labels
        return columns
    return sorted(columns, key=lambda column: is_serial_name(column.name))


def _matches(column: Column, known: Mapping[str, Any]) -> int:
    """How many items the column names."""
    written = {str(label) for label in column.labels if label is not None}
    return len({str(known[text]) for text in written if text in known})


def _goes_by_order(labels: list[Any], items: Sequence[Any]) -> bool:
    """Whether the items have only their positions as labels, and the rows plainly have others."""
    count = len(items)
    if len(labels) != count or list(items) != list(range(count)):
        return False
    counts_from_one = labels == list(range(1, count + 1))
    return counts_from_one or 2 * len(set(labels) & set(items)) < len(set(labels))
