"""Distances along the edges of a graph, by SciPy's shortest paths."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from gpupro.core.errors import InputError
from gpupro.core.geometry import could_be_degrees
from gpupro.objectives.inputs.graphs import is_networkx, networkx_edges
from gpupro.objectives.inputs.labelled import is_keyed
from gpupro.objectives.siting.distances import FEW, TILE, DistanceMatrix, Distances, Rows
from gpupro.objectives.siting.inputs import Given
from gpupro.objectives.siting.places import Places
from gpupro.ops.sets import slices_of

_MOST_IN_FLOAT64 = 2**25  # pairs; more are remembered as float32, which keeps 7 digits
_TABLE_SHARE = 0.5  # of the memory budget, at most, for remembered distances
_ROUNDING = 1e-12  # relative; roads of 0.1 and 0.2 add up to a little over a radius of 0.3
_SAMPLED_SITES = 16  # each needs a search of the graph, so few judge how many pairs are near


@dataclass(eq=False)
class Roads(Distances):
    """The shortest path from each site to each target, both of which are nodes of `arcs`."""

    arcs: scipy.sparse.csr_array
    sites: np.ndarray
    targets: np.ndarray
    places: Places | None
    memory: int

    def __post_init__(self) -> None:
        self.shape = len(self.sites), len(self.targets)

    def block(self, sites: Rows, targets: slice = slice(None)) -> np.ndarray:
        return self._paths(self.sites[sites])[:, targets]

    def _block_within(self, sites: slice, reach: float) -> np.ndarray:
        return self._paths(self.sites[sites], reach * (1 + _ROUNDING))

    def is_within(self, distances: np.ndarray, reach: float) -> np.ndarray:
        return distances <= reach * (1 + _ROUNDING)

    def has_few_within(self, reach: float) -> bool:
        sample = self.sites[:: math.ceil(self.shape[0] / _SAMPLED_SITES)]
        return bool(np.isfinite(self._paths(sample, reach)).mean() <= FEW)

    def nearest(self, sites: np.ndarray) -> np.ndarray:
        from_any = scipy.sparse.csgraph.dijkstra(
            self.arcs, indices=self.sites[sites], min_only=True
        )
        return from_any[self.targets]

    def tiles(self, count: int) -> list[slice]:
        """A search gives the distance to every node, not only to the targets."""
        return slices_of(count, TILE // self.arcs.shape[0])

    def for_many_passes(self) -> Distances:
        """A table of all distances, if it fits. It is not kept here, so its user can free it."""
        pairs = self.shape[0] * self.shape[1]
        dtype = np.dtype(np.float64 if pairs <= _MOST_IN_FLOAT64 else np.float32)
        if pairs * dtype.itemsize > _TABLE_SHARE * self.memory:
            return self
        table = np.empty(self.shape, dtype)
        for tile in self.tiles(self.shape[0]):
            table[tile] = self._paths(self.sites[tile])
        matrix = DistanceMatrix(table)
        self.largest = matrix.largest
        return matrix

    def _paths(self, starts: np.ndarray, limit: float = np.inf) -> np.ndarray:
        paths = np.empty((len(starts), self.shape[1]))
        for tile in self.tiles(len(starts)):
            to_all = scipy.sparse.csgraph.dijkstra(self.arcs, indices=starts[tile], limit=limit)
            paths[tile] = to_all[:, self.targets]
        return paths


def read_roads(
    graph: Any, length: Hashable, sites: Any, demand: Any, weights: Any, unserved: Any, memory: int
) -> Given:
    if not is_networkx(graph):
        raise InputError(
            f"the graph must be one of networkx, not {type(graph).__name__}: convert it, "
            "as with networkx.from_pandas_edgelist or from_scipy_sparse_array"
        )
    if len(graph) == 0:
        raise InputError("the graph is empty: there is no data to select from")
    labels, target_labels = _nodes(graph, sites, "sites"), _nodes(graph, demand, "demand")
    weights, unserved = (_per_node(graph, target_labels, given) for given in (weights, unserved))
    position = {node: index for index, node in enumerate(graph)}
    starts, ends = (np.array([position[n] for n in nodes]) for nodes in (labels, target_labels))
    places = _places(graph, labels, target_labels)
    roads = Roads(_arcs(graph, length), starts, ends, places, memory)
    return Given(roads, labels, target_labels, weights, unserved)


def _nodes(graph: Any, given: Any, name: str) -> list[Any]:
    if given is None:
        return list(graph)
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{name} must be a list of nodes, not {given!r}")
    if isinstance(given, set | frozenset):  # its order may differ between runs and ranks
        given = [node for node in graph if node in given] + [n for n in given if n not in graph]
    nodes = given.tolist() if hasattr(given, "tolist") else list(given)
    if not nodes:
        raise InputError(f"{name} is empty: give some nodes, or None for all")
    for node in nodes:
        if node not in graph:
            raise InputError(
                f"{name} has {node!r}, which is no node of the graph: "
                f"its nodes are such as {next(iter(graph))!r}"
            )
    node, count = Counter(nodes).most_common(1)[0]
    if count > 1 and name == "sites":  # several homes may well share their nearest node
        raise InputError(f"sites has the node {node!r} {count} times: list each once")
    return nodes


def _per_node(graph: Any, targets: list[Any], given: Any) -> Any:
    """An attribute's name becomes its values. Anything else is left to `Given`."""
    if isinstance(given, str):
        values, lack = dict(graph.nodes(data=given)), f"has no attribute {given!r}"
    elif is_keyed(given):
        values, lack = dict(given), "is not among the labels of the weights or of unserved"
    else:
        return given
    for node in targets:
        if values.get(node) is None:
            raise InputError(
                f"the node {node!r} {lack}: give it a number, or list the nodes to be served "
                "as demand"
            )
    return [values[node] for node in targets] if isinstance(given, str) else given


def _arcs(graph: Any, length: Hashable) -> scipy.sparse.csr_array:
    """The shortest edge from each node to each other. A stored zero is an edge."""
    ends = networkx_edges(graph)
    lengths = np.fromiter((_length(edge, length) for edge in graph.edges(data=True)), np.float64)
    if not graph.is_directed():
        ends, lengths = np.concatenate([ends, ends[:, ::-1]]), np.tile(lengths, 2)
    shortest_first = np.argsort(lengths, kind="stable")
    keys = ends[:, 0] * len(graph) + ends[:, 1]
    kept = shortest_first[np.unique(keys[shortest_first], return_index=True)[1]]
    kept = kept[lengths[kept] < np.inf]  # the others are closed
    tails, heads = ends[kept].astype(np.int32).T
    return scipy.sparse.csr_array((lengths[kept], (tails, heads)), (len(graph), len(graph)))


def _length(edge: tuple[Any, Any, dict[Any, Any]], name: Hashable) -> float:
    tail, head, attributes = edge
    if name not in attributes:
        there = ", ".join(map(repr, attributes)) or "none"
        raise InputError(
            f"the edge from {tail!r} to {head!r} has no attribute {name!r}: "
            f"name one that all edges have as length. This one has {there}"
        )
    value = _number(attributes[name])
    if not value >= 0:
        raise InputError(
            f"the edge from {tail!r} to {head!r} has the {name} {attributes[name]!r}: "
            "give each edge a number of 0 or more"
        )
    return value


def _number(value: Any) -> float:
    """Also from text, which is how networkx reads the GraphML of OSMnx. NaN if it is none."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _places(graph: Any, sites: list[Any], targets: list[Any]) -> Places | None:
    """Where the nodes are on a map, if all of them have an x and a y."""
    attributes = (graph.nodes[node] for node in [*sites, *targets])
    points = np.array([(_number(node.get("x")), _number(node.get("y"))) for node in attributes])
    if not np.isfinite(points).all():
        return None
    on_globe = "crs" in graph.graph and could_be_degrees(points)
    points = points[:, ::-1] if on_globe else points
    return Places(points[: len(sites)], points[len(sites) :], on_globe=on_globe)
