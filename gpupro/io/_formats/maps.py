"""Shapefiles, GeoPackage and FlatGeobuf, through pyogrio, as tables with a point for each row."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from gpupro._errors import InputError
from gpupro._geometry import geo_library
from gpupro.io._formats.sheets import arrow_table
from gpupro.io._guards import MEMORY_PER_TEXT_BYTE, require_memory
from gpupro.io._options import Options
from gpupro.io._results import listed
from gpupro.io._source import Source, choose_member, shapefiles_among
from gpupro.io._tables.places import with_coordinates
from gpupro.io._tables.table import Table

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_SUFFIXES = {"shapefile": ".shp", "gpkg": ".gpkg", "flatgeobuf": ".fgb"}


def read_layer(source: Source, options: Options) -> Table:
    """The layer named by ``key``, or else the only one with shapes."""
    pyogrio = geo_library("pyogrio", f"{source.name} is a {source.title}")
    require_memory(MEMORY_PER_TEXT_BYTE * source.size, f"{source.name}: its shapes")
    with _on_disk(source, options.key) as path:
        if source.format == "shapefile":
            _require_parts(source.name, path)
            layer = None
        else:
            layer = _choose_layer(source.name, pyogrio.list_layers(path), options.key)
        about, stored = pyogrio.read_arrow(path, layer=layer)
    table = arrow_table(source.name, stored)
    shapes = table.find(about["geometry_name"] or "wkb_geometry", "its shapes")
    shapes.geo = {"crs": about["crs"]}
    located = with_coordinates(table, shapes)
    notes = [note for note in located.notes if not note.startswith("places from column")]
    return replace(located, notes=notes, locate=lambda row: f"feature {row + 1}")


@contextmanager
def _on_disk(source: Source, key: str | None) -> Iterator[Path]:
    """GDAL needs a path with the usual suffix, and the other parts of a shapefile beside it."""
    suffix = _SUFFIXES[source.format]
    if isinstance(source.content, Path) and source.suffix == suffix:
        yield source.content.absolute()
        return
    with tempfile.TemporaryDirectory() as folder, source.open() as file:
        path = Path(folder, f"layer{suffix}")
        if file.read(2) == b"PK":
            _unzip_shapefile(source.name, zipfile.ZipFile(file), key, path)
        else:
            path.write_bytes(source.read())
        yield path


def _unzip_shapefile(name: str, archive: zipfile.ZipFile, key: str | None, path: Path) -> None:
    chosen = PurePosixPath(choose_member(name, shapefiles_among(archive.namelist()), key))
    for member in archive.infolist():
        part = PurePosixPath(member.filename)
        suffix = part.suffix.lower()
        if suffix in _SHAPEFILE_PARTS and part.with_suffix("") == chosen.with_suffix(""):
            with archive.open(member) as packed, path.with_suffix(suffix).open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)


def _require_parts(name: str, path: Path) -> None:
    for suffix in (".shx", ".dbf"):
        if not any(path.with_suffix(spelled).exists() for spelled in (suffix, suffix.upper())):
            raise InputError(
                f"{name} is a shapefile without its {suffix} file: keep the .shp, .shx, .dbf and "
                ".prj files in one folder, or in one zip file"
            )


def _choose_layer(name: str, layers: Any, key: str | None) -> str:
    with_shapes = [str(layer) for layer, kind in layers if kind is not None]
    if not with_shapes:
        raise InputError(f"{name} has no layer with shapes: save the table as CSV")
    if key in with_shapes or (key is None and len(with_shapes) == 1):
        return key or with_shapes[0]
    raise InputError(f"{name} has the layers {listed(with_shapes)}: choose one with --key")
