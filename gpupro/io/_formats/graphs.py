"""Formats for graphs: GraphML, GEXF, GML, node-link JSON, Pajek, networkx's edge lists, DIMACS."""

import ast
import io
import re
import warnings
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from gpupro.core.errors import InputError
from gpupro.io._catalog import NETWORKX_LINE, TUPLE, Options
from gpupro.io._formats.delimited import quoted, read_delimited
from gpupro.io._graph import attribute_named, attribute_names, node_numbers, numbered_nodes
from gpupro.io._results import BY_DEFAULT, Edges, miscount
from gpupro.io._source import BYTES_PER_ITEM, Source, line_at, require_memory
from gpupro.io._tables.cells import as_labels, distinct_labels
from gpupro.io._tables.numbers import table_numbers
from gpupro.io._tables.table import Column, Table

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
    read = partial(nx.read_graphml, force_multigraph=True)
    with warnings.catch_warnings(action="ignore"):  # of ports, and of keys without a type
        graph = _parsed(read, text, "edgedefault", "directed")
    # igraph and yEd make up the ids n0, n1 and so on.
    is_serial = all(re.fullmatch(r"n\d+", node) for node in graph)
    return _of_networkx(source.name, graph, ("name", "label") if is_serial else ())


def read_gexf(source: Source, options: Options) -> Edges:
    import networkx as nx

    graph = _parsed(nx.read_gexf, source.xml(), "defaultedgetype", "type")
    graph.graph["edge_default"]["weight"] = 1  # Gephi leaves it out
    return _of_networkx(source.name, graph, ("label",))


def read_gml(source: Source, options: Options) -> Edges:
    import networkx as nx

    # Files repeat edges without declaring a multigraph, which networkx would refuse.
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", source.text(), count=1)
    return _of_networkx(source.name, nx.parse_gml(text, label=None), ("label", "name"))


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


def _of_networkx(name: str, graph: Any, label_keys: tuple[str, ...]) -> Edges:
    defaults = graph.graph.get("edge_default", {})
    links, one_way = [], []
    for tail, head, own in graph.edges(data=True):
        mark = str((attributes := defaults | own).get("oneway")).lower()
        links.append((head, tail, attributes) if mark in _BACKWARDS else (tail, head, attributes))
        # Where the way back is listed too, it may have a length of its own.
        one_way.append(mark not in _BOTH_WAYS or graph.has_edge(head, tail))
    is_one_way = graph.is_directed() and (all(one_way) or np.array(one_way))
    return _edges(name, dict(graph.nodes), label_keys, links, is_one_way)


def _edges(name: str, nodes: Nodes, keys: Sequence[str], links: list[Link], one_way: Any) -> Edges:
    """A node's label is the first of `keys` among its attributes, if that tells all nodes apart."""
    position = {node: index for index, node in enumerate(nodes)}
    try:
        ends = [(position[tail], position[head]) for tail, head, _ in links]
    except KeyError as error:
        raise InputError(f"{name}: an edge names the node {error}, which is not listed") from None
    tails, heads = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    found = (next((node[key] for key in keys if key in node), None) for node in nodes.values())
    given = [str(label) for label in found if label not in (None, "")]
    edges = Edges(as_labels(given), tails, heads, None, one_way)
    if len(set(edges.labels)) < len(nodes):
        edges.labels = distinct_labels(list(map(str, nodes)))
        if given:
            edges.notes.append("nodes go by their ids, because labels are repeated or missing")
    edges.edge_attributes = [attributes for _, _, attributes in links]
    edges.node_attributes = list(nodes.values())
    return edges


def node_link_edges(name: str, graph: dict[str, Any]) -> Edges:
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
    nodes = {str(_with_tuples(node.get(key, index))): node for index, node in enumerate(listed)}
    if len(nodes) < len(listed):
        raise InputError(f"{name}: two nodes have the same id")
    tail, head = ("from", "to") if links and "from" in links[0] else ("source", "target")
    ends = [link[end] for link in links for end in (tail, head)]
    ids = [str(_with_tuples(end)) for end in ends]
    if all(isinstance(end, int) for end in ends) and not nodes.keys() >= set(ids):
        by_position = dict(enumerate(nodes))  # as D3 refers to them
        ids = [by_position.get(end, str(end)) for end in ends]
    directed = graph.get("directed")
    links = list(zip(ids[::2], ids[1::2], links, strict=True))
    edges = _edges(name, nodes, (), links, directed is True)
    return edges if isinstance(directed, bool) else replace(edges, reason=BY_DEFAULT)


def _with_tuples(value: Any) -> Any:
    """networkx saves a tuple as a list."""
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def read_pajek(source: Source, options: Options) -> Edges:
    """networkx reads `*Edges` after `*Arcs` as arcs, and so makes Pajek's USAir97.net directed."""
    name, labels, links, one_way = source.name, dict[int, dict[str, Any]](), list[Link](), []
    section, count, first_mode, row = "", 0, 0, 0

    def node(word: str) -> int:
        if not (word.isdecimal() and 1 <= int(word) <= count):
            raise ValueError(f"{word!r} is not a node from 1 to {count}")
        return int(word)

    for number, line in enumerate(source.text().split("\n"), start=1):
        words = [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not words or line.lstrip().startswith(("%", "#")):
            continue
        try:
            if words[0].startswith("*"):
                section, row = words[0].lower(), 0
                if section == "*vertices" and count:  # a project file goes on with other data
                    break
                if section == "*vertices":
                    count, first_mode = int(words[1]), int(words[2]) if words[2:] else 0
            elif section == "*vertices":
                labels[node(words[0])] = {"label": words[:2][-1]}
            else:
                row += 1
                for tail, head, weight in _pajek_links(section, words, row, first_mode):
                    links.append((node(tail), node(head), {"weight": float(weight)}))
                    one_way.append(not section.startswith("*edges"))
        except (ValueError, IndexError) as error:
            cause = "a field is missing" if isinstance(error, IndexError) else error
            raise InputError(f"{name}, line {number}: not valid Pajek: {cause}") from None
    if section == "*vertices" and not links and 0 < len(labels) < count:
        raise InputError(f"{name} is cut short: it lists {len(labels):,} of {count:,} nodes")
    require_memory(3 * BYTES_PER_ITEM * count, f"{name}: {count:,} nodes")
    nodes = {vertex: labels.get(vertex, {}) for vertex in range(1, count + 1)}
    edges = _edges(name, nodes, ("label",), links, any(one_way) and np.array(one_way))
    return replace(edges, numbers=np.array([link["weight"] for *_, link in links]))


def _pajek_links(section: str, words: list[str], row: int, first_mode: int) -> list[Any]:
    """The tail, the head and the weight of each edge on a line, as text."""
    if section in ("*arcs", "*edges"):
        has_weight = len(words) > 2 and not words[2].isalpha()  # or else a drawing option
        return [(words[0], words[1], words[2] if has_weight else "1")]
    if section in ("*arcslist", "*edgeslist"):
        return [(words[0], head, "1") for head in words[1:]]
    if section == "*matrix":
        cells = enumerate(words, start=first_mode + 1)
        return [(str(row), str(head), weight) for head, weight in cells if float(weight)]
    raise ValueError(f"unknown section {section!r}")


def read_edge_list(source: Source, options: Options) -> Table:
    """Delimited text, in which networkx may have written `(0, 1) (0, 2) {'weight': 3}`."""
    text = source.read()
    found = re.search(rb"(?m)^" + NETWORKX_LINE, text[: 2**16])
    if found is None:
        return read_delimited(source, options)
    if found["last_mark"] == b" " and options.columns is None:
        line = line_at(text, found.start())
        raise InputError(
            f"{source.name}, line {line}: the nodes' names have spaces, so the two cannot be told "
            "apart: save the graph with write_edgelist(..., delimiter='\\t') or write_graphml"
        )
    if options.header is None and not re.search(rb"(?m)^[^#\n]", text[: found.start()]):
        options = replace(options, header=False)  # networkx writes none
    mark = found["mark"] or found["last_mark"]
    options = replace(options, delimiter=options.delimiter or mark.decode())

    pairs = re.sub(rb"[ ,;|\t]\{.*+", lambda m: b"" if m[0].rstrip()[-1:] == b"}" else m[0], text)
    has_attributes = len(pairs) < len(text)
    if b"(" in pairs:
        whole_tuple = rb"(?<![^\n ,;|\t])" + TUPLE + rb"(?=[\n ,;|\t])"
        pairs = re.sub(whole_tuple, lambda match: quoted(match[0]), pairs)
    table = read_delimited(source, options, pairs)
    if has_attributes and options.weight_column is not None:
        table.columns.append(_attribute(table, text, str(options.weight_column)))
    elif has_attributes:
        table.note("skipped networkx's edge attributes in braces")
    return table


def _attribute(table: Table, text: bytes, wanted: str) -> Column:
    lines = (line for line in text.decode().split("\n") if not re.match(r"\s*[#%]\s|#", line))
    written = [line[line.index("{") :].strip() for line in lines if "{" in line]
    parsed = {attributes: _parse_attributes(attributes) for attributes in set(written)}
    key = attribute_named(table.name, wanted, attribute_names(parsed.values()))
    if len(written) != len(table):
        raise InputError(f"{table.name} does not give every edge the attribute {key!r}: add it")
    cells = [parsed[attributes].get(key, "") for attributes in written]
    return Column(table.columns[-1].number + 1, key, pa.chunked_array([cells], pa.string()))


def _parse_attributes(written: str) -> dict[str, str]:
    """Each value as text. The dict is only parsed, never evaluated."""
    with warnings.catch_warnings(action="ignore"):  # of odd escapes in strings
        tree = ast.parse(written, mode="eval").body
    if not isinstance(tree, ast.Dict):
        raise ValueError(f"{written[:40]} is not a dict of attributes")
    return {
        str(key.value): re.sub(r"^np\.\w+\((.*)\)$", r"\1", ast.unparse(value)).strip("'")
        for key, value in zip(tree.keys, tree.values, strict=True)
        if isinstance(key, ast.Constant)
    }


def read_dimacs(source: Source, options: Options) -> Edges:
    """`p edge n m`, then `e 1 2` for an edge or `a 1 2` for an arc. PACE's files omit the `e`."""
    name, text = source.name, source.read()
    problem = re.search(rb"(?m)^ *p[ \t]+(\w+)[ \t]+(\d{1,18})[ \t]+(\d{1,18})\b", text)
    if problem is None or problem[1] in (b"cnf", b"wcnf", b"hs"):
        raise InputError(f"{name} is not a DIMACS graph, which has a line such as 'p edge 4 3'")
    n, m = int(problem[2]), int(problem[3])
    one_way = re.search(rb"(?m)^ *a[ \t]", text) is not None
    body = re.sub(rb"(?m)^ *(?:[ea][ \t]+|c.*|[pndvx][ \t].*)", b"", text)
    labels = numbered_nodes(name, n, first=1)
    if m == 0 and not body.strip():
        return Edges(labels, np.empty(0, np.int64), np.empty(0, np.int64), None, False)

    table = read_delimited(source, Options(header=False, delimiter=" "), body)
    if len(table.columns) < 2:
        raise InputError(f"{name}, {table.locate(0)}: an edge needs two nodes")
    tails, heads = (
        node_numbers(name, table_numbers(table, [column], ".")[:, 0], n, table.locate)
        for column in table.columns[:2]
    )
    edges = Edges(labels, tails, heads, None, one_way)
    if not edges.has_count(m):
        raise miscount(name, "edges", m, len(table), "the line that starts with p")
    if len(table.columns) > 2:
        edges.numbers = table_numbers(table, table.columns[-1:], ".", allow_missing=True)[:, 0]
    return edges
