"""Formats that list their nodes: GraphML, GEXF, GML, node-link JSON and Pajek."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gpupro.core.errors import InputError
from gpupro.io._content import BY_DEFAULT, Edges, attribute_values
from gpupro.io._graph import wants_values
from gpupro.io._guards import BYTES_PER_ITEM, require_memory
from gpupro.io._options import Options
from gpupro.io._source import Source
from gpupro.io._tables.cells import as_labels

Nodes = dict[Any, dict[str, Any]]  # the attributes of each id
Link = tuple[Any, Any, dict[str, Any]]  # two ids, and attributes

_BOTH_WAYS = ("no", "false", "0")  # as OpenStreetMap's tools write `oneway`
_BACKWARDS = ("-1", "reverse")


def read_graphml(source: Source, options: Options) -> Edges:
    import networkx as nx

    text = source.xml()
    # networkx reads only the first graph, and within it only the groups of yEd.
    if len(re.findall(rb"<graph[\s>]", text)) > 1 + text.count(b'yfiles.foldertype="group"'):
        raise InputError(f"{source.name} holds several graphs, or nested ones: save a single one")
    with warnings.catch_warnings(action="ignore"):  # of ports, and of keys without a type
        graph = _parsed(
            partial(nx.read_graphml, force_multigraph=True), text, "edgedefault", "directed"
        )
    # igraph and yEd make up the ids n0, n1 and so on.
    is_serial = all(re.fullmatch(r"n\d+", node) for node in graph)
    return _of_networkx(source.name, graph, ("name", "label") if is_serial else (), options)


def read_gexf(source: Source, options: Options) -> Edges:
    import networkx as nx

    graph = _parsed(nx.read_gexf, source.xml(), "defaultedgetype", "type")
    graph.graph["edge_default"]["weight"] = 1  # Gephi leaves it out
    return _of_networkx(source.name, graph, ("label",), options)


def read_gml(source: Source, options: Options) -> Edges:
    import networkx as nx

    # Files repeat edges without declaring a multigraph, which networkx would refuse.
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", source.text(), count=1)
    return _of_networkx(source.name, nx.parse_gml(text, label=None), ("label", "name"), options)


def _parsed(read: Callable[..., Any], text: bytes, default_key: str, own_key: str) -> Any:
    """networkx refuses a graph with both kinds of edge, so there each line becomes two arcs."""
    import networkx as nx

    try:
        return read(io.BytesIO(text))
    except nx.NetworkXError as error:
        if "directed" not in str(error):
            raise
    root = ElementTree.fromstring(text)
    (graph,) = root.findall("{*}graph")
    default, graph.attrib[default_key] = graph.get(default_key), "directed"
    for parent in (graph, *graph.findall("{*}edges")):
        for edge in parent.findall("{*}edge"):
            if edge.attrib.pop(own_key, default) not in ("directed", "true", "1"):
                parent.append(back := deepcopy(edge))
                back.attrib.update(source=edge.attrib["target"], target=edge.attrib["source"])
    return read(io.BytesIO(ElementTree.tostring(root)))


def _of_networkx(name: str, graph: Any, label_keys: tuple[str, ...], options: Options) -> Edges:
    defaults = graph.graph.get("edge_default", {})
    links, one_way = [], []
    for tail, head, own in graph.edges(data=True):
        mark = str((attributes := defaults | own).get("oneway")).lower()
        links.append((head, tail, attributes) if mark in _BACKWARDS else (tail, head, attributes))
        # Where the way back is listed too, it may have a length of its own.
        one_way.append(mark not in _BOTH_WAYS or graph.has_edge(head, tail))
    is_one_way = graph.is_directed() and (all(one_way) or np.array(one_way))
    return _edges(name, dict(graph.nodes), label_keys, links, is_one_way, options)


def _edges(
    name: str,
    nodes: Nodes,
    label_keys: tuple[str, ...],
    links: list[Link],
    one_way: bool | np.ndarray,
    options: Options,
) -> Edges:
    """A node's label is the first of `label_keys` among its attributes."""
    position = {node: index for index, node in enumerate(nodes)}
    try:
        ends = [(position[tail], position[head]) for tail, head, _ in links]
    except KeyError as error:
        raise InputError(f"{name}: an edge names the node {error}, which is not listed") from None
    tails, heads = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    labels, notes = _node_labels(nodes, label_keys)
    edges = Edges(labels, tails, heads, None, one_way, notes=notes)
    edges.edge_attributes = [attributes for _, _, attributes in links]
    edges.node_attributes = list(nodes.values())
    if (wanted := options.weight_column) is not None:
        edges.weights = attribute_values(name, edges.edge_attributes, str(wanted))
        notes.append(f"weights from the attribute {wanted!r}")
    return edges


def _node_labels(nodes: Nodes, keys: tuple[str, ...]) -> tuple[list[Any], list[str]]:
    found = (next((node[key] for key in keys if key in node), None) for node in nodes.values())
    given = [str(label) for label in found if label not in (None, "")]
    labels = as_labels(given)
    if len(set(labels)) == len(nodes):
        return labels, []
    notes = ["nodes go by their ids, because labels are repeated or missing"] if given else []
    ids = list(map(str, nodes))
    labels = as_labels(ids)
    return labels if len(set(labels)) == len(ids) else ids, notes


def node_link_edges(name: str, graph: dict[str, Any], options: Options) -> Edges:
    """The JSON of networkx, D3 and vis.js, which differ in their keys and in what an end means."""
    listed: Any = graph["nodes"]
    links = graph.get("links", graph.get("edges"))
    if links is None and "adjacency" in graph:
        rows = zip(listed, graph["adjacency"], strict=True)
        links = [e | {"source": node["id"], "target": e["id"]} for node, row in rows for e in row]
    if not (isinstance(listed, list) and isinstance(links, list)):
        raise InputError(
            f'{name} holds JSON with "nodes", but a graph also needs a list of "links" or "edges", '
            'each with a "source" and a "target"'
        )
    listed = [node if isinstance(node, dict) else {"id": node} for node in listed]
    key = next((key for key in ("id", "key", "name") if all(key in node for node in listed)), "")
    nodes = {_node_id(node.get(key, index)): node for index, node in enumerate(listed)}
    if len(nodes) < len(listed):
        raise InputError(f"{name}: two nodes have the same id")
    tail, head = ("from", "to") if links and "from" in links[0] else ("source", "target")
    ends = [link[end] for link in links for end in (tail, head)]
    ids = list(map(_node_id, ends))
    if all(isinstance(end, int) for end in ends) and not nodes.keys() >= set(ids):
        by_position = dict(enumerate(nodes))  # as D3 refers to them
        ids = [by_position.get(end, str(end)) for end in ends]
    directed = graph.get("directed")
    links = list(zip(ids[::2], ids[1::2], links, strict=True))
    edges = _edges(name, nodes, (), links, directed is True, options)
    return edges if isinstance(directed, bool) else replace(edges, reason=BY_DEFAULT)


def _node_id(value: Any) -> str:
    return str(_with_tuples(value))


def _with_tuples(value: Any) -> Any:
    """networkx saves a tuple as a list."""
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def read_pajek(source: Source, options: Options) -> Edges:
    """networkx reads `*Edges` after `*Arcs` as arcs, and so makes Pajek's USAir97.net directed."""
    name, nodes = source.name, dict[int, dict[str, Any]]()
    links: list[Link] = []
    one_way = []
    section, count, first_mode, row = "", 0, 0, 0
    for line, words in _pajek_lines(source.text()):
        try:
            if words[0].startswith("*"):
                section, row = words[0].lower(), 0
                if section == "*vertices" and count:  # a project file goes on with other data
                    break
                if section == "*vertices":
                    count, first_mode = int(words[1]), int(words[2]) if words[2:] else 0
                    require_memory(3 * BYTES_PER_ITEM * count, f"{name}: {count:,} nodes")
            elif section == "*vertices":
                nodes[_vertex(words[0], count)] = {"label": words[1] if words[1:] else words[0]}
            else:
                row += 1
                for tail, head, weight in _pajek_links(section, words, row, first_mode):
                    links.append((_vertex(tail, count), _vertex(head, count), {"weight": weight}))
                    one_way.append(not section.startswith("*edges"))
        except InputError:
            raise
        except (ValueError, IndexError) as error:
            cause = "a field is missing" if isinstance(error, IndexError) else error
            raise InputError(f"{name}, line {line}: not valid Pajek: {cause}") from None
    if section == "*vertices" and not links and 0 < len(nodes) < count:
        raise InputError(f"{name} is cut short: it lists {len(nodes):,} of {count:,} nodes")
    if wants_values(name, options.weight_column):
        options = replace(options, weight_column="weight")
    nodes = {node: nodes.get(node, {}) for node in range(1, count + 1)}
    return _edges(name, nodes, ("label",), links, any(one_way) and np.array(one_way), options)


def _pajek_lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() and not line.lstrip().startswith(("%", "#")):
            yield number, [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)]


def _vertex(word: str, count: int) -> int:
    if not (word.isdecimal() and 1 <= int(word) <= count):
        raise ValueError(f"{word!r} is not a node from 1 to {count}")
    return int(word)


def _pajek_links(
    section: str, words: list[str], row: int, first_mode: int
) -> list[tuple[str, str, str]]:
    if section in ("*arcs", "*edges"):
        has_weight = len(words) > 2 and not words[2].isalpha()  # or else a drawing option
        return [(words[0], words[1], words[2] if has_weight else "1")]
    if section in ("*arcslist", "*edgeslist"):
        return [(words[0], head, "1") for head in words[1:]]
    if section == "*matrix":
        cells = enumerate(words, start=first_mode + 1)
        return [(str(row), str(head), weight) for head, weight in cells if float(weight)]
    raise ValueError(f"unknown section {section!r}")
