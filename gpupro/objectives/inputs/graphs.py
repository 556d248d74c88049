"""Graphs and edge lists as boolean adjacency matrices, in which a row reaches a column."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from torch import Tensor

from gpupro.core.arrays import number_labels
from gpupro.core.errors import InputError
from gpupro.matrix.cascades import arc_lengths
from gpupro.objectives.base import Labels
from gpupro.objectives.inputs.arrays import (
    as_dense,
    as_pandas,
    as_sparse,
    contents_of,
    is_frame,
    is_instance,
    is_series,
    is_sparse,
    labels_of,
    on_host,
    with_entries,
)


def is_networkx(graph: object) -> bool:
    return is_instance(graph, "networkx", "Graph")


def adjacency_of(graph: Any, labels: Labels) -> tuple[scipy.sparse.csr_array, Labels]:
    """The arcs of a networkx graph or a square matrix, and its nodes' labels."""
    if is_networkx(graph):
        if len(graph) == 0:
            raise InputError("the graph is empty: there is no data to select from")
        ends = networkx_edges(graph)
        adjacency = arcs_to_matrix(ends, np.ones(len(ends), bool), len(graph), graph.is_directed())
        return adjacency, list(graph) if labels is None else labels
    graph = aligned(as_pandas(graph))
    matrix = as_sparse(graph, "the adjacency matrix")
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"an adjacency matrix must be square, not {matrix.shape[0]} x {matrix.shape[1]}: "
            "use DomSet.from_edges for an edge list, or Coverage for sets by elements"
        )
    return _pattern_of(matrix), labels_of(graph, labels)


def networkx_edges(graph: Any) -> np.ndarray:
    """[edges, 2] node positions, in the order of `graph.edges`."""
    position = {node: index for index, node in enumerate(graph)}
    ends = (position[node] for edge in graph.edges() for node in edge)
    return np.fromiter(ends, dtype=np.int64).reshape(-1, 2)


def arcs_to_matrix(
    ends: np.ndarray, values: np.ndarray, n: int, directed: bool
) -> scipy.sparse.csr_array:
    """Values of parallel arcs add up."""
    sources, targets = ends.astype(np.int32 if n < 2**31 else np.int64).T
    matrix = scipy.sparse.csr_array((values, (sources, targets)), (n, n))
    return matrix if directed else matrix + matrix.T


def numbered_edges(edges: Any) -> tuple[np.ndarray, list[Any]]:
    """[edges, 2] node positions, and the nodes' labels in ascending order."""
    edges = as_pandas(edges)
    if isinstance(edges, Tensor | np.ndarray):
        array = np.asarray(on_host(edges))
    elif is_frame(edges):
        # A common dtype would turn the ids of one column into floats.
        array = edges.to_numpy(object if edges.dtypes.nunique() > 1 else None)
    elif isinstance(edges, Iterable):
        array = _pairs(list(edges))
    else:
        raise InputError(
            f"edges must be pairs of nodes, not {type(edges).__name__}: "
            "a whole graph goes to DomSet(graph)"
        )
    if array.size == 0:
        raise InputError("the edge list is empty: there is no data to select from")
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(
            f"edges must have shape m x 2, not {array.shape}: "
            "keep just the two node columns, and transpose a 2 x m edge index"
        )
    labels, ends = number_labels(array)
    return ends, labels


def _pairs(edges: list[Any]) -> np.ndarray:
    """Objects, because NumPy would turn mixed labels into text and tuples into a third axis."""
    for number, edge in enumerate(edges):
        if isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2:
            raise InputError(f"edge {number} is {edge!r}: each edge must be a pair of nodes")
    nodes = (
        node for edge in edges for node in (edge.tolist() if hasattr(edge, "tolist") else edge)
    )
    return np.fromiter(nodes, dtype=object, count=2 * len(edges)).reshape(-1, 2)


def aligned(graph: Any) -> Any:
    """A DataFrame whose rows and columns name nodes, with the same nodes in one order on both."""
    if not is_frame(graph):
        return graph
    rows, columns = graph.index, graph.columns
    if not (rows.is_unique and columns.is_unique and columns.isin(rows).any()):
        return graph
    are_counted = any(is_instance(index, "pandas", "RangeIndex") for index in (rows, columns))
    if are_counted and set(rows) != set(columns):  # mere positions, as in an edge list
        return graph
    nodes = rows.append(columns[~columns.isin(rows)])
    return graph.reindex(index=nodes, columns=nodes, fill_value=0)


def lengths_of(
    graph: Any,
    adjacency: scipy.sparse.csr_array,
    nodes: Sequence[Hashable],
    probability: Any,
    as_lengths: Callable[[np.ndarray], np.ndarray] = arc_lengths,
) -> scipy.sparse.csr_array:
    """The arcs' probabilities `as_lengths`, which add up where arcs are parallel."""
    n, probability = adjacency.shape[0], contents_of(probability)
    if isinstance(probability, Tensor) and probability.ndim < 2:
        probability = probability.tolist()
    elif isinstance(probability, str) and probability != "weighted_cascade":
        probability = _edge_attribute(graph, probability)
    elif _is_keyed_by_edge(probability):
        probability = _by_edge(dict(probability.items()), graph, adjacency, nodes)
    sources, heads = adjacency.nonzero()
    if isinstance(probability, str):
        chances = 1 / np.maximum(np.bincount(heads[sources != heads], minlength=n), 1)[heads]
    elif is_sparse(probability) or np.ndim(probability) == 2:
        matrix = as_sparse(_in_node_order(probability, graph, nodes), "probability")
        if matrix.shape != (n, n):
            raise InputError(f"probability has shape {matrix.shape}: a matrix must be {n} x {n}")
        chances = matrix[sources, heads] if len(sources) else np.empty(0)
    elif np.ndim(probability) == 0:
        chances = _checked([probability], 1).repeat(len(sources))
    elif is_networkx(graph):
        ends = networkx_edges(graph)
        lengths = as_lengths(_checked(probability, len(ends)))
        return arcs_to_matrix(ends, lengths, n, graph.is_directed())
    else:
        chances = probability
    lengths = as_lengths(_checked(chances, len(sources)))
    return scipy.sparse.csr_array((lengths, (sources, heads)), (n, n))


def _is_keyed_by_edge(probability: Any) -> bool:
    if is_series(probability):
        return probability.index.nlevels > 1
    return isinstance(probability, Mapping) and not is_sparse(probability)


def _by_edge(
    chances: dict[Any, Any],
    graph: Any,
    adjacency: scipy.sparse.csr_array,
    nodes: Sequence[Hashable],
) -> list[Any]:
    """The values of a dict keyed by pairs of nodes, in the order that a sequence would have."""
    if is_networkx(graph):
        edges, is_undirected = list(graph.edges), not graph.is_directed()
    else:
        edges = [(nodes[a], nodes[b]) for a, b in zip(*adjacency.nonzero(), strict=True)]
        is_undirected = (adjacency != adjacency.T).nnz == 0
    listed = []
    for a, b, *key in edges:  # a multigraph's edges have keys
        names = [(a, b, *key), (a, b)]
        reverses = [(b, a, *key), (b, a)] if is_undirected else []
        found = [chances[name] for name in names + reverses if name in chances]
        if not found:
            raise InputError(
                f"edge {(a, b)!r} has no probability: key the dict by pairs of nodes, "
                "with one for every edge"
            )
        both_ways = is_networkx(graph) and is_undirected and {(a, b), (b, a)} <= chances.keys()
        if both_ways and chances[a, b] != chances[b, a]:
            raise InputError(
                f"the undirected edge {(a, b)!r} has a different probability each way: "
                "pass graph.to_directed()"
            )
        listed.append(found[0])
    return listed


def _in_node_order(probability: Any, graph: Any, nodes: Sequence[Hashable]) -> Any:
    """A DataFrame's rows and columns go by their labels, where the graph has the same ones."""
    if not is_frame(probability):
        return probability
    frame = aligned(probability)
    if is_frame(graph):
        nodes = aligned(graph).index
    names = list(graph if is_networkx(graph) else nodes)
    has_same_names = set(names) == set(frame.index) == set(frame.columns)
    return frame.loc[names, names] if has_same_names else frame


def _edge_attribute(graph: Any, name: str) -> list[Any]:
    values = [value for *_, value in graph.edges(data=name)] if is_networkx(graph) else [None]
    if any(value is None for value in values):
        raise InputError(
            f'probability is {name!r}: as text it must be "weighted_cascade", '
            "or an attribute that every edge of a networkx graph has"
        )
    return values


def _checked(probabilities: Any, count: int) -> np.ndarray:
    if len(probabilities) != count:
        raise InputError(f"{len(probabilities)} probabilities for {count} edges: give one for each")
    if count == 0:
        return np.empty(0)
    values = np.asarray(as_dense([probabilities], "probability"), dtype=np.float64)[0]
    is_valid = (values >= 0) & (values <= 1)
    if not is_valid.all():
        raise InputError(f"a probability must be from 0 to 1, not {values[is_valid.argmin()]}")
    return values


def _pattern_of(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """Where `matrix` is not zero. It may share memory with `matrix`."""
    is_entry = matrix.data != 0
    if is_entry.all():
        return scipy.sparse.csr_array((is_entry, matrix.indices, matrix.indptr), matrix.shape)
    return with_entries(matrix, is_entry)
