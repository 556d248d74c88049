"""A last row of totals, as spreadsheets have."""

import re
from dataclasses import replace

import numpy as np

from gpupro._errors import InputError
from gpupro.io._tables.prices import numbers_or_prices
from gpupro.io._tables.table import Column, Table

_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
_ROUNDING = 0.01  # relative; a sheet adds up its cells before they are rounded


def ends_in_total(table: Table) -> bool:
    """Whether the last row has a word such as "Total", which may still be an item's name."""
    words = (column.cells[-1].as_py() for column in table.columns if column.is_text)
    return len(table) > 1 and any(map(_TOTAL.fullmatch, words))


def without_totals(table: Table, columns: list[Column], decimal: str | None) -> Table:
    """The table without its last row, if all that this row has in `columns` are their sums."""
    blocks = [_numbers(table, column, decimal) for column in columns]
    if not blocks:
        return table
    values = np.column_stack(blocks)
    is_sum = np.isclose(np.nansum(values[:-1], axis=0), values[-1], rtol=_ROUNDING)
    if not (is_sum.any() and (is_sum | np.isnan(values[-1])).all()):
        return table
    table.note("skipped the last row, which holds totals")
    return replace(table, columns=[column.rows(slice(-1)) for column in table.columns])


def _numbers(table: Table, column: Column, decimal: str | None) -> np.ndarray:
    try:
        return numbers_or_prices(table, column, decimal)
    except InputError:  # reported later, if that column is used
        return np.full(len(table), np.nan)
