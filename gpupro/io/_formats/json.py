"""JSON and JSON Lines: records, GeoJSON, routing tables and node-link graphs."""

import json
import math
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gpupro.core.display import listed
from gpupro.core.errors import InputError
from gpupro.core.geometry import DEGREES, geo_library
from gpupro.io._catalog import Options
from gpupro.io._formats.graphs import node_link_edges
from gpupro.io._results import Edges
from gpupro.io._source import NoRowsError, Source, choose_key, require_memory
from gpupro.io._tables.places import shape_points
from gpupro.io._tables.table import Column, Coordinates, Table, columns_of

# Records with more fields are maps, such as from words to counts.
_MOST_FIELDS = 64
# Records that are nested more deeply stay text, which bounds the recursion.
_MOST_DEPTH = 5
_DEFAULT_SYSTEM = re.compile(r"(?i).*(CRS:?84|\b4326)")  # which older GeoJSON spells out
_ERROR_KEYS = {"code", "message", "error", "errors", "error_code", "error_message", "detail"}
_REPLY_KEYS = _ERROR_KEYS | {"status", "status_code", "info", "hints", "data_version"}
_BLANKS = re.compile(r"[\s\x1e]*")  # GeoJSON text sequences put \x1e between their records
_ROUTING_UNITS = {"durations": "seconds", "distances": "metres"}


def read_json(source: Source, options: Options) -> Table | Edges:
    name = source.name
    records = _parse(name, source.text())
    top = records[0] if isinstance(records[0], dict) else {}
    filled = {key for key, value in top.items() if value}
    if len(records) == 1 and filled & _ERROR_KEYS and filled <= _REPLY_KEYS:
        raise InputError(
            f"{name} holds a server's error reply and no data, {json.dumps(top):.200}: correct "
            "the request, and save its reply"
        )
    if any(_are(top[kind], list) for kind in filled & _ROUTING_UNITS.keys()):
        if len(records) > 1:
            raise InputError(f"{name} holds {len(records)} routing tables: join them into one")
        return _routing_table(name, top, options.key)
    if options.key is not None and not source.is_from_archive:
        raise InputError(f"{name}: --key does not apply to this format (JSON)")
    if len(records) == 1 and "nodes" in top:
        return node_link_edges(name, top)
    if len(records) == 1:
        records = _records_within(top) if top else records[0] or records
    if _are(records, list):
        return _rows_table(name, records)
    if not _are(records, dict):
        raise InputError(
            f"{name} holds JSON of an unknown layout: save a list of records, one record a line, "
            "GeoJSON, the table of OSRM, or a node-link graph"
        )
    if _is_feature(records[0]):
        return _features_table(name, records, top.get("crs"))
    return _records_table(name, records)


def _records_within(top: dict[str, Any]) -> Any:
    """The list that an object wraps, such as GeoJSON's features, or else the object as a record."""
    wrapped = [value for value in top.values() if value and _are(value, dict)]
    if len(wrapped) == 1 and not _is_feature(top):
        return wrapped[0]
    may_be_columns = sum(isinstance(value, list | dict) for value in top.values()) > 1
    return None if may_be_columns and not _is_feature(top) else [top]


def _record(row: int) -> str:
    return f"record {row + 1}"


def _are(values: Any, kind: type) -> bool:
    return isinstance(values, list) and all(isinstance(value, kind) for value in values)


def _parse(name: str, text: str) -> list[Any]:
    """The one value of a JSON file, or the many of JSON Lines."""
    decoder, values, position = json.JSONDecoder(), [], 0
    try:
        while (blanks := _BLANKS.match(text, position)) and blanks.end() < len(text):
            value, position = decoder.raw_decode(text, blanks.end())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: not valid JSON, or cut short: {error.msg}"
        ) from None
    except RecursionError:
        raise InputError(f"{name} holds JSON that is nested too deeply") from None
    if not values or values == [[]]:
        raise NoRowsError(f"{name} has no rows of data")
    return values


def _routing_table(name: str, answer: dict[str, Any], key: str | None) -> Table:
    """The answer of OSRM's table service: a row for each source, with null for no route."""
    offered = [kind for kind in _ROUTING_UNITS if kind in answer]
    kind = choose_key(name, "table", key, offered, offered[:1])
    others = "".join(f", not the {other} (--key {other})" for other in offered if other != kind)
    note = f"read the {kind} of a routing table, in {_ROUTING_UNITS[kind]}{others}"
    columns = columns_of(np.array(answer[kind], np.float64).T)
    return Table(name, columns, _record, [note], holds_distances=True)


def _rows_table(name: str, rows: list[list[Any]]) -> Table:
    for index, row in enumerate(rows):
        if len(row) != (width := len(rows[0])):
            raise InputError(f"{name}, {_record(index)}: {len(row)} values, and not {width}")
    columns = [_column(i + 1, None, values) for i, values in enumerate(zip(*rows, strict=True))]
    return Table(name, columns, _record)


def _records_table(name: str, records: list[dict[str, Any]]) -> Table:
    keys = dict.fromkeys(key for record in records for key in record)
    require_memory(32 * len(keys) * len(records), f"{name}: its {len(keys):,} columns")
    columns = []
    for number, key in enumerate(keys, start=1):
        values = [record.get(key) for record in records]
        columns.append(column := _column(number, key, values))
        if column.is_text:
            column.parts = _fields(key, values, depth=1)
            column.has_many_records = not column.parts and any(map(_is_list_of_records, values))
    return Table(name, columns, _record)


def _fields(name: str, values: list[Any], depth: int) -> list[Column]:
    """The innermost fields of records, or none if the values are something else."""
    # An API that can answer with many records also wraps a single one in a list.
    values = [v[0] if _is_list_of_records(v) and len(v) == 1 else v for v in values]
    if depth > _MOST_DEPTH or not all(v is None or isinstance(v, dict) for v in values):
        return []
    fields, keys = [], dict.fromkeys(key for value in values for key in value or ())
    for key in keys if len(keys) <= _MOST_FIELDS else ():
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
    as_json = partial(json.dumps, ensure_ascii=False)
    text = ["" if v is None else v.strip() if isinstance(v, str) else as_json(v) for v in values]
    return Column(number, name, pa.chunked_array([text], pa.string()))


def _is_feature(record: dict[str, Any]) -> bool:
    return record.get("type") == "Feature" or {"geometry", "properties"} <= record.keys()


def _features_table(name: str, features: list[dict[str, Any]], crs: Any) -> Table:
    """The coordinates, and then the properties. `crs` is the member that older files have."""
    points, where, notes = _points(name, [f.get("geometry") or {} for f in features], crs)
    if where.in_degrees and (is_outside := (np.abs(points) > (360, 90)).any(axis=1)).any():
        x, y = points[row := int(is_outside.argmax())]
        raise InputError(
            f"{name}, feature {row + 1} is at {x:g}, {y:g}, which is not a longitude and a "
            "latitude: save the file with its coordinate system, or in degrees"
        )
    records, replaced = [], set()
    for feature, point in zip(features, points[:, :: -1 if where.in_degrees else 1], strict=True):
        record = dict(zip(where.names, point.tolist(), strict=True))
        properties = feature.get("properties") or {}
        replaced |= {key for key in properties if key.lower() in record}
        record |= {key: value for key, value in properties.items() if key not in replaced}
        if "id" in feature:
            record.setdefault("id", feature["id"])
        records.append(record)
    if replaced:
        notes.append(f"the points replace the properties {listed(sorted(replaced))}")
    table = _records_table(name, records)
    return replace(table, coordinates=where, notes=notes, locate=lambda row: f"feature {row + 1}")


def _points(name: str, shapes: list[Any], crs: Any) -> tuple[np.ndarray, Coordinates, list[str]]:
    """As `shape_points`. Plain points in degrees need no library."""
    properties = crs.get("properties", {}) if isinstance(crs, dict) else {}
    system = str(properties.get("name") or properties.get("code") or crs or DEGREES)
    is_default = _DEFAULT_SYSTEM.fullmatch(system)
    if is_default and (points := _plain_points(shapes)) is not None:
        return points, Coordinates("longitude", "latitude", True), []
    reason = "has shapes other than points" if is_default else f"is in {system[:80]}"
    parse = geo_library("shapely", f"{name} {reason}").geometry.shape
    parsed = np.fromiter((parse(shape) if shape else None for shape in shapes), object)
    return shape_points(name, parsed, DEGREES if is_default else system)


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
