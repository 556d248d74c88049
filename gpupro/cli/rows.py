"""--rows: the picked rows with the user's own columns, and what each pick does."""

import datetime
import json
import math
import struct
from io import BytesIO
from typing import Any

import pyarrow as pa

from gpupro._checks import warn
from gpupro._display import rounded, visible
from gpupro._geometry import DEGREES, converted, look_like_degrees
from gpupro.cli.files import as_csv
from gpupro.cli.findings import Findings
from gpupro.cli.own_columns import Column, own_columns
from gpupro.cli.saved import plain
from gpupro.io._file import File
from gpupro.objectives.siting.places import Places

_EXACT_IN_A_SHEET = 10**15
_WKB_POINT = struct.Struct("<BIdd")  # the byte order and the kind of shape, both 1, then x and y

Table = dict[str, Column]


def to_rows(findings: Findings, suffix: str) -> bytes:
    """Every rank must call this, because it evaluates the objective."""
    table = _table(findings, is_for_people=suffix in (".csv", ".xlsx"))
    if suffix == ".parquet":
        return _as_parquet(table, findings)
    if suffix == ".geojson" and findings.places is not None:
        return _as_geojson(table, findings.places, findings.selection.indices)
    if suffix == ".xlsx":
        return _as_xlsx(table)
    columns = (map(_for_text, column.written) for column in table.values())
    return as_csv([list(table), *zip(*columns, strict=True)])


def _table(findings: Findings, *, is_for_people: bool) -> Table:
    table = own_columns(findings.problem, findings.selection.indices)
    added = _added_columns(findings, is_for_people=is_for_people)
    # `backup` holds labels, so the table needs a column in which to look them up.
    labels = list(map(str, added["label"]))
    if any(list(map(str, column.written)) == labels for column in table.values()):
        del added["label"]
    for name, values in added.items():
        while name in table:
            name = f"gpupro_{name}"
        table[name] = Column.of(values)
    return table


def _added_columns(findings: Findings, *, is_for_people: bool) -> dict[str, list[Any]]:
    picks, units = findings.picks_table(), findings.problem.f.units
    added = {name: picks[name].tolist() for name in picks}
    if units.is_distance:
        left = findings.selection.value - picks["loss"]
        added["mean_distance_if_lost"] = [units.of(value) for value in left]
    if is_for_people:
        for name in added.keys() - {"label", "backup"}:
            added[name] = [plain(rounded(figure)) for figure in added[name]]
    return added


def _for_text(value: Any) -> Any:
    return str(value) if isinstance(value, list | dict) else plain(value)


def _as_geojson(table: Table, places: Places, picks: list[int]) -> bytes:
    """One point a pick, with its row as the properties."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": point},
            "properties": {name: _for_json(column.values[row]) for name, column in table.items()},
        }
        for row, point in enumerate(_positions(places, picks))
    ]
    lines = ",\n".join(json.dumps(feature, allow_nan=False) for feature in features)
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


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _for_json(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_for_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else plain(value)


def _as_parquet(table: Table, findings: Findings) -> bytes:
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


def _for_arrow(column: Column) -> Any:
    if column.stored is not None:
        return column.stored
    try:
        return pa.array(column.values)
    except (pa.ArrowException, OverflowError, UnicodeError):  # such as numbers among text
        return pa.array([None if value is None else visible(value) for value in column.values])


def _as_xlsx(table: Table) -> bytes:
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
                cell.data_type = "s"  # also if it starts with "=", which would make it a formula
    content = BytesIO()
    workbook.save(content)
    return content.getvalue()


def _fits_a_sheet(value: object) -> bool:
    """Whether a cell can hold `value` exactly, as something other than text."""
    if isinstance(value, int | float):
        return math.isfinite(value) and abs(value) < _EXACT_IN_A_SHEET
    return value is None or type(value) is datetime.date
