"""Tables whose rows are vectors: tell the labels from the features."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro._errors import InputError
from gpupro.io._content import Array
from gpupro.io._options import Options
from gpupro.io._results import counted, listed
from gpupro.io._tables.cells import (
    as_labels,
    is_class_name,
    is_embedding_name,
    is_id_name,
    is_label_name,
    is_number,
    is_serial_name,
    is_whole,
)
from gpupro.io._tables.counts import apply_row_counts
from gpupro.io._tables.id_headers import are_named_alike
from gpupro.io._tables.nested import lists_of_records
from gpupro.io._tables.numbers import table_numbers
from gpupro.io._tables.table import Column, Table
from gpupro.io._tables.totals import ends_in_total, without_totals

_COORDINATE_NAME = re.compile(r"(?i)[a-z]|.*\d")  # such as x or pixel0
_NAME = re.compile(r"(?i:(.*[ _])?name)|.*[a-z]Name")
_TOO_MANY_FOR_CHANCE = 20  # rows
_MOST_CLASSES = 100
_FEWEST_IN_A_CLASS = 5  # rows, on average


def table_features(table: Table, options: Options) -> Array:
    if table.header_in_doubt and len(table) == 1:
        raise InputError(f"{table.name} has a header but no rows of data")
    table = item_rows(table, options)
    if table.shard_starts and options.label_column is None:
        _refuse_repeated_ids(table)
    label = label_column(table, options)
    if options.columns is not None:
        chosen = table.select(options.columns)
    else:
        chosen = _default_features(table, label)
    values = table_numbers(table, chosen, options.decimal)
    labels = None if label is None else row_labels(table, label, options)
    notes = [f"features from {'columns' if len(chosen) > 1 else 'column'} {listed(chosen)}"]
    notes += [] if label is None else [f"labels from column {label}"]
    notes += table.note_skipped([*chosen, label]) + table.notes
    names = None if any(column.is_list for column in chosen) else list(map(str, chosen))
    return Array(values, labels, notes=notes, column_names=names)


def _refuse_repeated_ids(table: Table) -> None:
    """Shards that overlap, or that each count from 0, would give picks that cannot be looked up."""
    first_shard = slice(*table.shard_starts[:2]) if table.shard_starts[1:] else slice(None)
    named = [column for column in table.columns if column.name and is_id_name(column.name)]
    ids = [c for c in named if str(c.name).lower() == "id" or c.rows(first_shard).is_distinct]
    ids = [column for column in ids if not column.is_list and column.first_missing < 0]
    if ids and not any(column.is_distinct for column in ids):
        row_labels(table, ids[0], Options(label_column=ids[0].number))  # it names the two rows


def item_rows(table: Table, options: Options) -> Table:
    """The rows that are items: all but a first line of counts and a last line of totals."""
    table = apply_row_counts(table, options)
    if not ends_in_total(table):
        return table
    columns = measures(table) if options.columns is None else table.select(options.columns)
    return without_totals(table, columns, options.decimal)


def measures(table: Table) -> list[Column]:
    """The columns of numbers that are neither ids nor classes."""
    starts_with_ids = are_named_alike(table.columns[0].sample, table.names[1:])
    columns = table.columns[1:] if starts_with_ids else table.columns
    return [column for column in columns if column.is_numeric and not _names_rows(column)]


def _names_rows(column: Column) -> bool:
    """Whether the header calls this column an id, a name or a class, and it can be one."""
    name = column.name
    if column.is_category or name is None or column.is_list:
        return column.is_category
    if _NAME.fullmatch(name) or (is_class_name(name) and column.is_whole):
        return True
    if not (is_id_name(name) or is_label_name(name)):
        return False
    fractions = sum(is_number(cell) and not is_whole(cell) for cell in column.sample)
    return 2 * fractions <= len(column.sample)


def _default_features(table: Table, label: Column | None) -> list[Column]:
    found = [column for column in measures(table) if column is not label]
    if not found and (nested := [column for column in table.columns if column.has_many_records]):
        raise lists_of_records(table, nested)
    if not found:
        raise InputError(
            f"{table.name} has no columns of numbers besides ids: check --delimiter and --format, "
            "or name the features with --columns"
        )
    if lists := [column for column in found if column.is_list]:
        named = [column for column in lists if is_embedding_name(column.name or "")]
        if len(embeddings := named or lists) > 1:
            raise InputError(
                f"{table.name} has lists of numbers in the columns {listed(embeddings)}: "
                "choose among them with --columns"
            )
        if named or len(found) == 1 or not lists[0].is_short_list:
            return embeddings  # other numbers, such as a count of tokens, are on another scale
        raise InputError(
            f"{table.name}: the features may be the lists in column {lists[0]}, or other columns "
            f"of numbers: choose among {listed(found)} with --columns"
        )
    _refuse_likely_id(table, found, has_labels=label is not None)
    _refuse_likely_class(table, found)
    return found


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


def _refuse_likely_class(table: Table, features: list[Column]) -> None:
    """Without a header, a few small integers at either end of fractions are mostly a class."""
    if len(features) < 3 or len(table) < _TOO_MANY_FOR_CHANCE:
        return
    for end, rest in ((features[-1], features[:-1]), (features[0], features[1:])):
        if end.name not in (None, "y", "Y") or not (end.is_whole and all(end.sample)):
            continue
        classes = pc.unique(end.cells)
        is_few = 1 < len(classes) <= min(_MOST_CLASSES, len(table) // _FEWEST_IN_A_CLASS)
        is_small = all(abs(float(cell)) <= len(classes) for cell in end.sample)
        if is_few and is_small and 2 * sum(column.is_whole for column in rest) < len(rest):
            raise InputError(
                f"{table.name}: column {end} may be a class or a feature: list the features with "
                f"--columns, such as --columns {rest[0].number}-{rest[-1].number}"
            )


def label_column(table: Table, options: Options) -> Column | None:
    """The column that names the rows.

    By preference that is a named id, then text, then names of which some are repeated or missing,
    then the serial numbers that a program added.
    """
    if options.label_column is not None:
        return table.find(options.label_column, "--label-column")
    taken = {*measures(table), *(() if options.columns is None else table.select(options.columns))}
    ranks = {}
    for column in table.columns:
        if column in taken or column.is_list:
            continue
        is_serial = column.is_numeric and is_serial_name(column.name or "")
        is_exact = column.is_distinct and column.first_missing < 0
        is_name = (column.is_category or not column.is_numeric) and not is_class_name(
            column.name or ""
        )
        if is_exact or (is_name and 2 * len(pc.unique(column.cells)) > len(table)):
            ranks[column] = (is_serial, not is_exact, not _names_rows(column))
    return min(ranks, key=ranks.__getitem__, default=None)


def row_labels(table: Table, column: Column, options: Options) -> list[Any]:
    """One label a row, all different. A column that the user named must have those already."""
    is_chosen = options.label_column is not None
    if column.is_text and not is_chosen:
        cells = pc.if_else(pc.equal(column.cells, ""), pa.scalar("unnamed"), column.cells)
        column = replace(column, cells=cells)
    distinct, (codes,) = table.labels([column])
    labels = [distinct[code] for code in codes]
    if len(distinct) == len(table):
        return labels
    if not is_chosen:
        repeated = int((np.bincount(codes) > 1).sum())
        table.note(f"numbered the rows of {counted(repeated, 'repeated name')} to tell them apart")
        return _told_apart(list(map(str, labels)))
    first_rows = np.unique(codes, return_index=True)[1][codes]
    row = int((first_rows != np.arange(len(table))).argmax())
    raise table.fault(
        row,
        column,
        f"{labels[row]!r} is also the label on {table.locate(first_rows[row])}; "
        "drop one, or choose a --label-column that tells the items apart",
    )


def _told_apart(names: list[str]) -> list[str]:
    counts = Counter(names)
    numbered: Counter[str] = Counter()
    labels = []
    for name in names:
        label = name
        while counts[name] > 1 and label in counts:
            numbered[name] += 1
            label = f"{name} ({numbered[name]})"
        labels.append(label)
    return labels
