"""GeoJSON features to a table. Points in degrees need no library, and all else the extra `geo`."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from gpupro._errors import InputError
from gpupro._geometry import DEGREES, geo_library
from gpupro.io._formats.records import records_table
from gpupro.io._results import listed
from gpupro.io._tables.places import shape_points
from gpupro.io._tables.table import Coordinates, Table

_DEFAULT_SYSTEM = re.compile(r"(?i).*(CRS:?84|\b4326)")  # which older files spell out


def is_feature(record: dict[str, Any]) -> bool:
    return record.get("type") == "Feature" or {"geometry", "properties"} <= record.keys()


def features_table(name: str, features: list[dict[str, Any]], crs: Any) -> Table:
    """The coordinates, and then the properties. `crs` is the member that older files have."""
    geometries = [feature.get("geometry") or {} for feature in features]
    system = _named_system(crs)
    points = _plain_points(geometries) if system == DEGREES else None
    where, notes = Coordinates("longitude", "latitude", True), list[str]()
    if points is None:
        points, where, notes = shape_points(name, _shapes(name, geometries, system), system)
    if where.in_degrees:
        _check_degrees(name, points)

    records, replaced = [], set()
    for feature, (x, y) in zip(features, points.tolist(), strict=True):
        axes = {where.x: x, where.y: y}
        record = {axis: axes[axis] for axis in where.names}
        properties = feature.get("properties") or {}
        clashes = {key for key in properties if key.lower() in record}
        record |= {key: value for key, value in properties.items() if key not in clashes}
        if "id" in feature:
            record.setdefault("id", feature["id"])
        records.append(record)
        replaced |= clashes
    if replaced:
        notes.append(f"the points replace the properties {listed(sorted(replaced))}")
    table = records_table(name, records)
    return replace(table, coordinates=where, notes=notes, locate=lambda row: f"feature {row + 1}")


def _named_system(crs: Any) -> str:
    properties = crs.get("properties", {}) if isinstance(crs, dict) else {}
    system = str(properties.get("name") or properties.get("code") or crs or DEGREES)
    return DEGREES if _DEFAULT_SYSTEM.fullmatch(system) else system


def _plain_points(geometries: list[dict[str, Any]]) -> np.ndarray | None:
    """(x, y), with NaN where a feature has no position. None if some are larger shapes."""
    points = []
    for geometry in geometries:
        kind, position = geometry.get("type", "Point"), geometry.get("coordinates")
        if kind == "MultiPoint" and position and len(position) == 1:
            kind, position = "Point", position[0]
        if kind != "Point":
            return None
        x, y = position[:2] if position else (math.nan, math.nan)
        points.append((x, y))
    return np.array(points, dtype=np.float64)


def _shapes(name: str, geometries: list[dict[str, Any]], system: str) -> np.ndarray:
    reason = "has shapes other than points" if system == DEGREES else f"is in {system[:80]}"
    shape = geo_library("shapely", f"{name} {reason}").geometry.shape
    return np.fromiter((shape(geometry) if geometry else None for geometry in geometries), object)


def _check_degrees(name: str, points: np.ndarray) -> None:
    is_outside = (np.abs(points) > (360, 90)).any(axis=1)
    if is_outside.any():
        x, y = points[row := int(is_outside.argmax())]
        raise InputError(
            f"{name}, feature {row + 1} is at {x:g}, {y:g}, which is not a longitude and a "
            "latitude: save the file with its coordinate system, or in degrees"
        )
