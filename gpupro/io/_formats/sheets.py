"""Tables that a library reads: Excel workbooks, Parquet files, and the layers of maps."""

import json
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpupro.core.errors import AmbiguityError, InputError
from gpupro.core.geometry import DEGREES, geo_library
from gpupro.io._catalog import FORMATS, Options
from gpupro.io._source import (
    ENCODINGS,
    MEMORY_PER_TEXT_BYTE,
    Source,
    choose_key,
    choose_member,
    require_memory,
    shapefiles_among,
)
from gpupro.io._tables.cells import SAMPLE_ROWS
from gpupro.io._tables.heading import Row, find_heading
from gpupro.io._tables.places import with_shapes
from gpupro.io._tables.table import Column, Table

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_KML_START = rb"(?s)(\s|<!--.*?-->)*+<(\w+:)?kml[\s>]"
_KML_DISPLAY = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")


def read_workbook(source: Source, options: Options) -> Table:
    """The sheet named by ``key``, or else the only one that holds a table."""
    import openpyxl

    with source.open() as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        wanted = (sheet for sheet in book.worksheets if options.key in (None, sheet.title))
        sheets = {sheet.title: _filled_rows(sheet) for sheet in wanted}
    filled = [title for title, rows in sheets.items() if rows]
    tables = [t for t in filled if sum(sum(map(bool, row)) > 1 for row in sheets[t].values()) > 1]
    title = choose_key(source.name, "sheet", options.key, book.sheetnames, tables or filled)
    if not (rows := list(sheets[title].values())):
        raise InputError(f"{source.name} has no rows of data")
    width, margin = max(map(len, rows)), min(row.index(next(filter(None, row))) for row in rows)
    require_memory(32 * width * len(rows), f"{source.name}: its cells")
    rows = [row[margin:] + [""] * (width - len(row)) for row in rows]
    heading = find_heading(source.name, rows[:SAMPLE_ROWS], options.header)
    body = zip(*rows[heading.start :], strict=True)
    table = heading.table(source.name, body, "row", list(sheets[title]).__getitem__)
    for column in table.columns:
        column.number += margin
    if len(filled) > 1:
        table.notes.insert(0, f"read only the sheet {title!r}")
    return table


def _filled_rows(sheet: Any) -> dict[int, Row]:
    """The rows that are not empty, by their number."""
    sheet.reset_dimensions()  # some writers state a wrong size
    rows = {}
    for number, values in enumerate(sheet.values, start=1):
        row = ["" if value is None else str(value).strip() for value in values]
        while row and not row[-1]:
            row.pop()
        if row:
            rows[number] = row
    return rows


def read_parquet(source: Source, options: Options) -> Table:
    """The columns of a Parquet file. A column of lists, such as embeddings, stays one column."""
    import pyarrow.parquet as pq

    with source.open() as file:
        parquet = pq.ParquetFile(file)
        groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
        chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
        size = sum(8 * chunk.num_values + chunk.total_uncompressed_size for chunk in chunks)
        require_memory(2 * size, f"{source.name}: its columns")
        stored = parquet.read(use_threads=False)
    table = arrow_table(source.name, stored)
    kinds = {leaf.path: json.loads(leaf.logical_type.to_json()) for leaf in parquet.schema}
    for column in table.columns:
        kind = kinds.get(column.name, {})
        if column.geo is None and kind.get("Type") in ("Geometry", "Geography"):
            column.geo = {"crs": _named_system(kind.get("crs"), parquet.metadata.metadata)}
    return table


def _named_system(crs: Any, metadata: dict[bytes, bytes]) -> Any:
    """The coordinate system of Parquet's own types for shapes, as pyproj takes it."""
    if isinstance(crs, str) and crs.startswith("projjson:"):
        return metadata[crs.removeprefix("projjson:").encode()].decode()
    return re.sub("^srid:", "EPSG:", crs) if isinstance(crs, str) else crs or DEGREES


def arrow_table(name: str, stored: pa.Table) -> Table:
    geo = json.loads((stored.schema.metadata or {}).get(b"geo", "{}"))
    columns = []
    for index, title in enumerate(stored.column_names):
        cells, extension = stored[index], stored.field(index).metadata or {}
        title = "" if title.startswith("__index_level_") else title
        column = Column(index + 1, title, _simplify(cells), cells)
        if title == geo.get("primary_column"):
            column.geo = geo["columns"][title]
        elif extension.get(b"ARROW:extension:name") == b"geoarrow.wkb":
            about = extension.get(b"ARROW:extension:metadata") or "{}"
            column.geo = {"crs": None} | json.loads(about)
        elif pa.types.is_struct(cells.type):
            column.parts = _fields(title, cells)
        column.has_many_records = _is_list(cells.type) and pa.types.is_struct(cells.type.value_type)
        columns.append(column)
    return Table(name, columns)


def frame_table(name: str, frame: Any) -> Table:
    """A DataFrame as its Parquet file would be read, but with its index first."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    has_shapes = hasattr(frame, "to_wkb")
    columns = list((frame.to_wkb() if has_shapes else frame).items())
    if any(frame.index.names) or frame.index.tolist() != list(range(len(frame))):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns[:0] = [(level.name or "", level) for level in levels]
    arrays = []
    for _, cells in columns:
        try:
            arrays.append(pa.array(cells, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # such as numbers among text
            arrays.append(pa.array(cells.astype("string")))
    table = arrow_table(name, pa.table(arrays, [str(title) for title, _ in columns]))
    if has_shapes:
        table.find(frame.geometry.name, "its shapes").geo = {"crs": frame.crs}
    return table


def _fields(name: str, cells: pa.ChunkedArray) -> list[Column]:
    """The innermost fields of records."""
    if not pa.types.is_struct(cells.type):
        return [Column(0, name, _simplify(cells), cells)]
    inner = zip(cells.type, cells.flatten(), strict=True)
    return [part for field, values in inner for part in _fields(f"{name}.{field.name}", values)]


def _simplify(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers, lists of numbers, or text. What is none of these becomes an empty column."""
    kind = cells.type
    if _is_number(kind):
        return cells.cast(pa.float32()) if pa.types.is_float16(kind) else cells
    if pa.types.is_boolean(kind):
        return cells.cast(pa.uint8())
    if pa.types.is_decimal(kind) and kind.scale > 0:
        return cells.cast(pa.float64())
    if _is_list(kind) and _is_number(kind.value_type):
        return cells.cast(pa.list_(kind.value_type))
    try:
        return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.chunked_array([pa.repeat("", len(cells))])


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def read_layer(source: Source, options: Options) -> Table:
    """The layer named by ``key``, or else the only one with shapes."""
    pyogrio = geo_library("pyogrio", f"{source.name} is a {source.title}")
    require_memory(MEMORY_PER_TEXT_BYTE * source.size, f"{source.name}: its shapes")
    # GDAL goes by the content, and some of its other formats point to further files or addresses.
    if source.format == "kml" and not re.match(_KML_START, source.xml()):
        raise InputError(f"{source.name} is no KML file, which starts with <kml>")
    with _on_disk(source, options.key) as path:
        if source.format == "shapefile":
            about, stored = _read_shapefile(source.name, pyogrio, path, options.encoding)
        else:
            layers = [str(layer) for layer, shapes in pyogrio.list_layers(path) if shapes]
            if not layers:
                raise InputError(f"{source.name} has no layer with shapes: save the table as CSV")
            layer = choose_key(source.name, "layer", options.key, layers, layers)
            about, stored = pyogrio.read_arrow(path, layer=layer)
    if source.format == "kml":
        filled = (name for name in stored.schema.names if stored[name].null_count < len(stored))
        stored = stored.select([name for name in filled if name not in _KML_DISPLAY])
    table = arrow_table(source.name, stored)
    shapes = table.find(about["geometry_name"] or "wkb_geometry", "its shapes")
    shapes.geo = {"crs": about["crs"]}
    return with_shapes(replace(table, locate=lambda row: f"feature {row + 1}"), shapes)


@contextmanager
def _on_disk(source: Source, key: str | None) -> Iterator[Path]:
    """GDAL needs a path with the usual suffix, and the other parts of a shapefile beside it."""
    suffix = FORMATS[source.format].suffixes
    if isinstance(source.content, Path) and source.suffix == suffix:
        yield source.content.absolute()
        return
    with tempfile.TemporaryDirectory() as folder, source.open() as file:
        path = Path(folder, f"layer{suffix}")
        if file.read(2) == b"PK":
            members = (archive := zipfile.ZipFile(file)).namelist()
            stem = choose_member(source.name, shapefiles_among(members), key).rpartition(".")[0]
            for member in members:
                if (part := member.removeprefix(stem).lower()) in _SHAPEFILE_PARTS:
                    path.with_suffix(part).write_bytes(archive.read(member))
        else:
            path.write_bytes(source.xml() if source.format == "kml" else source.read())
        yield path


def _read_shapefile(name: str, pyogrio: Any, path: Path, encoding: str | None) -> tuple[Any, Any]:
    def has(suffix: str) -> bool:
        return path.with_suffix(suffix).exists() or path.with_suffix(suffix.upper()).exists()

    for suffix in filterfalse(has, (".shx", ".dbf")):
        raise InputError(
            f"{name} is a shapefile without its {suffix} file: keep the .shp, .shx, .dbf and "
            ".prj files in one folder, or in one zip file"
        )
    try:
        about, stored = pyogrio.read_arrow(path, encoding=encoding)
        stored.validate(full=True)
    except (UnicodeDecodeError, pa.ArrowInvalid):
        tried = "in the encoding that its .cpg file names"
        tried = encoding or (tried if has(".cpg") else "UTF-8, and no .cpg file names its encoding")
        raise AmbiguityError(f"the text of {name} is not {tried}", ENCODINGS) from None
    return about, stored
