"""Shapefiles, GeoPackage, FlatGeobuf and KML, through pyogrio, as tables with a point a row."""

import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from gpupro.core.errors import AmbiguityError, InputError
from gpupro.core.geometry import geo_library
from gpupro.io._catalog import FORMATS
from gpupro.io._formats.sheets import arrow_table
from gpupro.io._guards import MEMORY_PER_TEXT_BYTE, require_memory
from gpupro.io._options import Options
from gpupro.io._source import Source, choose_member, shapefiles_among, which_key
from gpupro.io._tables.places import with_coordinates
from gpupro.io._tables.table import Table
from gpupro.io._text import ENCODINGS

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_KML_START = rb"(?s)(\s|<!--.*?-->)*+<(\w+:)?kml[\s>]"
_KML_DISPLAY = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")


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
            layer = _choose_layer(source.name, pyogrio.list_layers(path), options.key)
            about, stored = pyogrio.read_arrow(path, layer=layer)
    if source.format == "kml":
        filled = (name for name in stored.schema.names if stored[name].null_count < len(stored))
        stored = stored.select([name for name in filled if name not in _KML_DISPLAY])
    table = arrow_table(source.name, stored)
    shapes = table.find(about["geometry_name"] or "wkb_geometry", "its shapes")
    shapes.geo = {"crs": about["crs"]}
    located = with_coordinates(table, shapes)
    notes = [note for note in located.notes if not note.startswith("places from column")]
    return replace(located, notes=notes, locate=lambda row: f"feature {row + 1}")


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
            _unzip_shapefile(source.name, zipfile.ZipFile(file), key, path)
        else:
            path.write_bytes(source.xml() if source.format == "kml" else source.read())
        yield path


def _unzip_shapefile(name: str, archive: zipfile.ZipFile, key: str | None, path: Path) -> None:
    chosen = PurePosixPath(choose_member(name, shapefiles_among(archive.namelist()), key))
    for member in archive.infolist():
        part = PurePosixPath(member.filename)
        suffix = part.suffix.lower()
        if suffix in _SHAPEFILE_PARTS and part.with_suffix("") == chosen.with_suffix(""):
            with archive.open(member) as packed, path.with_suffix(suffix).open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)


def _read_shapefile(name: str, pyogrio: Any, path: Path, encoding: str | None) -> tuple[Any, Any]:
    for suffix in (".shx", ".dbf"):
        if not any(path.with_suffix(spelled).exists() for spelled in (suffix, suffix.upper())):
            raise InputError(
                f"{name} is a shapefile without its {suffix} file: keep the .shp, .shx, .dbf and "
                ".prj files in one folder, or in one zip file"
            )
    try:
        about, stored = pyogrio.read_arrow(path, encoding=encoding)
        stored.validate(full=True)
    except (UnicodeDecodeError, pa.ArrowInvalid):
        tried = encoding or "UTF-8, and no .cpg file names its encoding"
        raise AmbiguityError(f"the text of {name} is not {tried}", ENCODINGS) from None
    return about, stored


def _choose_layer(name: str, layers: Any, key: str | None) -> str:
    with_shapes = [str(layer) for layer, kind in layers if kind is not None]
    if not with_shapes:
        raise InputError(f"{name} has no layer with shapes: save the table as CSV")
    if key in with_shapes or (key is None and len(with_shapes) == 1):
        return key or with_shapes[0]
    raise which_key(name, "layer", with_shapes)
