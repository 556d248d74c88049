"""--network: FILE lists roads, and a distance is the shortest path along them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gpupro
from gpupro._checks import warn
from gpupro._errors import InputError
from gpupro._geometry import DEGREES, look_like_degrees
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.flags import refuse
from gpupro.cli.loaded import Loaded
from gpupro.cli.second_tables import read_table
from gpupro.cli.site_clues import end_columns, is_distance_name
from gpupro.cli.sites.common import Sites, note_letter_case, rows_to_keep, weights_table
from gpupro.cli.usage import table_named
from gpupro.cli.weights import weights_of
from gpupro.io._content import BY_DEFAULT, Edges, attribute_names
from gpupro.io._results import counted, listed, summarize

_YES = ("1", "true", "yes", "y", "t")
_NOT_LENGTHS = ("source", "target", "from", "to", "id", "key")  # among the attributes of an edge


def read_network(file: Loaded, options: DataOptions) -> Sites:
    for name in options.given(["metric", "label_column"]):
        refuse(name, "with --network, which takes the distances and the labels from the roads")
    columns, length = _columns_and_length(file, options)
    edges = file.edges(columns=columns, weight_column=length)
    one_way, direction = _one_way(file, edges, options)
    graph = _graph(edges, one_way, length)

    nodes = edges.labels
    note_letter_case(file.name, nodes)
    sites = None if options.sites is None else _listed_nodes(options.sites, "sites", nodes)
    demand, weights, notes = _demand(file, edges, options)
    _note_separate_parts(file.name, graph, options)
    constructor = gpupro.Siting.from_graph
    build = partial(constructor, graph, length, sites, demand, weights, unserved=options.unserved)
    headline = (
        f"{counted(len(edges.tails), 'road')} between {counted(len(nodes), 'place')}, with "
        f"{counted(len(sites or nodes), 'site')} and {counted(len(demand or nodes), 'target')}"
    )
    notes = [f"distances are the shortest paths by {length!r}", direction, *notes]
    notes += [note for note in edges.notes if not note.startswith("weights from")]
    return Sites(build, summarize(headline, notes), None)


def _columns_and_length(file: Loaded, options: DataOptions) -> tuple[list[str] | None, str]:
    """The columns of a road's ends, if the names tell them, and the name of its length."""
    if not file.is_table:
        content = file.content
        names = attribute_names(content.edge_attributes) if isinstance(content, Edges) else []
        names = [name for name in names if name not in _NOT_LENGTHS]
        return None, options.length or _only_length(file.name, names or ["weight"])
    if file.source.format == "edgelist" and len(file.names) == 2:  # with networkx's attributes
        return None, options.length or "weight"
    frame = file.frame
    chosen = end_columns(frame) if options.columns is None else frame.select(options.columns)
    if chosen is not None and len(chosen) == 3 and options.length is None:
        *chosen, length = chosen
    elif options.length is not None:
        length = frame.find(options.length, "--length")
    else:
        ends = chosen or frame.names[:2]
        length = _only_length(file.name, [name for name in frame.measures if name not in ends])
    # A map's first columns could be anything, whereas those of a plain list are the ends.
    has_ends = frame.coordinates is None if chosen is None else len(chosen) == 2
    if not has_ends:
        raise InputError(
            f"{file.name}: name the two ends of each road and its length, as in "
            "--columns FROM,TO,LENGTH"
        )
    return chosen and list(map(frame.as_argument, chosen)), frame.as_argument(length)


def _only_length(name: str, candidates: list[str]) -> str:
    found = [candidate for candidate in candidates if is_distance_name(candidate)] or candidates
    if len(found) != 1:
        has = f"has {listed(map(repr, found))}" if found else "has no numbers for its roads"
        raise InputError(f"{name} {has}: name the one to measure roads by with --length")
    return found[0]


def _one_way(file: Loaded, edges: Edges, options: DataOptions) -> tuple[np.ndarray, str]:
    """Which roads lead one way only, and a clause that says so."""
    shape = edges.tails.shape
    if options.directed is not None:
        clause = "roads lead one way" if options.directed else "roads lead both ways"
        return np.full(shape, options.directed), clause
    if edges.reason != BY_DEFAULT:
        return np.broadcast_to(edges.one_way, shape), "roads lead the ways that the file says"

    n = len(edges.labels)
    tails, heads = edges.tails.astype(np.int64), edges.heads.astype(np.int64)
    has_way_back = np.isin(heads * n + tails, tails * n + heads)
    if has_way_back.mean() > 0.5:
        if not has_way_back.all():
            warn(
                f"{file.name} lists most roads in both directions, so the others are taken to be "
                "one-way: pass --undirected if they are not, or --directed if this is right"
            )
        return np.ones(shape, bool), "each direction of a road is listed"
    for name in file.frame.names if file.is_table else []:
        if name.lower().replace("_", "") == "oneway":
            return _marked_one_way(file, name), f"column {name!r} marks the one-way roads"
    warn(
        f"each road of {file.name} is taken to lead both ways: pass --directed if it leads only "
        "from its first place to its second, or --undirected if this is right"
    )
    return np.zeros(shape, bool), "roads lead both ways"


def _marked_one_way(file: Loaded, column: str) -> np.ndarray:
    marks = [(cell or "no").lower() for cell in file.frame.texts(column)]
    for mark in set(marks) - {*_YES, "0", "false", "no", "n", "f"}:
        raise InputError(
            f"{file.name} has {mark!r} in column {column!r}: write yes or no, and list a one-way "
            "road in its own direction, or pass --directed or --undirected"
        )
    return np.isin(marks, _YES)


def _graph(edges: Edges, one_way: np.ndarray, length: str) -> Any:
    import networkx as nx

    graph = nx.MultiDiGraph()
    attributes = edges.node_attributes or [{}] * len(edges.labels)
    graph.add_nodes_from(zip(edges.labels, attributes, strict=True))
    assert edges.weights is not None
    columns = (edges.tails, edges.heads, edges.weights, one_way)
    for tail, head, amount, is_one_way in zip(*(part.tolist() for part in columns), strict=True):
        start, end, road = edges.labels[tail], edges.labels[head], {length: amount}
        graph.add_edges_from([(start, end, road)])
        if not is_one_way:
            graph.add_edges_from([(end, start, road)])
    positions = pd.DataFrame(attributes, columns=["x", "y"]).apply(pd.to_numeric, errors="coerce")
    if look_like_degrees(positions.dropna().to_numpy(np.float64)):
        graph.graph["crs"] = DEGREES  # which changes only the map
    return graph


def _listed_nodes(text: str, name: str, nodes: list[Any]) -> list[Any]:
    if table_named(text) is None:
        raise InputError(f"with --network, --{name} takes a table of places, and {text} is no file")
    return list(dict.fromkeys(read_table(text, name).labels(nodes)))


def _demand(file: Loaded, edges: Edges, options: DataOptions) -> tuple[Any, Any, list[str]]:
    """The nodes to be served, or None for all, then their weights, and clauses for the summary."""
    nodes, table, column = edges.labels, weights_table(options), options.weight_column
    demand = None if options.demand is None else _listed_nodes(options.demand, "demand", nodes)
    if column is not None and options.demand is not None:
        path, labels = table_named(options.demand) or (options.demand, None)
        table = read_table(f"{path}:{labels},{column}" if labels else f"{path}:{column}", "weights")
    if table is not None:
        if demand is None:  # most nodes of a network are mere crossings
            listed_labels = table.column(nodes).labels
            demand = (
                None if listed_labels is None else _known(table.file.name, listed_labels, nodes)
            )
        weights = weights_of(table, demand or nodes, allow_missing=bool(options.skip_missing))
    elif column is not None:
        given = [attributes.get(column) for attributes in edges.node_attributes]
        if not any(value is not None for value in given):
            raise InputError(
                f"the places of {file.name} have no {column!r} (--weight-column): give their "
                "weights in a table, with --weights TABLE:COLUMN"
            )
        weights = pd.to_numeric(pd.Series(given, nodes, name=column), errors="coerce")
    else:
        return demand, None, []
    lacks = {"a weight": weights.isna().to_numpy()}
    kept, notes = rows_to_keep(file.name, weights.index.tolist(), lacks, options, "target")
    return weights.index[kept].tolist(), weights.iloc[kept], notes


def _known(name: str, labels: list[Any], nodes: list[Any]) -> list[Any]:
    found = [label for label in dict.fromkeys(labels) if label is not None]
    for label in set(found).difference(nodes):
        raise InputError(f"{name} has a weight for {label!r}, which no road leads to: correct it")
    return found


def _note_separate_parts(name: str, graph: Any, options: DataOptions) -> None:
    import networkx as nx

    if options.unserved is None and options.radius is None and not nx.is_strongly_connected(graph):
        warn(
            f"not every place of {name} can be reached from every other. A target that no pick "
            "reaches is counted as only the longest path away: pass --unserved with the distance "
            "that it should count as"
        )
