"""A list of roads, along which a distance is the shortest path."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gpupro
from gpupro.core.display import counted, listed
from gpupro.core.errors import AmbiguityError, InputError, Readings
from gpupro.core.flags import refuse
from gpupro.core.geometry import DEGREES, look_like_degrees
from gpupro.io._file import File
from gpupro.io._graph import has_way_back
from gpupro.io._results import BY_DEFAULT, Array, Edges, summarize
from gpupro.io._tables.table import Table
from gpupro.loading.clues import is_distance_name, site_and_target, start_and_end
from gpupro.loading.options import DataOptions, table_named
from gpupro.loading.points import rows_to_keep
from gpupro.loading.recipes import Recipe, edge_figures
from gpupro.loading.second_tables import Naming, SecondTable

_YES, _NO = ("1", "true", "yes", "y", "t"), ("0", "false", "no", "n", "f")
_NOT_LENGTHS = ("source", "target", "from", "to", "id", "key")  # among the attributes of an edge


def read_roads(file: File, options: DataOptions) -> Recipe:
    for name in options.given(["metric", "label_column"]):
        refuse(name, "with --network, which takes the distances and the labels from the roads")
    columns, length = _ends_and_length(file, options)
    edges = file.under(columns=columns, weight_column=length, directed=True).edges()
    one_way, direction = _one_way(file, edges, options)
    # The formats for graphs, and OSMnx's tables, may well have roads that run side by side.
    is_graph = isinstance(file.content, Edges) or file.has_attributes
    is_checked = not (is_graph or {"key", "oneway"} & set(file.names) or options.as_is)
    graph = _graph(file.name, edges, one_way, length, is_checked=is_checked)

    nodes = edges.labels
    sites = None if options.sites is None else _places(options, "sites", nodes)[1]
    demand, weights, notes = _demand(file, edges, options)
    constructor = gpupro.Siting.from_graph
    build = partial(constructor, graph, length, sites, demand, weights, unserved=options.unserved)
    items, served = Naming(sites or nodes), counted(len(demand or nodes), "target")
    headline = f"{counted(len(edges.tails), 'road')} between {counted(len(nodes), 'place')}, with "
    headline += f"{counted(len(items.labels), 'site')} and {served}"
    notes = [f"distances are the shortest paths by {length!r}", direction, *notes]
    notes += [note for note in edges.notes if not note.startswith("weights from")]
    return Recipe("sites", build, summarize(headline, notes), items, {"network": True})


def _ends_and_length(file: File, options: DataOptions) -> tuple[list[int] | None, str]:
    """The columns of a road's ends, if the names tell them, and the name of its length."""
    is_listed = isinstance(file.content, Array) and file.content.values.shape[1:] == (3,)
    if file.has_attributes or not (file.is_table or is_listed):
        names = [name for name in edge_figures(file) if name not in _NOT_LENGTHS]
        return None, options.length or _only_length(file.name, names or ["weight"])
    table = file.table
    ends = file.chosen or start_and_end(table.columns) or site_and_target(table.columns)
    if ends is not None and len(ends) == 3:
        length = options.length or ends.pop().argument
    else:
        others = [c.argument for c in file.measures if c not in (ends or table.columns[:2])]
        length = options.length or _only_length(file.name, others)
    # A map's first columns could be anything, whereas those of a plain list are the ends.
    if table.coordinates is not None if ends is None else len(ends) != 2:
        raise InputError(f"{file.name}: name its roads' columns, as in --columns FROM,TO,LENGTH")
    numbers = None if ends is None else [end.number for end in ends]
    return numbers, table.find(length, "--length").argument


def _only_length(name: str, candidates: list[str]) -> str:
    found = [candidate for candidate in candidates if is_distance_name(candidate)] or candidates
    if not found:
        raise InputError(f"{name} has no numbers for its roads: add their lengths")
    if len(found) > 1:
        readings: Readings = {f"measure roads by {one!r}": {"length": one} for one in found}
        raise AmbiguityError(f"{name} has {listed(map(repr, found))} for each road", readings)
    return found[0]


def _one_way(file: File, edges: Edges, options: DataOptions) -> tuple[Any, str]:
    """Whether all the roads, or which of them, lead one way only, and a clause that says so."""
    if options.directed is not None:
        return options.directed, f"roads lead {'one way' if options.directed else 'both ways'}"
    if edges.reason != BY_DEFAULT:
        return edges.one_way, "roads lead the ways that the file says"
    tails, heads = edges.tails, edges.heads
    if (has_back := has_way_back(tails, heads)).all():
        return True, "each direction of a road is listed"
    for column in file.table.columns if isinstance(file.content, Table) else ():
        if column.title.lower().replace("_", "").replace(" ", "") != "oneway":
            continue
        marks = [(cell or "no").lower() for cell in column.texts()]
        if set(marks) <= {*_YES, *_NO} and len(marks) == len(tails):
            return np.isin(marks, _YES) | has_back, f"column {column} marks the one-way roads"
        raise InputError(
            f"column {column} of {file.name} needs a yes or a no for each road, which is then "
            "listed in its own direction: correct it, or pass --directed or --undirected"
        )
    if not has_back[tails != heads].any():
        return False, "roads lead both ways, as none is listed in both"
    readings: Readings = {
        "the others are one-way": {"directed": True},
        "all roads lead both ways": {"directed": False},
    }
    raise AmbiguityError(f"{file.name} lists only some roads in both directions", readings)


def _graph(name: str, edges: Edges, one_way: Any, length: str, *, is_checked: bool) -> Any:
    """In a plain list, a second line for a road may as well correct it as run beside it."""
    import networkx as nx

    graph, nodes = nx.MultiDiGraph(), edges.labels
    attributes = edges.node_attributes or [{}] * len(nodes)
    graph.add_nodes_from(zip(nodes, attributes, strict=True))
    roads = np.broadcast(edges.tails, edges.heads, np.asarray(edges.weights), one_way)
    for tail, head, amount, is_one_way in roads:
        start, end, road = nodes[tail], nodes[head], {length: float(amount)}
        if is_checked and tail != head and graph.get_edge_data(start, end, 0, road) != road:
            first, second = (start, end) if is_one_way or tail < head else (end, start)
            raise InputError(
                f"{name} lists the road from {first!r} to {second!r} again with another length: "
                "delete the lines that are not meant, or pass --as-is to let the shortest count"
            )
        graph.add_edges_from([(start, end, road), (end, start, road)][: 1 if is_one_way else 2])
    positions = pd.DataFrame(attributes, columns=["x", "y"]).apply(pd.to_numeric, errors="coerce")
    if look_like_degrees(positions.dropna().to_numpy(np.float64)):
        graph.graph["crs"] = DEGREES  # which changes only the map
    return graph


def _places(options: DataOptions, name: str, nodes: list[Any]) -> tuple[SecondTable, list[Any]]:
    if table_named(text := getattr(options, name)) is None:
        raise InputError(f"with --network, --{name} takes a table of places, and {text} is no file")
    table = SecondTable.listing(text, name, options, Naming(nodes))
    return table, table.labels(Naming(nodes))


def _demand(file: File, edges: Edges, options: DataOptions) -> tuple[Any, Any, list[str]]:
    """The nodes to be served, or None for all, then their weights, and clauses for the summary."""
    nodes, column, demand, table = edges.labels, options.weight_column, None, None
    if options.weights is not None:
        table = SecondTable.open(options.weights, "weights", options)
    if options.demand is not None:
        places, demand = _places(options, "demand", nodes)
        if column is not None:
            wanted = f"{places.wanted},{column}" if places.wanted else str(column)
            table = replace(places, wanted=wanted, name="weights")
    if table is not None:
        given = table.column(Naming(demand or nodes))
        if demand is None and given.labels is not None:  # most nodes of a network are crossings
            given.refuse_strangers(nodes, "which no road leads to: correct it")
            demand = [label for label in dict.fromkeys(given.labels) if label is not None]
        weights = given.series(demand or nodes, allow_missing=bool(options.skip_missing))
    elif column is not None:
        cells = [attributes.get(str(column)) for attributes in edges.node_attributes]
        if all(cell is None for cell in cells):
            raise InputError(
                f"the places of {file.name} have no {column!r} (--weight-column): give their "
                "weights in a table, with --weights TABLE:COLUMN"
            )
        weights = pd.to_numeric(pd.Series(cells, nodes, name=column), errors="coerce")
    else:
        return demand, None, []
    kept, notes = rows_to_keep(file.name, weights.index.tolist(), weights, options)
    return weights.index[kept].tolist(), weights.iloc[kept], notes
