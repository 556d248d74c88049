"""JSON and JSON Lines: records, GeoJSON points and node-link graphs."""

import json
import re
from typing import Any

import pyarrow as pa

from gpupro._errors import InputError
from gpupro.io._content import Edges
from gpupro.io._formats.networks import Network, network_edges
from gpupro.io._guards import MEMORY_PER_TREE_BYTE, require_memory
from gpupro.io._options import Options
from gpupro.io._results import listed
from gpupro.io._source import Source
from gpupro.io._tables.table import Column, Table

_BLANKS = re.compile(r"[\s\x1e]*")  # GeoJSON text sequences put \x1e between their records
_DEGREES = re.compile(r"CRS:?8[34]|\b4[0-9]{3}\b")  # EPSG numbers latitude and longitude from 4000


def read_json(source: Source, options: Options) -> Table | Edges:
    name = source.name
    require_memory(MEMORY_PER_TREE_BYTE * source.size, f"{name}: its JSON")
    records = _parse(name, source.read().decode())
    top = records[0]
    if len(records) == 1 and isinstance(top, list):
        records = top
    elif len(records) == 1 and isinstance(top, dict):
        if "nodes" in top:
            return network_edges(name, _node_link(name, top), options)
        records = _records_within(name, top)

    if _are(records, list):
        return _rows_table(name, records)
    if not _are(records, dict):
        raise _unknown(name)
    if _is_feature(records[0]):
        return _points_table(name, records, top.get("crs") if isinstance(top, dict) else None)
    return _records_table(name, records)


def _records_within(name: str, top: dict[str, Any]) -> list[Any]:
    """The list that an object wraps, such as GeoJSON's features, or else the object as a record."""
    if _is_feature(top):
        return [top]
    wrapped = [value for value in top.values() if value and _are(value, dict)]
    if len(wrapped) == 1:
        return wrapped[0]
    if sum(isinstance(value, list | dict) for value in top.values()) > 1:  # rows, or columns?
        raise _unknown(name)
    return [top]


def _is_feature(record: dict[str, Any]) -> bool:
    return record.get("type") == "Feature" or {"geometry", "properties"} <= record.keys()


def _unknown(name: str) -> InputError:
    return InputError(
        f"{name} holds JSON of an unknown layout: save a list of records, one record a line, "
        "GeoJSON points or a node-link graph"
    )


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
        raise InputError(f"{name} has no rows of data")
    return values


def _rows_table(name: str, rows: list[list[Any]]) -> Table:
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{name}, record {number}: {len(row)} values where the first has {len(rows[0])}"
            )
    columns = [_column(i + 1, None, values) for i, values in enumerate(zip(*rows, strict=True))]
    return Table(name, columns, lambda row: f"record {row + 1}")


def _records_table(name: str, records: list[dict[str, Any]]) -> Table:
    keys = dict.fromkeys(key for record in records for key in record)
    require_memory(32 * len(keys) * len(records), f"{name}: its {len(keys):,} columns")
    columns = [
        _column(number, key, [record.get(key) for record in records])
        for number, key in enumerate(keys, start=1)
    ]
    return Table(name, columns, lambda row: f"record {row + 1}")


def _column(number: int, name: str | None, values: Any) -> Column:
    """Numbers, lists of numbers, or else text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {list}:
        is_flat = {type(part) for value in values for part in value or ()} <= {int, float}
        kind = pa.list_(pa.float64()) if is_flat else None
    elif kinds == {bool}:
        return Column(number, name, pa.chunked_array([values]).cast(pa.uint8()), values)
    else:
        kind = pa.int64() if kinds == {int} else pa.float64() if kinds <= {int, float} else None
    if kinds and kind is not None:
        try:
            return Column(number, name, pa.chunked_array([pa.array(values, kind)]))
        except (OverflowError, pa.ArrowInvalid):  # very long integers stay exact as text
            pass
    text = ["" if value is None else _written(value).strip() for value in values]
    return Column(number, name, pa.chunked_array([text], pa.string()))


def _written(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _points_table(name: str, features: list[dict[str, Any]], crs: Any) -> Table:
    """GeoJSON gives longitude first. Old files may name another system, such as metres."""
    in_degrees = crs is None or _DEGREES.search(str(crs)) is not None
    records, replaced = [], set()
    for number, feature in enumerate(features, start=1):
        x, y = _point(f"{name}, feature {number}", feature.get("geometry") or {}, in_degrees)
        record = {"latitude": y, "longitude": x} if in_degrees else {"x": x, "y": y}
        properties = feature.get("properties") or {}
        clashes = {key for key in properties if key.lower() in record}
        record |= {key: value for key, value in properties.items() if key not in clashes}
        if "id" in feature:
            record.setdefault("id", feature["id"])
        records.append(record)
        replaced |= clashes
    table = _records_table(name, records)
    if replaced:
        table.notes.append(f"the points replace the properties {listed(sorted(replaced))}")
    if not in_degrees:
        table.notes.append("its coordinates are not degrees, so they are named x and y")
    return table


def _point(place: str, geometry: dict[str, Any], in_degrees: bool) -> list[float]:
    kind, position = geometry.get("type"), geometry.get("coordinates")
    if kind == "MultiPoint" and position and len(position) == 1:
        kind, position = "Point", position[0]
    if kind != "Point" or not position:
        found = f"a {kind}" if kind and position else "no position"
        raise InputError(f"{place} has {found}, and only points are read: save their centroids")
    x, y = map(float, position[:2])
    if in_degrees and not (abs(x) <= 360 and abs(y) <= 90):
        raise InputError(f"{place} is at {x:g}, {y:g}, which is not a longitude and a latitude")
    return [x, y]


def _node_link(name: str, graph: dict[str, Any]) -> Network:
    """The layout of networkx and D3, or networkx's adjacency layout."""
    nodes = graph["nodes"]
    links: Any = graph.get("links", graph.get("edges"))
    if links is None and _are(nodes, dict) and _are(graph.get("adjacency"), list):
        rows = zip(nodes, graph["adjacency"], strict=True)
        links = [e | {"source": node["id"], "target": e["id"]} for node, row in rows for e in row]
    if not (isinstance(nodes, list) and _are(links, dict)):
        raise InputError(
            f'{name} holds JSON with "nodes", but a graph also needs a list of "links" or "edges", '
            'each with a "source" and a "target"'
        )
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    tail, head = ("from", "to") if links and "from" in links[0] else ("source", "target")
    key = next((key for key in ("id", "key", "name") if all(key in node for node in nodes)), None)
    ids = [_node_id(node[key]) if key else str(index) for index, node in enumerate(nodes)]
    ends = [link[end] for link in links for end in (tail, head)]
    pairs: list[tuple[str, Any]] = [(label, None) for label in ids]
    if _are(ends, int) and not set(map(str, ends)) <= set(ids):  # D3 refers to nodes by position
        pairs = [(str(index), label) for index, label in enumerate(ids)]
    directed = graph.get("directed")
    network = Network(directed if isinstance(directed, bool) else None, pairs)
    network.links = [(_node_id(e[tail]), _node_id(e[head]), directed is True, e) for e in links]
    return network


def _node_id(value: Any) -> str:
    return str(_with_tuples(value))


def _with_tuples(value: Any) -> Any:
    """networkx saves a tuple as a list."""
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
