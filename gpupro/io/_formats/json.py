"""JSON and JSON Lines: records, GeoJSON, routing tables and node-link graphs."""

import json
import re
from typing import Any

import pyarrow as pa

from gpupro._errors import InputError
from gpupro.io._content import Edges
from gpupro.io._formats.geojson import features_table, is_feature
from gpupro.io._formats.networks import Network, network_edges
from gpupro.io._formats.records import records_table, rows_table
from gpupro.io._guards import MEMORY_PER_TREE_BYTE, require_memory
from gpupro.io._options import Options
from gpupro.io._results import listed
from gpupro.io._source import Source
from gpupro.io._tables.table import Column, NoRowsError, Table

_BLANKS = re.compile(r"[\s\x1e]*")  # GeoJSON text sequences put \x1e between their records
_ROUTING_UNITS = {"durations": "seconds", "distances": "metres"}


def read_json(source: Source, options: Options) -> Table | Edges:
    name = source.name
    require_memory(MEMORY_PER_TREE_BYTE * source.size, f"{name}: its JSON")
    records = _parse(name, source.read().decode())
    top = records[0]
    if isinstance(top, dict) and any(_is_matrix(top.get(kind)) for kind in _ROUTING_UNITS):
        if len(records) > 1:
            raise InputError(f"{name} holds {len(records)} routing tables: join them into one")
        return _routing_table(name, top, options.key)
    if options.key is not None and not source.is_from_archive:
        raise InputError(f"{name}: --key does not apply to this format (JSON)")
    if len(records) == 1 and isinstance(top, list):
        records = top
    elif len(records) == 1 and isinstance(top, dict):
        if "nodes" in top:
            return network_edges(name, _node_link(name, top), options)
        records = _records_within(name, top)

    if _are(records, list):
        return rows_table(name, records)
    if not _are(records, dict):
        raise _unknown(name)
    if is_feature(records[0]):
        return features_table(name, records, top.get("crs") if isinstance(top, dict) else None)
    return records_table(name, records)


def _records_within(name: str, top: dict[str, Any]) -> list[Any]:
    """The list that an object wraps, such as GeoJSON's features, or else the object as a record."""
    if is_feature(top):
        return [top]
    wrapped = [value for value in top.values() if value and _are(value, dict)]
    if len(wrapped) == 1:
        return wrapped[0]
    if sum(isinstance(value, list | dict) for value in top.values()) > 1:  # rows, or columns?
        raise _unknown(name)
    return [top]


def _unknown(name: str) -> InputError:
    return InputError(
        f"{name} holds JSON of an unknown layout: save a list of records, one record a line, "
        "GeoJSON, the table of OSRM, or a node-link graph"
    )


def _are(values: Any, kind: type) -> bool:
    return isinstance(values, list) and all(isinstance(value, kind) for value in values)


def _is_matrix(values: Any) -> bool:
    return bool(values) and _are(values, list)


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
    kind = key or offered[0]
    if kind not in offered:
        raise InputError(f"{name} has no {kind!r} (--key), only {listed(offered)}")
    table = rows_table(name, answer[kind])
    if len(table.columns) < len(answer[kind][0]):  # a destination that no source reaches
        kept = {column.number: column for column in table.columns}
        nothing = pa.chunked_array([pa.nulls(len(table), pa.float64())])
        numbers = range(1, len(answer[kind][0]) + 1)
        table.columns = [kept.get(number) or Column(number, None, nothing) for number in numbers]
    others = "".join(f", not the {other} (--key {other})" for other in offered if other != kind)
    table.note(f"read the {kind} of a routing table, in {_ROUTING_UNITS[kind]}{others}")
    table.holds_distances = True
    return table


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
    network = Network(
        directed if isinstance(directed, bool) else None, pairs, node_attributes=nodes
    )
    network.links = [(_node_id(e[tail]), _node_id(e[head]), directed is True, e) for e in links]
    return network


def _node_id(value: Any) -> str:
    return str(_with_tuples(value))


def _with_tuples(value: Any) -> Any:
    """networkx saves a tuple as a list."""
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
