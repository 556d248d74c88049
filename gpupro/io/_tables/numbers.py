"""Columns of a table to numbers, whatever their decimal marks, thousands marks and currency."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro.core.errors import AmbiguityError, InputError
from gpupro.io._source import require_memory
from gpupro.io._tables.cells import MISSING, SAMPLE_ROWS
from gpupro.io._tables.table import Column, Table, first_true, joined

# For each decimal mark: the marks that may group thousands, and a number that uses them.
_SPACES = r"'\x{2019} \x{a0}\x{2009}\x{202f}"
_GROUPING = {".": f"[,{_SPACES}]", ",": f"[.{_SPACES}]"}
_GROUPED = {
    mark: rf"^[-+]?[1-9](\d{{0,2}}({group}\d{{3}})+|\d?(,\d\d)+,\d{{3}})([{mark}]\d*)?$"
    for mark, group in _GROUPING.items()  # the second form is India's: 12,34,567
}
_PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_MARK_NOTES = {",": "read commas as decimal marks", r"\.": "read points as thousands marks"}

_CODES = "USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|INR|BRL|MXN|ZAR|KRW|TRY"
_CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|(?:[Kk]r|Fr|Rs|Ft)\.?|zł|Kč|[Ee]uros?|円|元)"
_BLANKS = r"[ \x{a0}\x{202f}]*"
_BEFORE = rf"^([-+]?){_CURRENCY}{_BLANKS}([-+]?[\d.,])"
_AFTER = rf"([\d-]){_BLANKS}{_CURRENCY}$"
_DECIMAL_POINT_CURRENCIES = re.compile(r"(US|CA?|AU?|NZ)?\$|[£¥₹]|USD|GBP|CAD|AUD|NZD|INR")

Fault = Callable[[int, str], InputError]


def _find(cells: pa.ChunkedArray, pattern: str) -> int:
    """The first cell in which the pattern is found, or -1."""
    return first_true(pc.match_substring_regex(cells, pattern))


def table_numbers(
    table: Table, columns: list[Column], decimal: str | None, *, allow_missing: bool = False
) -> np.ndarray:
    """The columns as an array of shape [rows, dimensions].

    Every value is finite, unless ``allow_missing`` lets a missing one be NaN.
    """
    require_memory(24 * len(table) * len(columns), f"{table.name}: its numbers")
    text = [column for column in columns if column.is_text and not column.is_list]
    parsed = _parse_columns(table, text, decimal, allow_missing)
    blocks = []
    for column in columns:
        if column.is_list:
            block = _list_values(table, column)
        else:  # nulls become NaN
            block = parsed[column] if column.is_text else np.asarray(column.cells.to_numpy())
        block = block.reshape(len(table), -1)
        finite = np.isfinite(block.min(axis=1)) & np.isfinite(block.max(axis=1))
        if not (allow_missing or finite.all()):
            raise table.fault(int(finite.argmin()), column, "a value is missing or infinite")
        blocks.append(block)
    if len(columns) == 1 and columns[0].as_array is not None:
        return blocks[0]  # joined shards may be too large to copy
    return np.concatenate(blocks, axis=1)


def table_amounts(table: Table, column: Column, decimal: str | None) -> np.ndarray:
    """One number a row, or NaN where it is missing. The cells may be prices, as in $1,250.00."""
    if column.is_list:
        raise InputError(f"{table.name} has lists in column {column}: give one number a row")
    if column.is_text and (currency := _currency(table, column)):
        cells = pc.replace_substring_regex(column.cells, _BEFORE, r"\1\2")
        cells = pc.replace_substring_regex(cells, _AFTER, r"\1")
        cells = pc.replace_substring_regex(cells, r"(\d)[.,]-$", r"\1")  # 980,- has no cents
        column = replace(column, cells=cells)
        # Few prices have three decimals, so the marks of $1,250 and 1.250 € group thousands.
        points_group = _find(cells, r"\.") >= 0 and not _DECIMAL_POINT_CURRENCIES.fullmatch(
            currency
        )
        decimal = decimal or ("," if points_group else ".")
    return table_numbers(table, [column], decimal, allow_missing=True)[:, 0]


def _currency(table: Table, column: Column) -> str | None:
    found = pc.struct_field(pc.extract_regex(column.cells, f"(?P<currency>{_CURRENCY})"), [0])
    currencies = pc.unique(found.drop_null()).to_pylist()
    if len(currencies) > 1:
        cause = f"it has {currencies[1]} and earlier rows {currencies[0]}: use one currency"
        raise table.fault(first_true(pc.equal(found, currencies[1])), column, cause)
    return currencies[0] if currencies else None


def _list_values(table: Table, column: Column) -> np.ndarray:
    """A column of lists, or of text such as "[0.1, 0.2]" or NumPy's "[0.1 0.2]"."""
    if column.as_array is not None:
        return column.as_array
    lists = column.cells
    if column.is_text:
        inner = pc.replace_substring_regex(lists, r"^(array|tensor)\(|\].*$", "")
        if first_true(pc.match_substring(inner, "np.")) >= 0:  # a list of NumPy's scalars
            inner = pc.replace_substring_regex(inner, r"np\.\w+\(|\)", "")
        inner = pc.utf8_trim(pc.replace_substring_regex(inner, "[,;'\"]", " "), "[](){} \n")
        if (row := first_true(pc.match_substring(inner, "..."))) >= 0:
            cause = "the list was saved with '...' for most of its numbers: save it with .tolist()"
            raise table.fault(row, column, cause)
        lists = pc.ascii_split_whitespace(inner)
        lists = pc.if_else(pc.equal(inner, ""), None, lists)
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    faulty = (lengths != lengths[0]) | (lengths == 0)
    if faulty.any():
        row = int(faulty.argmax())
        cause = "the list is empty or of another length"
        if row:
            cause += f": {lengths[row]:,} numbers, against {lengths[0]:,} on {table.locate(0)}"
        raise table.fault(row, column, cause)
    cells = pc.list_flatten(lists)
    values = _to_floats(cells) if column.is_text else np.asarray(cells.to_numpy())
    if values is None:
        index = _first_not_number(cells)
        cause = f"{cells[index].as_py()[:40]!r} in the list is not a number"
        raise table.fault(index // int(lengths[0]), column, cause)
    return values


def _parse_columns(
    table: Table, columns: list[Column], decimal: str | None, allow_missing: bool
) -> dict[Column, np.ndarray]:
    if not columns:
        return {}
    written = cells = joined(column.cells for column in columns)

    def fault(index: int, cause: str) -> InputError:
        column, row = divmod(index, len(table))
        cell = written[index].as_py()
        cause = "a value is missing" if not cell else f"{cell[:40]!r} {cause}"
        return table.fault(row, columns[column], cause)

    if allow_missing:
        cells = pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(MISSING)), None, cells)
    values = _to_floats(cells)
    # All points may be as in 51.859, though the first cells mostly show that they are not.
    may_group = not _is_decimal_mark(".", cells[:SAMPLE_ROWS]) and _find(cells, r"\.") >= 0
    if values is None or (may_group and not _is_decimal_mark(".", cells)):
        cells = pc.replace_substring(cells, "\u2212", "-")
        mark = _decimal_mark(table, cells, decimal, fault)
        ungrouped = pc.replace_substring_regex(cells, _GROUPING[mark], "")
        cells = pc.if_else(pc.match_substring_regex(cells, _GROUPED[mark]), ungrouped, cells)
        if mark == "," and (index := _find(cells, r"\.")) >= 0:
            raise fault(index, "has a decimal point, but other numbers have a decimal comma")
        cells = pc.replace_substring(cells, mark, ".")
        if (values := _to_floats(cells)) is None:
            cause = "is not a number: correct it, or choose other --columns"
            raise fault(_first_not_number(cells), cause)
        for pattern, note in _MARK_NOTES.items() if mark == "," else ():
            if _find(written, pattern) >= 0:
                table.note(note)
    return dict(zip(columns, values.reshape(len(columns), -1), strict=True))


def _decimal_mark(table: Table, cells: pa.ChunkedArray, decimal: str | None, fault: Fault) -> str:
    """The mark that these cells prove, or else the user's, or else that of the other numbers."""
    if mark := next((mark for mark in ",." if _is_decimal_mark(mark, cells)), decimal):
        return mark
    others = table.written_numbers
    proved = {mark for mark in ",." if _is_decimal_mark(mark, others)}
    for mark, other in (",.", ".,"):  # no number has two decimal marks
        for found in (cells, others):
            repeats = pc.match_substring_regex(found, rf"[{other}]\d+[{other}]")
            if first_true(pc.and_(repeats, pc.match_substring_regex(found, _GROUPED[mark]))) >= 0:
                proved.add(mark)
    if len(proved) == 1:
        return proved.pop()
    # Semicolons come with decimal commas, and whoever writes 980 would write 1.25, not 1.250.
    has_bare_hundreds = _find(cells, r"^\d{3}$") >= 0 and _find(cells, r"\.\d\d0$") >= 0
    may_group = table.delimiter == ";" or has_bare_hundreds
    if (index := _find(cells, r"\d[.,]\d" if may_group else r"\d,\d")) < 0:
        return "."
    cell = cells[index].as_py()
    mark, other = ",." if "," in cell else ".,"
    readings = {
        f"{cell} is {cell.replace(mark, '')}": {"decimal": other},
        f"{cell} has three decimals": {"decimal": mark},
    }
    raise AmbiguityError(str(fault(index, "may have a thousands mark or a decimal mark")), readings)


def _is_decimal_mark(mark: str, cells: pa.ChunkedArray) -> bool:
    """Whether some number has the mark once, where it cannot be grouping thousands."""
    uses_mark = pc.match_substring_regex(cells, rf"^[^{mark}]*[{mark}]\d[^{mark}]*$")
    may_group = pc.match_substring_regex(cells, _GROUPED["." if mark == "," else ","])
    return first_true(pc.and_not(uses_mark, may_group)) >= 0


def _to_floats(cells: pa.ChunkedArray) -> np.ndarray | None:
    try:
        return np.asarray(cells.cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        return None


def _first_not_number(cells: pa.ChunkedArray) -> int:
    return first_true(pc.invert(pc.match_substring_regex(cells, _PLAIN_NUMBER)))
