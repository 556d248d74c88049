"""--rows: the picked rows with the user's own columns, and what each pick does."""

from io import BytesIO
from typing import Any

import pandas as pd

from gpupro._display import visible
from gpupro.cli.files import as_csv
from gpupro.cli.findings import Findings
from gpupro.cli.saved import plain

_EXACT_IN_A_SHEET = 10**15


def to_rows(findings: Findings, suffix: str) -> bytes:
    """Every rank must call this, because it evaluates the objective."""
    table = _table(findings)
    if suffix == ".parquet":
        return _as_parquet(table)
    cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    rows = [list(table.columns), *([_cell(value) for value in row] for row in cells)]
    return as_csv(rows) if suffix == ".csv" else _as_xlsx(rows)


def _table(findings: Findings) -> pd.DataFrame:
    own, added = findings.problem.rows, findings.picks_table()
    if own is None:
        return added
    table = own.iloc[findings.selection.indices].reset_index(drop=True)
    # `backup` holds labels, so the table needs a column in which to look them up.
    labels = list(map(str, added["label"]))
    has_labels = any(list(map(str, table[name])) == labels for name in table)
    for name in added.columns[has_labels:]:
        free = name
        while free in table:
            free = f"gpupro_{free}"
        table[free] = added[name]
    return table


def _cell(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return str(value) if isinstance(value, list | dict) else plain(value)


def _as_parquet(table: pd.DataFrame) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def column(values: pd.Series) -> Any:
        try:
            return pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, UnicodeError):  # such as numbers among text
            return pa.array([None if value is None else visible(value) for value in values])

    pq.write_table(pa.table({name: column(table[name]) for name in table}), content := BytesIO())
    return content.getvalue()


def _as_xlsx(rows: list[list[Any]]) -> bytes:
    from openpyxl import Workbook

    workbook = Workbook()
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values, 1):
            cell = workbook.active.cell(row, column)
            if isinstance(value, str) or (value is not None and abs(value) >= _EXACT_IN_A_SHEET):
                cell.value = "\n".join(map(visible, str(value).split("\n")))
                cell.data_type = "s"  # also if it starts with "=", which would make it a formula
            else:
                cell.value = value
    workbook.save(content := BytesIO())
    return content.getvalue()
