"""Tables whose rows are vectors: tell the labels from the features."""

import re
from itertools import pairwise
from typing import Any

import numpy as np

from gpupro._errors import InputError
from gpupro.io._cells import as_labels, is_id_name, is_label_name, is_number, is_whole
from gpupro.io._options import Options
from gpupro.io._results import listed
from gpupro.io._table import Column, Table

_COORDINATE_NAME = re.compile(r"(?i)[a-z]|.*\d")  # such as x or pixel0
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
_TOO_MANY_FOR_CHANCE = 20


def table_features(
    table: Table, options: Options
) -> tuple[np.ndarray, list[Any] | None, list[str]]:
    """The values, the labels if there are any, and notes for the summary."""
    if table.header_in_doubt and len(table) == 1:
        raise InputError(f"{table.name} has a header but no rows of data")
    chosen = None if options.columns is None else table.select(options.columns)
    if options.label_column is not None:
        label: Column | None = table.find(options.label_column, "--label-column")
    else:
        taken = set(chosen or ())
        label = _label_column([column for column in table.columns if column not in taken])
    if chosen is None:
        chosen = [column for column in table.columns if column is not label and _is_feature(column)]
        if not chosen:
            raise InputError(
                f"{table.name} has no columns of numbers besides ids: check --delimiter, "
                "or name the features with --columns"
            )
        _refuse_likely_id(table, chosen, has_labels=label is not None)

    values = table.numbers(chosen, options.decimal)
    labels = None if label is None else _row_labels(table, label)
    notes = [f"features from column{'s' * (len(chosen) > 1)} {listed(chosen)}"]
    notes += [] if label is None else [f"labels from column {label}"]
    notes += table.note_skipped([*chosen, label]) + table.notes
    is_total = labels is not None and len(labels) > 1 and _TOTAL.fullmatch(str(labels[-1]))
    if labels and is_total and np.allclose(values[:-1].sum(axis=0), values[-1], rtol=0.01):
        return values[:-1], labels[:-1], [*notes, "skipped the last row, which holds totals"]
    return values, labels, notes


def _names_items(column: Column) -> bool:
    """Whether the header calls this column an id, a name or a class, and it can be one."""
    if column.name is None or not (is_id_name(column.name) or is_label_name(column.name)):
        return False
    fractions = sum(is_number(cell) and not is_whole(cell) for cell in column.sample)
    return not column.is_list and 2 * fractions <= len(column.sample)


def _is_feature(column: Column) -> bool:
    return column.is_numeric and not _names_items(column)


def _label_column(columns: list[Column]) -> Column | None:
    """A column that tells all rows apart: by preference a named id, then text, then an index."""
    candidates = [
        column
        for column in columns
        if not _is_feature(column) and column.is_distinct and all(column.sample)
    ]
    return min(
        candidates,
        key=lambda column: (column.name == "" and column.is_numeric, not _names_items(column)),
        default=None,
    )


def _refuse_likely_id(table: Table, features: list[Column], *, has_labels: bool) -> None:
    first, *rest = features
    if not rest or len(table) < 3 or _COORDINATE_NAME.fullmatch(first.name or ""):
        return
    if not (first.is_whole and all(first.sample) and first.is_distinct):
        return
    steps = {b - a for a, b in pairwise(map(int, as_labels(first.sample)))}
    among_fractions = not any(column.is_whole for column in rest[:10])
    rises = min(steps) > 0 and len(table) >= _TOO_MANY_FOR_CHANCE
    stands_out = first is table.columns[0] and not has_labels and (among_fractions or rises)
    if steps == {1} or stands_out:
        raise InputError(
            f"{table.name}: column {first} may be an id or a feature: pass --label-column "
            f"{first.number} if it is an id, or list the features with --columns, such as "
            f"--columns {first.number}-{rest[-1].number}"
        )


def _row_labels(table: Table, column: Column) -> list[Any]:
    distinct, (codes,) = table.labels([column])
    if len(distinct) < len(table):
        first_rows = np.unique(codes, return_index=True)[1][codes]
        row = int((first_rows != np.arange(len(table))).argmax())
        raise table.fault(
            row,
            column,
            f"{distinct[codes[row]]!r} is also the label on {table.locate(first_rows[row])}; "
            "choose a --label-column that tells the items apart",
        )
    return [distinct[code] for code in codes]
