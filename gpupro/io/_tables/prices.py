"""Amounts of money, such as $1,250.00 or 1.250 €, to plain numbers."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro._checks import warn
from gpupro._errors import InputError
from gpupro.io._tables.numbers import is_decimal_mark, table_numbers
from gpupro.io._tables.table import Column, Table, first_true

_CODES = "USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|INR|BRL|MXN|ZAR|KRW|TRY"
_CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|(?:[Kk]r|Fr|Rs|Ft)\.?|zł|Kč|[Ee]uros?|円|元)"
_BLANKS = r"[ \x{a0}\x{202f}]*"
_BEFORE = rf"^([-+]?){_CURRENCY}{_BLANKS}([-+]?[\d.,])"
_AFTER = rf"([\d-]){_BLANKS}{_CURRENCY}$"
_DECIMAL_POINT_CURRENCIES = re.compile(r"(US|CA?|AU?|NZ)?\$|[£¥₹]|USD|GBP|CAD|AUD|NZD|INR")


def table_amounts(table: Table, column: Column, decimal: str | None) -> np.ndarray:
    """One number a row, or NaN where it is missing. The cells may name a currency."""
    if column.is_list:
        raise InputError(f"{table.name} has lists in column {column}: give one number a row")
    if column.is_text and (currency := _currency(table, column)):
        cells = pc.replace_substring_regex(column.cells, _BEFORE, r"\1\2")
        cells = pc.replace_substring_regex(cells, _AFTER, r"\1")
        cells = pc.replace_substring_regex(cells, r"(\d)[.,]-$", r"\1")  # 980,- has no cents
        column = replace(column, cells=cells)
        decimal = decimal or _decimal_mark(cells, currency)
    elif column.is_text and decimal is None:
        decimal = _mark_of_bare_amounts(table, column)
    return table_numbers(table, [column], decimal, allow_missing=True)[:, 0]


def numbers_or_prices(table: Table, column: Column, decimal: str | None) -> np.ndarray:
    """As `table_amounts`, but bare numbers are read like the table's others, without a guess."""
    if column.is_text and _currency(table, column):
        return table_amounts(table, column, decimal)
    return table_numbers(table, [column], decimal, allow_missing=True)[:, 0]


def _mark_of_bare_amounts(table: Table, column: Column) -> str | None:
    """The decimal mark, where no number of the table tells it, as with 980 and 1,250."""
    for cells in (column.cells, table.written_numbers):
        if is_decimal_mark(".", cells) or is_decimal_mark(",", cells):
            return None

    def first_like(pattern: str) -> str | None:
        row = first_true(pc.match_substring_regex(column.cells, f"^{pattern}$"))
        return None if row < 0 else str(column.cells[row].as_py())

    with_comma, with_point = first_like(r"\d+,\d{3}"), first_like(r"\d+\.\d{3}")
    if with_comma and not with_point:
        mark, meaning = ".", f"{with_comma} is read as {with_comma.replace(',', '')}"
    elif with_comma or not (with_point and first_like(r"\d{3}")):
        return None
    elif with_zero := first_like(r"\d+\.\d\d0"):  # whoever writes 980 would write 1.25, not 1.250
        mark, meaning = ",", f"{with_zero} is read as {with_zero.replace('.', '')}"
    else:
        mark, meaning = ".", f"{with_point} is read with a decimal point"
    warn(
        f"in column {column} of {table.name}, {meaning}: if that is wrong, write the numbers with "
        "decimal points and without thousands marks"
    )
    return mark


def _currency(table: Table, column: Column) -> str | None:
    found = pc.struct_field(pc.extract_regex(column.cells, f"(?P<currency>{_CURRENCY})"), [0])
    currencies = pc.unique(found.drop_null()).to_pylist()
    if len(currencies) > 1:
        cause = f"it has {currencies[1]} and earlier rows {currencies[0]}: use one currency"
        raise table.fault(first_true(pc.equal(found, currencies[1])), column, cause)
    return currencies[0] if currencies else None


def _decimal_mark(cells: pa.ChunkedArray, currency: str) -> str:
    """Few prices have three decimals, so the marks of 1,250 and 1.250 € group thousands."""
    for mark in ",.":
        if is_decimal_mark(mark, cells):
            return mark
    has_points = first_true(pc.match_substring(cells, ".")) >= 0
    return "," if has_points and not _DECIMAL_POINT_CURRENCIES.fullmatch(currency) else "."
