"""Names to show in place of codes, where a table has both."""

import re
from collections import Counter
from typing import Any, NamedTuple

import pyarrow.compute as pc

from gpupro.io._options import Options
from gpupro.io._tables.cells import as_labels, is_class_name, is_id_name
from gpupro.io._tables.features import item_rows, label_column, row_labels
from gpupro.io._tables.table import Column, Table

_NAME_HEADER = re.compile(r"(?i:(.*[ _.])?(name|nm|nom|nombre|nome|naam)(_?\d+)?)|.*(Name|\dNM)")
_LEAST_DISTINCT = 0.8  # of the rows. A column with fewer names is about groups of items
_LONGEST_NAME = 60


class Names(NamedTuple):
    column: str
    labels: list[Any]  # one a row, all different
    by_code: dict[str, Any]


def names_in(table: Table, options: Options, *, of_places: bool) -> Names | None:
    """None unless the rows go by codes, and another column has names for them.

    A column of names is known by its header. In a table `of_places`, short words also tell.
    """
    if options.label_column is not None or table.header_in_doubt:
        return None
    table = item_rows(table, options)
    code_column = label_column(table, options)
    if code_column is None or not _has_codes(code_column):
        return None
    texts = [c for c in table.columns if c is not code_column and _tells_rows_apart(c)]
    found = [column for column in texts if _NAME_HEADER.fullmatch(column.name or "")]
    if of_places:
        found += filter(_has_short_words, texts)
    if not found:
        return None
    codes = row_labels(table, code_column, options)
    labels = _told_apart(as_labels(found[0].cells.to_pylist()), codes)
    by_code = dict(zip(map(str, codes), labels, strict=True))
    is_ambiguous = any(by_code.get(label, label) != label for label in labels)
    if is_ambiguous or len(set(labels)) < len(labels):
        return None
    return Names(str(found[0]), labels, by_code)


def _has_codes(column: Column) -> bool:
    if column.is_numeric or is_id_name(column.name or ""):
        return True
    is_named = _NAME_HEADER.fullmatch(column.name or "") is not None
    return not is_named and all(re.fullmatch(r"\S*\d\S*", cell) for cell in column.sample)


def _tells_rows_apart(column: Column) -> bool:
    if column.is_numeric or column.parts or is_class_name(column.name or ""):
        return False
    return len(pc.unique(column.cells)) >= _LEAST_DISTINCT * len(column.cells)


def _has_short_words(column: Column) -> bool:
    cells = column.sample
    words = [cell for cell in cells if re.fullmatch(r"[^\d@:=]+", cell)]
    return 2 * len(words) > len(cells) and max(map(len, cells)) <= _LONGEST_NAME


def _told_apart(names: list[Any], codes: list[Any]) -> list[str]:
    """A name that repeats has its code in brackets, and a code stands in for a missing name."""
    counts = Counter(names)
    labels = []
    for name, code in zip(names, codes, strict=True):
        if name == "":
            labels.append(str(code))
        else:
            labels.append(str(name) if counts[name] == 1 else f"{name} ({code})")
    return labels
