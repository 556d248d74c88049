"""Graphs and edge lists as boolean adjacency matrices, in which a row reaches a column."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
from torch import Tensor

from gpupro._errors import InputError
from gpupro._labels import number_labels
from gpupro.objectives.base import Labels
from gpupro.objectives.inputs.arrays import as_pandas, as_sparse, is_instance, labels_of, pattern_of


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
    return pattern_of(matrix), labels_of(graph, labels)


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
    if isinstance(edges, Tensor):
        array = edges.detach().cpu().numpy()
    elif isinstance(edges, np.ndarray):
        array = np.asarray(edges)
    elif is_instance(edges, "pandas", "DataFrame"):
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
    if not is_instance(graph, "pandas", "DataFrame"):
        return graph
    rows, columns = graph.index, graph.columns
    if not (rows.is_unique and columns.is_unique and columns.isin(rows).any()):
        return graph
    are_counted = is_instance(rows, "pandas", "RangeIndex") or is_instance(
        columns, "pandas", "RangeIndex"
    )
    if are_counted and set(rows) != set(columns):  # mere positions, as in an edge list
        return graph
    nodes = rows.append(columns[~columns.isin(rows)])
    return graph.reindex(index=nodes, columns=nodes, fill_value=0)
