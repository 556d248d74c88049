"""The user's own columns for the picked rows, with every cell as FILE has it."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from gpupro._column_names import latitude_and_longitude, x_and_y
from gpupro._errors import InputError
from gpupro.loading.build import Loaded

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # it fits in 64 bits


@dataclass(frozen=True)
class Column:
    written: list[Any]  # for a file of text
    values: list[Any]  # for a file that tells numbers from text, with None for an empty cell
    stored: pa.ChunkedArray | None = None  # in FILE's own type, if FILE has types

    @classmethod
    def of(cls, values: list[Any]) -> "Column":
        cells = [None if _is_nan(value) else value for value in values]
        return cls(cells, cells)


def own_columns(problem: Loaded, picks: list[int]) -> dict[str, Column]:
    """Empty unless FILE is a table with one row an item."""
    file, items = problem.content, problem.recipe.item_of_row
    row_of = {item: row for row, item in enumerate(items or ())}
    if items is None or len(row_of) < len(items):
        return {}
    rows = [row_of[problem.f.labels[pick]] for pick in picks]
    measured, columns = _measured(problem), {}
    for column in file.table.columns:
        name = column.name or f"column {column.number}"
        while name in columns:
            name += f" (column {column.number})"
        cells = column.cells if column.stored is None else column.stored
        picked = cells.take(pa.array(rows, pa.int64()))
        if column.stored is not None or not column.is_text:
            listed = Column.of(_listed(picked)).values
            columns[name] = Column(listed, listed, picked)
            continue
        values = _numbers_if_unchanged(texts := picked.to_pylist())
        if column.number in measured and not column.is_list:
            with suppress(InputError):  # of prices, which stay as they are written
                numbers = file.numbers([column])[rows, 0].tolist()
                are_integers = all(map(_PLAIN_INTEGER.fullmatch, filter(None, texts)))
                values = values if are_integers else Column.of(numbers).values
        columns[name] = Column(texts, values)
    return columns


def _measured(problem: Loaded) -> set[int]:
    """The columns that the objective read as numbers. In these, 1.10 is the number 1.1."""
    options = problem.options
    file = problem.content.under(skip_columns=options.skip_columns)
    columns = [column for column in file.measures if column not in file.skipped]
    if options.objective == "siting" and options.metric != "precomputed":
        axes = latitude_and_longitude(file.names) or x_and_y(file.names) or ()
        columns = [column for column in columns if column.name in axes]
    with suppress(InputError):  # --columns may name the parts of a position
        columns = file.chosen or columns
    weights = [c for c in file.measures if c.argument.lower() == str(options.weight_column).lower()]
    return {column.number for column in (*columns, *weights)}


def _listed(cells: pa.ChunkedArray) -> list[Any]:
    if pa.types.is_float32(cells.type):  # as a float64, its 0.1 would be 0.10000000149011612
        cells = cells.cast(pa.string()).cast(pa.float64())
    return list(cells.to_pylist())


def _numbers_if_unchanged(texts: list[str]) -> list[Any]:
    """Numbers if each would be written as it is now, and else the texts: +4912 and 1.10 stay."""
    numbers = [_number_written_as(text) for text in texts]
    if all(number is not None for number, text in zip(numbers, texts, strict=True) if text):
        return numbers
    return [text or None for text in texts]


def _number_written_as(text: str) -> int | float | None:
    if _PLAIN_INTEGER.fullmatch(text):
        return int(text)
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) and repr(number) == text else None


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)
