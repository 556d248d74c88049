"""The user's own columns for the picked rows, with every cell as FILE has it."""

import csv
import math
import re
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from gpupro.cli.problem import Problem
from gpupro.cli.site_clues import coordinates
from gpupro.cli.sites import Sites
from gpupro.io._frames import Frame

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


def own_columns(problem: Problem, picks: list[int]) -> dict[str, Column]:
    """Empty unless FILE is a table with one row an item."""
    frame = problem.rows
    if frame is None:
        return {}
    measured = _measured(problem, frame)
    columns = {}
    for name in frame.rows.columns:
        cells, is_typed = frame.as_in_file(name)
        picked = cells.take(pa.array(picks, pa.int64()))
        if is_typed:
            listed = Column.of(_listed(picked)).values
            columns[name] = Column(listed, listed, picked)
        elif name in measured and frame.rows[name].dtype.kind in "iuf":
            numbers = Column.of(frame.rows[name].iloc[picks].tolist()).values
            columns[name] = Column(picked.to_pylist(), numbers)
        else:
            columns[name] = Column(picked.to_pylist(), _numbers_if_unchanged(picked.to_pylist()))
    return columns


def _measured(problem: Problem, frame: Frame) -> list[str]:
    """The columns that the objective read as numbers. In these, 1.10 is the number 1.1."""
    options = problem.options
    if options.columns is not None:
        names = frame.select(options.columns)
    elif isinstance(problem.data, Sites) and problem.data.metric != "precomputed":
        found = coordinates(frame.rows.columns)
        names = [] if found is None else found[0]
    else:
        listed = next(csv.reader([options.skip_columns or ""], skipinitialspace=True))
        skipped = [frame.find(name, "--skip-columns") for name in listed]
        names = [name for name in frame.measures if name not in skipped]
    weights = (options.weight_column or "").lower()
    return [*names, *(name for name in frame.measures if name.lower() == weights)]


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
