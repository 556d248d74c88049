"""TABLE or TABLE:COLUMN: the one way in which --weights, --costs, --groups and others read one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpupro._checks import warn
from gpupro._column_names import words_of
from gpupro._errors import InputError
from gpupro.cli.flags import flag
from gpupro.cli.item_columns import NUMBER_FLAGS, ItemColumn, column_in, noun_of
from gpupro.cli.loaded import Loaded, load
from gpupro.cli.usage import table_named
from gpupro.io._content import Array
from gpupro.io._frames import Frame
from gpupro.io._results import listed
from gpupro.io._tables.cells import is_serial_name
from gpupro.io._tables.table import table_from_array

Aliases = Mapping[str, Any]  # from another name of an item, such as its code, to its label


def read_table(text: str, name: str) -> "SecondTable":
    """`text` is the value of the flag `name`."""
    path, wanted = table_named(text) or (text, None)
    file = load(path)
    content = file.content
    if isinstance(content, Array) and isinstance(content.values, np.ndarray):
        array = content.values.reshape(len(content.values), -1)
        file = replace(file, content=table_from_array(file.name, array, content.notes))
    if not file.is_table:
        raise InputError(f"{flag(name)} needs a table, and {file.name} is none")
    return SecondTable(file, wanted, name)


@dataclass(frozen=True)
class SecondTable:
    """Labels in whichever column matches the items, or else one column in the items' order."""

    file: Loaded
    wanted: str | None  # COLUMN, or LABELS,COLUMN
    name: str  # of the flag

    def column(self, items: Sequence[Any], aliases: Aliases | None = None) -> ItemColumn:
        """The values, each with the label of its item."""
        known = _by_text(items, aliases)
        frame = self._frame(known, len(items))
        key, column = self._named_columns(frame)
        if len(frame.names) == 1:
            return column_in(frame, frame.names[0], self.name, None)
        if key is None:
            key = self._key(frame, column, known, items)
        column = column or self._only_values(frame, key)
        if key is None:
            warn(
                f"no column of {frame.name} has the labels 0 to {len(items) - 1}, so its rows are "
                f"taken in their order ({flag(self.name)}): add such a column if that is wrong"
            )
            return column_in(frame, column, self.name, None)
        labels = [known.get(str(label), label) for label in frame.labels_in(key)]
        return column_in(frame, column, self.name, labels)

    def labels(self, items: Sequence[Any]) -> list[Any]:
        """The items that a table lists, where it gives them no values."""
        known = _by_text(items, None)
        frame = self._frame(known, None)
        if self.wanted is None:
            key = max(_keys(frame, None), key=lambda name: _matches(frame, name, known))
        else:
            key = frame.find(self.wanted, flag(self.name))
        found = [label for label in frame.labels_in(key) if label is not None]
        for label in found:
            if str(label) not in known:
                raise InputError(
                    f"{frame.name} lists {label!r} ({flag(self.name)}), which FILE lacks: "
                    f"its labels are such as {items[0]!r}"
                )
        return [known[str(label)] for label in found]

    def share_named(self, items: Sequence[Any], aliases: Aliases) -> float:
        """The share of `items` that has a row here. Without labels, the number of rows tells."""
        known = _by_text(items, aliases)
        frame = self._frame(known, len(items))
        if len(frame.names) == 1:
            return float(len(frame.rows) == len(items))
        key, column = self._named_columns(frame)
        if column is None and len(frame.measures) == 1:
            column = frame.measures[0]
        keys = _keys(frame, column) if key is None else [key]
        return max(_matches(frame, name, known) for name in keys) / len(items)

    def _frame(self, known: Aliases, count: int | None) -> Frame:
        """Where all is text, only the items tell a header from a row. There are `count` items."""
        table = self.file.table
        if not table.header_in_doubt:
            return self.file.frame
        if len(table.columns) == 1 and count is not None:
            is_row = len(table) == count
        else:
            is_row = any(cell in known for cell in table.first_row)
        return replace(self.file, content=replace(table, header_in_doubt=not is_row)).frame

    def _named_columns(self, frame: Frame) -> tuple[str | None, str | None]:
        """The columns of the labels and of the values, as far as the flag names them."""
        if self.wanted is None:
            return None, self._only_numbers(frame)
        key, comma, column = self.wanted.partition(",")
        if not comma or self.wanted in frame.names:
            return None, frame.find(self.wanted, flag(self.name))
        return frame.find(key, flag(self.name)), frame.find(column, flag(self.name))

    def _only_numbers(self, frame: Frame) -> str | None:
        """Beside a column of text, these are the values, even if some are the numbers of items."""
        if self.name not in NUMBER_FLAGS or len(frame.names) != 2 or len(frame.measures) != 1:
            return None
        (numbers,) = frame.measures
        (other,) = set(frame.names) - {numbers}
        is_text = frame.rows[other].dtype.kind not in "biuf" and not frame.has_amounts(other)
        return numbers if is_text else None

    def _key(
        self, frame: Frame, column: str | None, known: Aliases, items: Sequence[Any]
    ) -> str | None:
        """The column that names the most items. None if the rows go by their order instead."""
        matches = {name: _matches(frame, name, known) for name in _keys(frame, column)}
        for name in list(matches)[1:]:
            if matches[name] < len(items) and _matches_by_chance(frame, name, known):
                matches[name] = 0
        key = max(matches, key=matches.__getitem__)
        found = [label for label in frame.labels_in(key) if label is not None]
        if _goes_by_order(found, items):
            return None
        if matches[key] == 0:
            first = next(iter(matches))
            raise InputError(
                f"{frame.name} ({flag(self.name)}) names none of the items: column {first!r} has "
                f"labels such as {frame.labels_in(first)[-1]!r}, and FILE such as {items[0]!r}. "
                f"If another column has them, name both, as in {frame.name}:LABELS,COLUMN"
            )
        # Of two columns the first has the labels, even if the values could be labels too.
        if len(frame.names) > 2:
            self._note_rivals(frame, key, matches, known)
        return key

    def _note_rivals(self, frame: Frame, key: str, matches: dict[str, int], known: Aliases) -> None:
        def items_in(name: str) -> list[Any]:
            return [known.get(str(label)) for label in frame.labels_in(name)]

        for name, count in matches.items():
            is_rival = count == matches[key] and not is_serial_name(frame.header_of(name))
            if is_rival and items_in(name) != items_in(key):
                warn(
                    f"{frame.name} could have its labels in column {key!r} or {name!r}, and the "
                    f"first is taken: {flag(self.name)} {frame.name}:LABELS,COLUMN names both"
                )
                return

    def _only_values(self, frame: Frame, key: str | None) -> str:
        """The column of values, where the flag names none and only one can be meant."""
        others = [name for name in frame.names if name != key]
        if len(others) > 1:
            others = [name for name in others if not is_serial_name(frame.header_of(name))]
        if len(others) > 1 and self.name in NUMBER_FLAGS:
            others = [name for name in others if frame.has_amounts(name)]
        if len(others) > 1:
            spellings = ([noun_of(self.name)], [self.name])
            others = [name for name in others if words_of(name) in spellings]
        if len(others) != 1:
            raise InputError(
                f"{frame.name} has the columns {listed(map(repr, frame.names), 12)}: name the one "
                f"to use, as in {flag(self.name)} {frame.name}:COLUMN, or give two columns"
            )
        return others[0]


def _by_text(items: Sequence[Any], aliases: Aliases | None) -> dict[str, Any]:
    """Labels are matched as they are written, since "7" may be a number in only one file."""
    return {**(aliases or {}), **{str(item): item for item in items}}


def _keys(frame: Frame, values: str | None) -> list[str]:
    """The columns that may hold labels. Row numbers that a program added come last."""
    names = [name for name in frame.names if name != values] or frame.names
    if len(frame.names) == 2:  # the only index that pandas writes for a Series is its labels
        return names
    return sorted(names, key=lambda name: is_serial_name(frame.header_of(name)))


def _matches(frame: Frame, name: str, known: Aliases) -> int:
    """How many items the column names."""
    written = {str(label) for label in frame.labels_in(name) if label is not None}
    return len({str(known[text]) for text in written if text in known})


def _matches_by_chance(frame: Frame, name: str, known: Aliases) -> bool:
    """Whether the column has measurements, of which some happen to be the numbers of items."""
    if name not in frame.measures or len(frame.names) == 2:
        return False
    return _matches(frame, name, known) < len(frame.rows)


def _goes_by_order(labels: list[Any], items: Sequence[Any]) -> bool:
    """Whether the items have only their positions as labels, and the rows plainly have others."""
    count = len(items)
    if len(labels) != count or list(items) != list(range(count)):
        return False
    counts_from_one = labels == list(range(1, count + 1))
    return counts_from_one or 2 * len(set(labels) & set(items)) < len(set(labels))
