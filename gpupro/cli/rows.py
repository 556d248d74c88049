"""--rows: the picked rows with every cell as FILE has it, and what each pick does."""

import datetime
import json
import math
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import pyarrow as pa

from gpupro.cli.findings import Findings
from gpupro.cli.output import as_csv, as_json, plain
from gpupro.core.column_names import latitude_and_longitude, x_and_y
from gpupro.core.display import rounded, visible
from gpupro.core.errors import InputError, warn
from gpupro.core.geometry import DEGREES, converted, look_like_degrees
from gpupro.io._file import File
from gpupro.loading.build import Loaded
from gpupro.objectives.siting.places import Places
from gpupro.reporting.service import picks_table

_EXACT_IN_A_SHEET = 10**15  # A spreadsheet keeps 15 digits.
_WKB_POINT = struct.Struct("<BIdd")  # The byte order and the shape, both 1, precede x and y.
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # It fits in 64 bits.


@dataclass(frozen=True)
class _Cells:
    written: list[Any]  # A file of text gets these.
    values: list[Any]  # A file that tells numbers from text gets these. An empty cell is None.
    stored: pa.ChunkedArray | None = None  # These have FILE's own type, if FILE has types.

    @classmethod
    def of(cls, values: list[Any]) -> "_Cells":
        cells = [
            None if isinstance(value, float) and math.isnan(value) else value for value in values
        ]
        return cls(cells, cells)


_Rows = dict[str, _Cells]


def to_rows(findings: Findings, suffix: str) -> bytes:
    """Every rank must call this, because it evaluates the objective."""
    table = _table(findings, is_for_people=suffix in (".csv", ".xlsx"))
    if suffix == ".parquet":
        return _as_parquet(table, findings)
    if suffix == ".geojson" and findings.places is not None:
        return _as_geojson(table, findings.places, findings.selection.indices)
    if suffix == ".xlsx":
        return _as_xlsx(table)
    columns = (map(plain, column.written) for column in table.values())
    return as_csv([list(table), *zip(*columns, strict=True)])


def _table(findings: Findings, *, is_for_people: bool) -> _Rows:
    table = _own_columns(findings.problem, findings.selection.indices)
    added = _added_columns(findings, is_for_people=is_for_people)
    # `backup` holds labels, so the table needs a column in which to look them up.
    labels = list(map(str, added["label"]))
    if any(list(map(str, column.written)) == labels for column in table.values()):
        del added["label"]
    for name, values in added.items():
        while name in table:
            name = f"gpupro_{name}"
        table[name] = _Cells.of(values)
    return table


def _added_columns(findings: Findings, *, is_for_people: bool) -> dict[str, list[Any]]:
    picks, units = picks_table(findings.problem.f, findings.selection), findings.problem.f.units
    added = {name: picks[name].tolist() for name in picks}
    if units.is_distance:
        left = findings.selection.value - picks["loss"]
        added["mean_distance_if_lost"] = [units.of(value) for value in left]
    if (hardened := findings.selection.hardened) is not None:
        added["hardened"] = [item in hardened for item in findings.selection.indices]
    if is_for_people:
        for name in added.keys() - {"label", "backup", "hardened"}:
            added[name] = [plain(rounded(figure)) for figure in added[name]]
    return added


def _own_columns(problem: Loaded, picks: list[int]) -> dict[str, _Cells]:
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
            listed = _Cells.of(_listed(picked)).values
            columns[name] = _Cells(listed, listed, picked)
            continue
        values = _numbers_if_unchanged(texts := picked.to_pylist())
        if column.number in measured and not column.is_list:
            with suppress(InputError):  # Prices stay as they are written.
                numbers = file.numbers([column])[rows, 0].tolist()
                are_integers = all(map(_PLAIN_INTEGER.fullmatch, filter(None, texts)))
                values = values if are_integers else _Cells.of(numbers).values
        columns[name] = _Cells(texts, values)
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
    if pa.types.is_float32(cells.type):  # As a float64, its 0.1 would be 0.10000000149011612.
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


def _as_geojson(table: _Rows, places: Places, picks: list[int]) -> bytes:
    """One point a pick, with its row as the properties."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": point},
            "properties": {name: column.values[row] for name, column in table.items()},
        }
        for row, point in enumerate(_positions(places, picks))
    ]
    lines = ",\n".join(map(as_json, features))
    return f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'.encode()


def _positions(places: Places, picks: list[int]) -> list[list[float]]:
    """GeoJSON has the longitude first, from -180 to 180."""
    points = places.sites[picks]
    if not places.on_globe and places.system is not None:
        return list(converted(points, places.system, DEGREES).tolist())
    if not places.on_globe:
        if not look_like_degrees(places.sites):
            warn(
                "the GeoJSON has your own x and y, since FILE does not say where on Earth they "
                "are: set their coordinate system in the program that opens it"
            )
        return list(points.tolist())
    return [[east - 360 if east > 180 else east, north] for north, east in points.tolist()]


def _as_parquet(table: _Rows, findings: Findings) -> bytes:
    """It is GeoParquet if FILE is that, or in another format for maps."""
    import pyarrow.parquet as pq

    stored = pa.table({name: _for_arrow(column) for name, column in table.items()})
    file, places = findings.problem.content, findings.places
    has_rows = findings.problem.recipe.item_of_row is not None
    shapes = _shape_columns(file) if has_rows else {}
    is_map = has_rows and file.table.coordinates is not None and "geometry" not in table
    if is_map and places is not None and (places.on_globe or places.system is not None):
        points = _positions(places, findings.selection.indices)
        cells = pa.array([_WKB_POINT.pack(1, 1, *point) for point in points], pa.binary())
        stored = stored.append_column("geometry", cells)
        shapes = {"geometry": {"encoding": "WKB", "geometry_types": ["Point"]}}
    if shapes:
        geo = {"version": "1.1.0", "primary_column": next(iter(shapes)), "columns": shapes}
        stored = stored.replace_schema_metadata({"geo": json.dumps(geo)})
    content = BytesIO()
    pq.write_table(stored, content)
    return content.getvalue()


def _shape_columns(file: File) -> dict[str, dict[str, Any]]:
    """What GeoParquet says of its shapes, less what need not hold for only some of the rows."""
    return {
        column.name: {key: fact for key, fact in column.geo.items() if key != "bbox"}
        | {"geometry_types": []}
        for column in file.table.columns
        if column.name and column.geo is not None
    }


def _for_arrow(column: _Cells) -> Any:
    if column.stored is not None:
        return column.stored
    try:
        return pa.array(column.values)
    except (pa.ArrowException, OverflowError, UnicodeError):  # It may mix numbers and text.
        return pa.array([None if value is None else visible(value) for value in column.values])


def _as_xlsx(table: _Rows) -> bytes:
    from openpyxl import Workbook

    workbook = Workbook()
    for place, (name, column) in enumerate(table.items(), 1):
        for row, value in enumerate([name, *column.values], 1):
            cell = workbook.active.cell(row, place)
            if _fits_a_sheet(value):
                cell.value = value
            else:
                text = value.hex() if isinstance(value, bytes) else str(value)
                cell.value = "\n".join(map(visible, text.split("\n")))
                cell.data_type = "s"  # Otherwise a leading "=" would make it a formula.
    content = BytesIO()
    workbook.save(content)
    return content.getvalue()


def _fits_a_sheet(value: object) -> bool:
    """Whether a cell can hold `value` exactly, as something other than text."""
    if isinstance(value, int | float):
        return math.isfinite(value) and abs(value) < _EXACT_IN_A_SHEET
    return value is None or type(value) is datetime.date
