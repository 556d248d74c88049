"""The forms in which `Influence` takes its arcs' probabilities."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from torch import Tensor

from gpupro._errors import InputError
from gpupro.matrix.cascades import arc_lengths
from gpupro.objectives.inputs.arrays import as_dense, as_sparse, contents_of, is_instance, is_sparse
from gpupro.objectives.inputs.graphs import aligned, arcs_to_matrix, is_networkx, networkx_edges


def lengths_of(
    graph: Any, adjacency: scipy.sparse.csr_array, nodes: Sequence[Hashable], probability: Any
) -> scipy.sparse.csr_array:
    """The arcs' probabilities, as `arc_lengths`."""
    n, probability = adjacency.shape[0], contents_of(probability)
    if isinstance(probability, Tensor) and probability.ndim < 2:
        probability = probability.tolist()
    sources, heads = adjacency.nonzero()
    if isinstance(probability, str) and probability == "weighted_cascade":
        chances = 1 / np.maximum(np.bincount(heads[sources != heads], minlength=n), 1)[heads]
    elif isinstance(probability, str):
        return lengths_of(graph, adjacency, nodes, _edge_attribute(graph, probability))
    elif _is_keyed_by_edge(probability):
        listed = _by_edge(dict(probability.items()), graph, adjacency, nodes)
        return lengths_of(graph, adjacency, nodes, listed)
    elif is_sparse(probability) or np.ndim(probability) == 2:
        matrix = as_sparse(_in_node_order(probability, graph, nodes), "probability")
        if matrix.shape != (n, n):
            raise InputError(f"probability has shape {matrix.shape}: a matrix must be {n} x {n}")
        chances = matrix[sources, heads] if len(sources) else np.empty(0)
    elif np.ndim(probability) == 0:
        chances = _checked([probability], 1).repeat(len(sources))
    elif is_networkx(graph):
        ends = networkx_edges(graph)
        lengths = arc_lengths(_checked(probability, len(ends)))
        return arcs_to_matrix(ends, lengths, n, graph.is_directed())
    else:
        chances = probability
    lengths = arc_lengths(_checked(chances, len(sources)))
    return scipy.sparse.csr_array((lengths, (sources, heads)), (n, n))


def _is_keyed_by_edge(probability: Any) -> bool:
    if is_instance(probability, "pandas", "Series"):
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
    if not is_instance(probability, "pandas", "DataFrame"):
        return probability
    frame = aligned(probability)
    if is_instance(graph, "pandas", "DataFrame"):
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
