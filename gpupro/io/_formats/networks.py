"""Formats that list their nodes: GraphML, GEXF, GML and Pajek.

networkx parses GML. Its other readers refuse or merge what real files contain (mixed directions,
repeated labels, comments), so those formats are walked here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from gpupro._errors import InputError
from gpupro.io._content import AS_STATED, BY_DEFAULT, Edges, attribute_values
from gpupro.io._graph import wants_values
from gpupro.io._guards import BYTES_PER_ITEM, MEMORY_PER_TREE_BYTE, require_memory
from gpupro.io._options import Options
from gpupro.io._source import Source
from gpupro.io._tables.cells import as_labels


@dataclass
class Network:
    """Nodes are (id, label); links are (id, id, whether one way, attributes)."""

    directed: bool | None
    nodes: list[tuple[str, Any]] = field(default_factory=list)
    links: list[tuple[str, str, bool, dict[str, Any]]] = field(default_factory=list)
    node_attributes: list[dict[str, Any]] = field(default_factory=list)  # if they are read


def read_graphml(source: Source, options: Options) -> Edges:
    return network_edges(source.name, _parse_graphml(source.name, _text(source)), options)


def read_gexf(source: Source, options: Options) -> Edges:
    return network_edges(source.name, _parse_gexf(source.name, _text(source)), options)


def read_gml(source: Source, options: Options) -> Edges:
    return network_edges(source.name, _parse_gml(_text(source)), options)


def read_pajek(source: Source, options: Options) -> Edges:
    if wants_values(source.name, options.weight_column):
        options = replace(options, weight_column="weight")
    return network_edges(source.name, _parse_pajek(source.name, _text(source)), options)


def _text(source: Source) -> str:
    require_memory(MEMORY_PER_TREE_BYTE * source.size, f"{source.name}: its nodes and edges")
    return source.read().decode()


def network_edges(name: str, network: Network, options: Options) -> Edges:
    attribute = options.weight_column
    position = {node: index for index, (node, _) in enumerate(network.nodes)}
    if len(position) < len(network.nodes):
        raise InputError(f"{name}: two nodes have the same id")
    try:
        ends = [(position[tail], position[head]) for tail, head, _, _ in network.links]
    except KeyError as error:
        raise InputError(f"{name}: an edge names the node {error}, which is not listed") from None
    tails, heads = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    one_way = np.array([link[2] for link in network.links]) if ends else bool(network.directed)

    labels, notes = _node_labels(network)
    weights, attributes = None, [link[3] for link in network.links]
    if attribute is not None:
        weights = attribute_values(name, attributes, str(attribute))
        notes.append(f"weights from the attribute {attribute!r}")
    reason = BY_DEFAULT if network.directed is None and not np.any(one_way) else AS_STATED
    return Edges(
        labels, tails, heads, weights, one_way, reason, notes, attributes, network.node_attributes
    )


def _node_labels(network: Network) -> tuple[list[Any], list[str]]:
    given = [str(label) for _, label in network.nodes if label not in (None, "")]
    labels = as_labels(given)
    if len(set(labels)) == len(network.nodes):
        return labels, []
    notes = ["nodes go by their ids, because labels are repeated or missing"] if given else []
    ids = [node for node, _ in network.nodes]
    labels = as_labels(ids)
    return labels if len(set(labels)) == len(ids) else ids, notes


def _xml_graph(name: str, text: str) -> tuple[Element, Element]:
    """The root and its only graph."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError(f"{name} defines XML entities, which are never expanded") from None
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise InputError(f"{name} holds {len(graphs)} graphs, and exactly one is needed")
    return root, graphs[0]


def _parse_graphml(name: str, text: str) -> Network:
    root, graph = _xml_graph(name, text)
    if graph.find(".//{*}hyperedge") is not None:
        raise InputError(f"{name} has hyperedges, which are not read")
    keys = root.findall("{*}key")
    titles = {key.get("id"): key.get("attr.name", key.get("id", "")) for key in keys}
    defaults = {
        titles[key.get("id")]: key.findtext("{*}default")
        for key in keys
        if key.get("for") != "node" and key.findtext("{*}default")
    }

    def attributes(element: Element) -> dict[str, Any]:
        return {titles.get(item.get("key"), ""): item.text for item in element.findall("{*}data")}

    stated = graph.get("edgedefault")
    network = Network(None if stated is None else stated == "directed")
    for node in graph.iterfind(".//{*}node"):
        data, node_id = attributes(node), node.attrib["id"]
        is_serial = re.fullmatch(r"n\d+", node_id)  # igraph and yEd make up such ids
        network.nodes.append((node_id, data.get("name", data.get("label")) if is_serial else None))
        network.node_attributes.append(data)
    for edge in graph.iterfind(".//{*}edge"):
        one_way = edge.get("directed", "true" if network.directed else "false") in ("true", "1")
        ends = edge.attrib["source"], edge.attrib["target"]
        network.links.append((*ends, one_way, defaults | attributes(edge)))
    return network


def _parse_gexf(name: str, text: str) -> Network:
    _, graph = _xml_graph(name, text)
    declared = graph.iterfind("{*}attributes[@class='edge']/{*}attribute")
    titles = {item.get("id"): item.get("title", "") for item in declared}
    stated = graph.get("defaultedgetype")
    network = Network(None if stated is None else stated == "directed")
    network.nodes = [
        (node.attrib["id"], node.get("label")) for node in graph.iterfind(".//{*}node")
    ]
    for edge in graph.iterfind(".//{*}edge"):
        data: dict[str, Any] = {"weight": edge.get("weight", 1)}
        for item in edge.iterfind(".//{*}attvalue"):
            data[titles.get(item.get("for"), item.get("for", ""))] = item.get("value")
        one_way = edge.get("type", stated) == "directed"
        network.links.append((edge.attrib["source"], edge.attrib["target"], one_way, data))
    return network


def _parse_gml(text: str) -> Network:
    import networkx as nx

    # Files repeat edges without declaring a multigraph, which networkx would refuse.
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    graph = nx.parse_gml(text, label=None)
    directed = graph.is_directed()
    nodes = [(str(node), data.get("label", data.get("name"))) for node, data in graph.nodes.items()]
    links = [(str(tail), str(head), directed, data) for tail, head, data in graph.edges(data=True)]
    return Network(directed, nodes, links, list(graph.nodes.values()))


def _parse_pajek(name: str, text: str) -> Network:
    network = Network(directed=False)
    labels: dict[int, str] = {}
    section, count, first_mode, row = "", 0, 0, 0
    for line, words in _pajek_lines(text):
        try:
            if words[0].startswith("*"):
                section, row = words[0].lower(), 0
                if section == "*vertices" and count:  # a project file goes on with other data
                    break
                if section == "*vertices":
                    count, first_mode = int(words[1]), int(words[2]) if words[2:] else 0
                    require_memory(3 * BYTES_PER_ITEM * count, f"{name}: {count:,} nodes")
            elif section == "*vertices":
                labels[_vertex(words[0], count)] = words[1] if words[1:] else words[0]
            else:
                row += 1
                for tail, head, weight in _pajek_links(section, words, row, first_mode):
                    ends = str(_vertex(tail, count)), str(_vertex(head, count))
                    one_way = not section.startswith("*edges")
                    network.links.append((*ends, one_way, {"weight": weight}))
        except InputError:
            raise
        except (ValueError, IndexError) as error:
            cause = "a field is missing" if isinstance(error, IndexError) else error
            raise InputError(f"{name}, line {line}: not valid Pajek: {cause}") from None
    if section == "*vertices" and not network.links and 0 < len(labels) < count:
        raise InputError(f"{name} is cut short: it lists {len(labels):,} of {count:,} nodes")
    network.nodes = [(str(node), labels.get(node)) for node in range(1, count + 1)]
    return network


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
