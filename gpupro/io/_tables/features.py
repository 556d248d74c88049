"""Tables whose rows are items: tell the labels from the features, and the items from a total."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro.core.arrays import deciding_column
from gpupro.core.column_names import (
    is_class_name,
    is_embedding_name,
    is_id_name,
    is_key_name,
    is_serial_name,
    matcher,
)
from gpupro.core.display import counted, listed
from gpupro.core.errors import AmbiguityError, InputError, Readings
from gpupro.io._catalog import Options
from gpupro.io._results import Array
from gpupro.io._tables.cells import as_labels, is_number, is_whole
from gpupro.io._tables.heading import apply_row_counts, are_named_alike
from gpupro.io._tables.numbers import table_amounts, table_numbers
from gpupro.io._tables.table import (
    Column,
    Table,
    arguments,
    parts_of,
    refuse_lists_of_records,
    refuse_rounded_ids,
)

_COORDINATE_NAME = re.compile(r"(?i)[a-z]|.*\d")  # such as x or pixel0
_is_name = matcher(r"(?i:(.*[ _.])?(name|nm|nom|nombre|nome|naam)(_?\d+)?)|.*(Name|\dNM)")
_WITH_UNIT = re.compile(r"\d[\d.,]*( [^\W\d]{1,7}|k?m|mins?|kg|°[CF]?|(?=:))(?::\d\d)?")
_TOTAL = re.compile(r"(?i)(grand )?(totals?|totale|totaal|sum|summe|(ins)?gesamt|合计|合計):?")
# A total may be off by this share, since a sheet adds up its cells before they are rounded.
_ROUNDING = 0.01
# In a few rows, whole numbers often all differ, rise or look like classes by chance.
_SOME_ROWS = 8
_TOO_MANY_FOR_CHANCE = 20
# A column of classes has few values, each of which comes in several rows.
_MOST_CLASSES = 100
_FEWEST_IN_A_CLASS = 5
# So many columns like v0 and v1, and such a share of all, make the other numbers stand out.
_SHORTEST_EMBEDDING = 8
_LEAST_NUMBERED_SHARE = 0.75
# A column with different words in a smaller share of the rows names groups, and not items.
_LEAST_DISTINCT = 0.8
# Longer text is a description.
_LONGEST_NAME = 60


def names_in(table: Table, code: Column, *, of_places: bool) -> Column | None:
    """If the rows go by a column of codes, another that has names for them.

    A column of names is known by its header. In a table `of_places`, short words also tell.
    """
    has_digits = not _is_name(code.name) and all(re.fullmatch(r"\S*\d\S*", c) for c in code.sample)
    if not (code.is_numeric or is_id_name(code.title) or has_digits):
        return None
    others = (c for c in table.columns if not (c is code or c.is_numeric or c.parts))
    least = _LEAST_DISTINCT * len(table)
    texts = [c for c in others if not is_class_name(c.name) and c.distinct_count >= least]
    named = (column for column in texts if _is_name(column.name))
    return next(chain(named, filter(_has_short_words, texts if of_places else ())), None)


def _has_short_words(column: Column) -> bool:
    words = [cell for cell in column.sample if re.fullmatch(r"[^\d@:=]+", cell)]
    return 2 * len(words) > len(column.sample) and max(map(len, column.sample)) <= _LONGEST_NAME


def names_by_code(column: Column, codes: list[Any]) -> dict[str, str] | None:
    """None if a name would then stand for two rows.

    A name that repeats has its code in brackets, and a code stands in for a missing name.
    """
    names = list(map(str, as_labels(column.cells.to_pylist())))
    counts, found = Counter(names), {}
    for name, code in zip(names, map(str, codes), strict=True):
        found[code] = code if not name else name if counts[name] == 1 else f"{name} ({code})"
    labels = {label for label in found.values() if found.get(label, label) == label}
    return found if len(labels) == len(codes) else None


def table_features(table: Table, options: Options, *, as_vectors: bool) -> Array:
    """The rows of numbers. `as_vectors` says that each column must be a feature like the others."""
    if table.header_in_doubt and len(table) == 1:
        raise InputError(f"{table.name} has a header but no rows of data")
    table = item_rows(table, options)
    if table.shard_starts and options.label_column is None:
        _refuse_repeated_ids(table)
    label = label_column(table, options)
    is_chosen = options.columns is not None
    chosen = table.select(options.columns or "") if is_chosen else _default_features(table, label)
    values = table_numbers(table, chosen, options.decimal)
    labels = None if label is None else row_labels(table, label, options)
    notes = [f"features from {'columns' if len(chosen) > 1 else 'column'} {listed(chosen)}"]
    notes += [] if label is None else [f"labels from column {label}"]
    notes += table.note_skipped([*chosen, label]) + table.notes
    if any(column.is_list for column in chosen):
        return Array(values, labels, notes=notes)

    odd = _beside_an_embedding(chosen) if as_vectors else []
    if as_vectors and (deciding := deciding_column(values)) is not None:
        notes.append(f"column {(column := chosen[deciding])} has nearly all the variance")
        # The first of some principal components may well have that, and has siblings.
        stands_out = column.is_whole and not all(other.is_whole for other in chosen)
        if len(table) >= _SOME_ROWS and (stands_out or [column] in _by_pattern(chosen).values()):
            odd.append(column)
    if not options.as_is:
        if not is_chosen:
            refuse_units(table, label)
            _ask_about_odd_features(table, chosen, odd, label, options)
        _refuse_sums(table, values)
    return Array(values, labels, notes=notes, column_names=[c.name or "" for c in chosen])


def _refuse_repeated_ids(table: Table) -> None:
    """Shards that overlap, or that each count from 0, would give picks that cannot be looked up."""
    first_shard = slice(table.shard_starts[1])
    named = [column for column in table.columns if column.name and is_id_name(column.name)]
    ids = [c for c in named if str(c.name).lower() == "id" or c.take(first_shard).is_distinct]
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


def ends_in_total(table: Table) -> bool:
    """Whether the last row has a word such as "Total", which may still be an item's name."""
    words = (column.cells[-1].as_py() for column in table.columns if column.is_text)
    return len(table) > 1 and any(map(_TOTAL.fullmatch, words))


def without_totals(table: Table, columns: list[Column], decimal: str | None) -> Table:
    """The table without its last row, if all that this row has in `columns` are their sums."""
    values = np.full((len(table), len(columns)), np.nan)
    for place, column in enumerate(columns):
        with suppress(InputError):  # it is reported later, if that column is used
            values[:, place] = table_amounts(table, column, decimal)
    is_sum = np.isclose(np.nansum(values[:-1], axis=0), values[-1], rtol=_ROUNDING)
    if not (is_sum.any() and (is_sum | np.isnan(values[-1])).all()):
        return table
    table.note("skipped the last row, which holds totals")
    return table.take(slice(-1))


def _refuse_sums(table: Table, values: np.ndarray) -> None:
    """Totals under any other name, in the first row or the last, would be the oddest item."""
    if len(values) < _SOME_ROWS or values.shape[1] < 2:
        return
    half = values.sum(axis=0, dtype=np.float64) / 2
    for row in (len(values) - 1, 0):
        if half.all() and np.allclose(values[row], half, rtol=_ROUNDING / 2):
            raise InputError(
                f"{table.name}, {table.locate(row)}: its numbers are the totals of the other rows: "
                "delete that row, or pass --as-is if it is an item"
            )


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
    if _is_name(name) or (is_class_name(name) and column.is_whole):
        return True
    fractions = (is_number(cell) and not is_whole(cell) for cell in column.sample)
    return is_key_name(name) and 2 * sum(fractions) <= len(column.sample)


def refuse_units(table: Table, label: Column | None) -> None:
    """A column of cells such as "12 min" or "0:45" would be skipped as text."""
    for column in table.columns:
        if column is label or column.is_numeric:
            continue
        found = [_WITH_UNIT.fullmatch(cell) for cell in column.sample if cell]
        if all(found) and len({match[1] for match in found if match}) == 1:
            cell = next(filter(None, column.sample))
            raise InputError(
                f"{table.name} has {cell!r} in column {column}: write plain numbers without a "
                "unit, or leave it out with --skip-columns"
            )


def _default_features(table: Table, label: Column | None) -> list[Column]:
    found = [column for column in measures(table) if column is not label]
    if not found:
        refuse_lists_of_records(table)
        raise InputError(
            f"{table.name} has no columns of numbers besides ids: check --delimiter and --format, "
            "or name the features with --columns"
        )
    lists = [column for column in found if column.is_list]
    embeddings = [column for column in lists if is_embedding_name(column.name or "")] or lists
    if not lists or len(found) == 1:
        return found
    if len(embeddings) == 1 and embeddings[0].is_embedding:
        return embeddings  # other numbers, such as a count of tokens, are on another scale
    readings: Readings = {f"the lists in {c}": {"columns": c.argument} for c in embeddings}
    if others := [column for column in found if not column.is_list]:
        readings[f"the numbers in {listed(others)}"] = {"columns": arguments(others)}
    raise AmbiguityError(f"{table.name} may have its features in {listed(found)}", readings)


def _ask_about_odd_features(
    table: Table, features: list[Column], odd: list[Column], label: Column | None, options: Options
) -> None:
    """An id, a class or a count would decide the picks, or distort them. Some are `odd` already."""
    first, whole = features[0], [column for column in features if column.is_whole]
    are_few_whole = 2 * len(whole) <= len(features)
    ids = [column for column in whole if _may_be_id(table, column, stands_out=are_few_whole)]
    if are_few_whole and len(features) > 2 and len(table) >= _TOO_MANY_FOR_CHANCE:
        odd = odd + [end for end in (first, features[-1]) if _may_be_class(end)]
    odd = [column for column in features if column in odd or column in ids]
    if not 0 < len(odd) < len(features):
        return
    readings: Readings = {}
    if label is None and first in ids:
        readings[f"column {first} names the items"] = {"label_column": first.argument}
    if odd != [first] or not readings:
        readings |= leaving_out(odd, options)
    readings["all the numbers are features"] = {"as_is": True}
    which = f"in {table.name}, {counted(len(odd), 'column')} ({listed(odd)})"
    raise AmbiguityError(f"{which} may hold ids, classes or counts, and not features", readings)


def leaving_out(columns: list[Column], options: Options) -> Readings:
    skipped = [*map(str, parts_of(options.skip_columns)), arguments(columns)]
    return {f"leave out {listed(columns)}": {"skip_columns": ",".join(skipped)}}


def _may_be_id(table: Table, column: Column, *, stands_out: bool) -> bool:
    """`stands_out` says that most other features have fractions."""
    if len(table) < 3 or not (all(column.sample) and column.is_distinct):
        return False
    steps, is_first = np.diff(np.array(column.sample, float)), column is table.columns[0]
    if stands_out and len(table) >= _SOME_ROWS:
        return True
    if _COORDINATE_NAME.fullmatch(column.name or ""):
        return False
    rises = (steps > 0).all() and len(table) >= _TOO_MANY_FOR_CHANCE
    counts_up = (steps == 1).all() and (is_first or len(table) >= _SOME_ROWS)
    return bool(counts_up or (is_first and (stands_out or rises)))


def _may_be_class(column: Column) -> bool:
    """Without a header, a few small integers at either end of fractions are mostly a class."""
    if column.name not in (None, "y", "Y") or not column.is_whole:
        return False
    count, most = column.distinct_count, min(_MOST_CLASSES, len(column.cells) // _FEWEST_IN_A_CLASS)
    return 1 < count <= most and all(abs(float(cell)) <= count for cell in column.sample)


def numbered_alike(columns: list[Column]) -> list[Column]:
    """The most columns whose names differ only in their numbers, as emb_0 and emb_1 do."""
    return max(_by_pattern(columns).values(), key=len)


def _by_pattern(columns: list[Column]) -> dict[str, list[Column]]:
    found: dict[str, list[Column]] = {}
    for column in columns:
        found.setdefault(re.sub(r"\d+", "0", column.title), []).append(column)
    return found


def _beside_an_embedding(features: list[Column]) -> list[Column]:
    numbered = numbered_alike(features)
    is_named_so = len(numbered) > 1 and is_embedding_name(numbered[0].name or "")
    is_long = len(numbered) >= max(_SHORTEST_EMBEDDING, _LEAST_NUMBERED_SHARE * len(features))
    return list(set(features) - set(numbered)) if is_named_so or is_long else []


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
        is_text = column.is_category or not column.is_numeric
        is_name = is_text and not is_class_name(column.name or "")
        if is_exact or (is_name and 2 * column.distinct_count > len(table)):
            ranks[column] = (is_serial, not is_exact, not _names_rows(column))
    return min(ranks, key=ranks.__getitem__, default=None)


def row_labels(table: Table, column: Column, options: Options) -> list[Any]:
    """One label a row, all different. A column that the user named must have those already."""
    is_chosen = options.label_column is not None
    if not options.as_is:
        refuse_rounded_ids(table.name, column)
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
    cause = f"{labels[row]!r} is also the label on {table.locate(first_rows[row])}"
    raise table.fault(row, column, f"{cause}; drop one, or choose another --label-column")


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
