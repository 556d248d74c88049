"""A column that describes the items or the targets, as --costs and --groups name one."""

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
from gpupro.cli.loaded import Loaded
from gpupro.io._frames import Frame
from gpupro.io._results import counted

# The flags whose cells are numbers. Those of any other are text.
NUMBER_FLAGS = ("costs", "weights", "element_weights", "scores")

_OTHER_USES = ("label_column", "weight_column", "unserved")
_NOUNS = {"classes": "class", "element_weights": "weight", "fair_to": "group"}


def noun_of(name: str) -> str:
    """What one cell is called, for the flag `name`."""
    return _NOUNS.get(name, name.removesuffix("s"))


@dataclass(frozen=True)
class ItemColumn:
    """Numbers or texts, with None for an empty cell."""

    source: str  # in words, for messages
    name: str  # of the flag
    header: str | None
    cells: list[Any]
    labels: list[Any] | None = None  # the item of each cell; None if they are in the items' order

    def by_item(self, items: Sequence[Any]) -> list[list[Any]]:
        """The different cells that each item has."""
        if self.labels is None:
            if len(self.cells) != len(items):
                raise InputError(
                    f"{self.source} has {counted(len(self.cells), noun_of(self.name))} for "
                    f"{counted(len(items), self._owner)}: give one for each, or lines of a label "
                    "and a value"
                )
            return [[] if cell is None else [cell] for cell in self.cells]
        # Labels are matched as they are written, since "7" may be a number in only one file.
        found: dict[str, dict[Any, None]] = {str(item): {} for item in items}
        for label, cell in zip(self.labels, self.cells, strict=True):
            if str(label) in found and cell is not None:
                found[str(label)][cell] = None
        return [list(found[str(item)]) for item in items]

    def members(self, items: Sequence[Any]) -> dict[str, list[int]]:
        """The items of each group. An item may be in several, or in none."""
        self._refuse_mismatch(items)
        members: dict[str, list[int]] = {}
        for item, groups in enumerate(self.by_item(items)):
            for group in groups:
                members.setdefault(group, []).append(item)
        if not members:
            raise InputError(
                f"{self.source} gives no {self._owner} a {noun_of(self.name)}: name another column"
            )
        return members

    def texts(self, items: Sequence[Any]) -> list[str]:
        """The one cell of each item."""
        return self._one_each(items, allow_missing=False)

    def numbers(self, items: Sequence[Any], *, allow_missing: bool = False) -> np.ndarray:
        """The one number of each item, or NaN for one that is allowed to be missing."""
        return np.array(self._one_each(items, allow_missing=allow_missing), dtype=np.float64)

    @property
    def _owner(self) -> str:
        return "target" if self.name in ("weights", "element_weights", "fair_to") else "item"

    def _one_each(self, items: Sequence[Any], *, allow_missing: bool) -> list[Any]:
        if not allow_missing:
            self._refuse_mismatch(items)
        found, noun = self.by_item(items), noun_of(self.name)
        for item, cells in zip(items, found, strict=True):
            if len(cells) > 1 or not (cells or allow_missing):
                given = " and ".join(f"the {noun} {cell!r}" for cell in cells[:2]) or f"no {noun}"
                which = f"item {item!r}" if self._owner == "item" else repr(str(item))
                raise InputError(
                    f"{self.source} has {given} for {which}: give each {self._owner} one {noun}"
                )
        return [cells[0] if cells else None for cells in found]

    def _refuse_mismatch(self, items: Sequence[Any]) -> None:
        """Further labels are harmless, and so are unlisted items. Both at once are a mismatch."""
        if self.labels is None:
            return
        named = {str(label) for label in self.labels if label is not None}
        known = set(map(str, items))
        if (unknown := named - known) and (missing := known - named):
            raise InputError(
                f"{self.source} lacks the {self._owner} {min(missing)!r}, and lists "
                f"{min(unknown)!r}, which is no {self._owner}: write the labels as FILE does"
            )


def column_in(frame: Frame, column: str, name: str, labels: list[Any] | None) -> ItemColumn:
    """A column of a table, for the flag `name`. `labels` are those of its rows."""
    cells: list[Any]
    if name in NUMBER_FLAGS:
        cells = [None if math.isnan(cell) else cell for cell in frame.amounts(column).tolist()]
    else:
        cells = frame.texts(column)
    header = frame.header_of(column) or None
    source = f"column {header!r} of {frame.name}" if header else frame.name
    return ItemColumn(source, name, header, cells, labels)


def refuse_columns(file: str, columns: Mapping[str, str]) -> None:
    for name, wanted in columns.items():
        raise InputError(
            f"{flag(name)} {wanted}: there is no such file, and {file} is no table with a row for "
            f"each item. Give a table with each item's label and its {noun_of(name)}"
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
    listing = [frame.as_argument(name) for name in dict.fromkeys(skipped)]
    csv.writer(text := StringIO(), lineterminator="").writerow(listing)
    return file.without(*skipped), replace(options, skip_columns=text.getvalue())
