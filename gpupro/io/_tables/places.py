"""Tables with a place in one cell: shapes, a latitude with its longitude, or a record of both."""

import re
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro.core import geometry
from gpupro.core.column_names import is_latitude_first, latitude_and_longitude, matcher, x_and_y
from gpupro.core.display import counted, listed
from gpupro.io._tables.cells import is_missing
from gpupro.io._tables.table import Column, Coordinates, Table, columns_of

_SRID = re.compile(r"(?i)SRID=(\d+);\s*")
_KINDS = "(MULTI)?(POINT|POLYGON|LINESTRING)|GEOMETRYCOLLECTION"
_WKT = re.compile(rf"(?i)(SRID=\d+;\s*)?({_KINDS})\s*[ZM]*\s*(\(|EMPTY)")
_HEX_WKB = re.compile(r"(?i)010[1-7]0000[0-9a-f]{34}")  # as PostGIS writes shapes
_GEOJSON = re.compile(r'\{(?=.*"coordinates")(?=.*"type": ?"(Multi)?(Point|Polygon|LineString)")')
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_PAIR = rf"^[(\[]?\s*(?P<first>{_NUMBER})\s*[,; ]\s*(?P<second>{_NUMBER})\s*[)\]]?$"
_is_shapes_name = matcher(r"(?i)(the_|wkb_)?geom(etry)?|wk[tb]|shape")


def place_column(table: Table, *, is_expected: bool) -> Column | None:
    """The column with each row's whole place, unless the table has columns of coordinates.

    Two numbers in a cell may be anything, so their name must say it, unless a place `is_expected`.
    """
    if table.coordinates or latitude_and_longitude(table.names):
        return None
    stated = [column for column in table.columns if column.geo is not None]
    if stated or x_and_y(table.names):
        return next(iter(stated), None)
    shapes = [column for column in table.columns if _holds_shapes(column)]
    shapes.sort(key=lambda column: not _is_shapes_name(column.name))
    records = [c for c in table.columns if latitude_and_longitude(part.name for part in c.parts)]
    pairs = [
        column
        for column in table.columns
        if column.is_list or not column.is_numeric  # 216,6 is one number
        if (is_expected or _is_named_as_place(column)) and _all_match(column, re.compile(_PAIR))
    ]
    if len(pairs) > 1:  # such as the start and the end of a trip
        pairs = []
    return next(iter(shapes + records + pairs), None)


def with_coordinates(table: Table, column: Column) -> Table:
    """The table with two columns of coordinates in place of its `place_column`."""
    if column.geo is None and not _holds_shapes(column):
        return table.opened(column) if column.parts else _with_pairs(table, column)
    return with_shapes(replace(table, notes=[*table.notes, f"places from column {column}"]), column)


def with_shapes(table: Table, column: Column) -> Table:
    return _with_points(table, column, *shape_points(table.name, *_shapes(table, column)))


def shape_points(name: str, shapes: Any, given: Any) -> tuple[np.ndarray, Coordinates, list[str]]:
    """(x, y) of shapely's shapes in the coordinate system `given`, if any, and notes on them."""
    import shapely

    larger = int((shapely.get_type_id(shapes) > shapely.GeometryType.POINT).sum())
    notes = [f"took the centroids of {counted(larger, 'shape')}"] if larger else []
    system = None if given is None else geometry.coordinate_system(given, name)
    if system is None or system.name.lower().startswith("undefined"):  # GeoPackage's word for none
        in_degrees = geometry.could_be_degrees(shapely.get_coordinates(shapes))
        points = geometry.centres(shapes, in_degrees=in_degrees)
        if in_degrees:
            return points, Coordinates("longitude", "latitude", True, in_doubt="degrees"), notes
        return points, Coordinates("x", "y", False), notes
    points = geometry.centres(shapes, in_degrees=system.is_geographic)
    if system.is_geographic:
        degrees = geometry.converted(points, system, geometry.DEGREES)
        return degrees, Coordinates("longitude", "latitude", True), notes
    notes.append(f"its coordinates are those of {system.name}, so they are named x and y")
    return points, Coordinates("x", "y", False, system), notes


def _with_points(
    table: Table, place: Column, points: np.ndarray, where: Coordinates, notes: list[str]
) -> Table:
    """Two columns replace `place`, and any that have the same names."""
    axes = {where.x: points[:, 0], where.y: points[:, 1]}
    if replaced := [c for c in table.columns if c is not place and c.title.lower() in axes]:
        notes = [*notes, f"the points replace the columns {listed(replaced)}"]
    parts = columns_of([axes[name] for name in where.names], where.names)
    columns = [column for column in table.opened(place, parts).columns if column not in replaced]
    return replace(table, columns=columns, coordinates=where, notes=table.notes + notes)


def _is_named_as_place(column: Column) -> bool:
    is_listed = column.sample[0].startswith("[")  # as a projection of embeddings may be
    words = "geo|gps|location" if is_listed else "geo|gps|location|[ck]oord|position"
    return is_latitude_first(column.title) is not None or bool(re.search(words, column.title, re.I))


def _all_match(column: Column, pattern: re.Pattern[str]) -> bool:
    if not (column.is_text or (column.is_list and column.is_short_list)):
        return False
    filled = [cell for cell in column.sample if not is_missing(cell)]
    return bool(filled) and all(map(pattern.match, filled))


def _is_binary(column: Column) -> bool:
    return getattr(column.stored, "type", None) in (pa.binary(), pa.large_binary())


def _holds_shapes(column: Column) -> bool:
    if _is_binary(column):
        return _is_shapes_name(column.name)
    return column.is_text and any(_all_match(column, mark) for mark in (_WKT, _HEX_WKB, _GEOJSON))


def _shapes(table: Table, column: Column) -> tuple[Any, Any]:
    """The column as shapely's shapes, and the coordinate system that it names, if any."""
    reason = f"{table.name} has shapes in column {column}"
    shapely = geometry.geo_library("shapely", reason)
    stated = None if column.geo is None else column.geo.get("crs", geometry.DEGREES)
    if column.geo is not None and not _is_binary(column):  # GeoArrow's nested lists
        extension = {"ARROW:extension:name": f"geoarrow.{column.geo['encoding']}"}
        schema = pa.schema([pa.field("geometry", column.stored.type, metadata=extension)])
        frames = geometry.geo_library("geopandas", reason).GeoDataFrame
        return frames.from_arrow(pa.table([column.stored], schema)).geometry.to_numpy(), stated
    cells = (column.stored if _is_binary(column) else column.cells).to_pylist()
    cells = [None if isinstance(cell, str) and is_missing(cell) else cell for cell in cells]
    codes = set()
    if _all_match(column, _WKT):
        codes = {int(found[1]) for cell in cells if cell and (found := _SRID.match(cell))}
        cells, parse = [cell and _SRID.sub("", cell) for cell in cells], shapely.from_wkt
    elif _all_match(column, _GEOJSON):
        parse = shapely.from_geojson
    else:
        parse = shapely.from_wkb
    shapes = parse(np.array(cells, dtype=object), on_invalid="ignore")
    for row, (cell, shape) in enumerate(zip(cells, shapes, strict=True)):
        if cell is not None and shape is None:
            raise table.fault(row, column, f"{cell[:40]!r} is no valid shape, or is cut short")
    codes = {code for code in codes | set(shapely.get_srid(shapes).tolist()) if code > 0}
    if len(codes) > 1:
        cause = f"the shapes have the SRIDs {listed(sorted(codes))}: convert them to one"
        raise table.fault(0, column, cause)
    return shapes, stated or (f"EPSG:{codes.pop()}" if codes else None)


def _with_pairs(table: Table, column: Column) -> Table:
    """Two numbers in a cell become the columns NAME.1 and NAME.2."""
    cells = column.cells
    if not column.is_text:
        cells = pc.binary_join(cells.cast(pa.list_(pa.string())), ",").fill_null("")
    found = pc.extract_regex(cells, _PAIR)
    pairs = np.column_stack([axis.cast(pa.float64()).to_numpy() for axis in found.flatten()])
    for row in np.flatnonzero(np.isnan(pairs[:, 0])).tolist():
        if not is_missing(cell := cells[row].as_py()):
            raise table.fault(row, column, f"{cell[:40]!r} is not two coordinates")

    may_be_x_y, may_be_y_x = (geometry.could_be_degrees(p) for p in (pairs, pairs[:, ::-1]))
    is_y_first = is_latitude_first(column.name or "")
    in_doubt: Literal["order"] | None = None
    if is_y_first is None and may_be_x_y and may_be_y_x:
        # People write the latitude first, and programs that follow GeoJSON list the longitude.
        is_y_first, in_doubt = not any(c.startswith("[") for c in column.sample), "order"
    elif is_y_first is None:
        is_y_first = may_be_y_x
    order = slice(None, None, -1 if is_y_first else 1)
    x, y = [f"{column.name or column.number}.{part}" for part in (1, 2)][order]
    where = Coordinates(x, y, may_be_x_y or may_be_y_x, in_doubt=in_doubt)
    return _with_points(table, column, pairs[:, order], where, [])
