"""Python's lists and dicts, as JSON gives them, to tables."""

import json
from typing import Any

import pyarrow as pa

from gpupro._errors import InputError
from gpupro.io._guards import require_memory
from gpupro.io._tables.table import Column, Table

_MOST_FIELDS = 64  # records with more are maps, such as from words to counts
_MOST_DEPTH = 5


def rows_table(name: str, rows: list[list[Any]]) -> Table:
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{name}, record {number}: {len(row)} values where the first has {len(rows[0])}"
            )
    columns = [_column(i + 1, None, values) for i, values in enumerate(zip(*rows, strict=True))]
    return Table(name, columns, lambda row: f"record {row + 1}")


def records_table(name: str, records: list[dict[str, Any]]) -> Table:
    keys = dict.fromkeys(key for record in records for key in record)
    require_memory(32 * len(keys) * len(records), f"{name}: its {len(keys):,} columns")
    columns = []
    for number, key in enumerate(keys, start=1):
        values = [record.get(key) for record in records]
        column = _column(number, key, values)
        if column.is_text:
            column.parts = _fields(key, values, depth=1)
            column.has_many_records = not column.parts and any(map(_is_list_of_records, values))
        columns.append(column)
    return Table(name, columns, lambda row: f"record {row + 1}")


def _fields(name: str, values: list[Any], depth: int) -> list[Column]:
    """The innermost fields of records, or none if the values are something else."""
    # An API that can answer with many records also wraps a single one in a list.
    values = [v[0] if _is_list_of_records(v) and len(v) == 1 else v for v in values]
    if depth > _MOST_DEPTH or not all(v is None or isinstance(v, dict) for v in values):
        return []
    keys = dict.fromkeys(key for value in values for key in value or ())
    if len(keys) > _MOST_FIELDS:
        return []
    fields = []
    for key in keys:
        path, inner = f"{name}.{key}", [value.get(key) if value else None for value in values]
        fields += _fields(path, inner, depth + 1) or [_column(0, path, inner)]
    return fields


def _is_list_of_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _column(number: int, name: str | None, values: Any) -> Column:
    """Numbers, lists of numbers, or else text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {list}:
        is_flat = {type(part) for value in values for part in value or ()} <= {int, float}
        kind = pa.list_(pa.float64()) if is_flat else None
    elif kinds == {bool}:
        stored = pa.chunked_array([values])
        return Column(number, name, stored.cast(pa.uint8()), stored)
    else:
        kind = pa.int64() if kinds == {int} else pa.float64() if kinds <= {int, float} else None
    if kinds and kind is not None:
        try:
            return Column(number, name, pa.chunked_array([pa.array(values, kind)]))
        except (OverflowError, pa.ArrowInvalid):  # very long integers stay exact as text
            pass
    text = ["" if value is None else _written(value).strip() for value in values]
    return Column(number, name, pa.chunked_array([text], pa.string()))


def _written(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
