"""Columns whose cells are records, as JSON and Parquet have them."""

from dataclasses import replace

from gpupro._errors import InputError
from gpupro.io._options import Options
from gpupro.io._results import listed
from gpupro.io._tables.cells import is_embedding_name
from gpupro.io._tables.table import Column, Table


def with_nested_columns(table: Table, options: Options) -> Table:
    """Open the records that hold the embeddings, or a field that the options name."""
    if not any(column.parts or column.has_many_records for column in table.columns):
        return table
    wanted = options.columns.split(",") if isinstance(options.columns, str) else options.columns
    names = {*(wanted or ()), options.label_column, options.weight_column}
    needs_embedding = not any(map(is_embedding, table.columns))
    has_numbers = any(column.is_numeric for column in table.columns if not column.parts)
    for column in table.columns:
        is_named = any(part.name in names for part in column.parts)
        lists = [part for part in column.parts if part.is_list]
        has_features = any(map(is_embedding, lists)) or (lists and not has_numbers)
        if is_named or (needs_embedding and has_features):
            table = opened(table, column)
    _refuse_lists_of_records(table)
    return table


def opened(table: Table, column: Column) -> Table:
    """The table with the fields of a column's records, such as "place.lat", in place of it."""
    first = max(other.number for other in table.columns) + 1
    parts = [replace(part, number=first + index) for index, part in enumerate(column.parts)]
    return replace(table, columns=[other for other in table.columns if other is not column] + parts)


def is_embedding(column: Column) -> bool:
    return column.is_list and (is_embedding_name(column.name or "") or not column.is_short_list)


def _refuse_lists_of_records(table: Table) -> None:
    """They are skipped like any other text, unless that leaves nothing to read."""
    nested = [column for column in table.columns if column.has_many_records]
    others = [column for column in table.columns if not column.has_many_records]
    if nested and len(others) < 2 and not any(column.is_list for column in others):
        raise lists_of_records(table, nested)


def lists_of_records(table: Table, columns: list[Column]) -> InputError:
    return InputError(
        f"{table.name}: the cells of {listed(columns)} hold lists of records: save one record a "
        f"row, as pandas.json_normalize(table[{columns[0]}].explode()) gives them"
    )
