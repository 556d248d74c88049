"""The dominating set objective."""

from typing import Any, Self

import numpy as np
import scipy.sparse

from gpupro.core.devices import Device, resolve_device
from gpupro.core.ranks import Memory, ProcessGroup, Resources, ranks_of
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import MatrixObjective
from gpupro.objectives.inputs.arrays import listed_labels
from gpupro.objectives.inputs.benefits import from_sparse
from gpupro.objectives.inputs.graphs import adjacency_of, arcs_to_matrix, numbered_edges
from gpupro.objectives.inputs.labelled import target_weights


class DomSet(MatrixObjective):
    """f(S) = the total weight of the nodes that are in S or are an out-neighbour of a node in S.

    Args:
        graph: A networkx graph, what `gpupro.io.read_graph` returns, or a square matrix in which a
            row reaches its non-zero columns. The edges' weights, duplicate edges and self-loops
            change nothing.
        weights: What each node is worth, 1 by default: a sequence, or a dict or Series by label.
        labels: A name for each node, in place of the graph's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the targets.

    >>> import networkx as nx, gpupro
    >>> f = gpupro.DomSet(nx.path_graph("abcde"))
    >>> f(f.index(["b", "c"])).item()
    4.0
    """

    def __init__(
        self,
        graph: Any,
        *,
        weights: Any = None,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(graph, device, memory, group)
        with resources.ranks.together():
            adjacency, labels = adjacency_of(graph, labels)
            nodes = listed_labels(labels, adjacency.shape[0])
            weights = None if weights is None else target_weights(weights, nodes, "node")
        benefits = from_sparse(_with_loops(adjacency), resources, weights)
        super().__init__(*benefits, resources, None if labels is None else nodes)
        self._target_weights, self._target_labels = weights, self._labels

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        *,
        directed: bool = False,
        reverse: bool = False,
        weights: Any = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> Self:
        """From an edge list. Nodes are numbered in ascending order of their labels.

        Args:
            edges: Pairs of node labels: a list, or an array, tensor or table of two columns.
            directed: Whether (a, b) only lets a reach b.
            reverse: With `directed`, whether it lets b reach a instead.
            weights: What each node (not each edge) is worth, best as a dict or Series by label.
            device: As for `DomSet`.
            memory: As for `DomSet`.
            group: As for `DomSet`.

        >>> import gpupro
        >>> f = gpupro.DomSet.from_edges([("b", "a"), ("b", "c")], directed=True)
        >>> f.labels, f.gains([]).tolist()
        (['a', 'b', 'c'], [1.0, 3.0, 1.0])
        """
        device = resolve_device(device, edges)
        with ranks_of(group, device).together():
            ends, labels = numbered_edges(edges)
        arcs = ends[:, ::-1] if reverse else ends
        adjacency = arcs_to_matrix(arcs, np.ones(len(arcs), bool), len(labels), directed)
        return cls(
            adjacency, weights=weights, labels=labels, device=device, memory=memory, group=group
        )


def _with_loops(adjacency: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """Adding the identity would keep the rows sorted, at several times the cost."""
    lacks_loop = ~adjacency.diagonal()
    nodes = np.flatnonzero(lacks_loop)
    reached = np.insert(adjacency.indices, adjacency.indptr[nodes], nodes)
    offsets = adjacency.indptr + np.concatenate([[0], lacks_loop.cumsum()])
    offsets = offsets.astype(reached.dtype if len(reached) < 2**31 else np.int64)
    return scipy.sparse.csr_array((np.ones(len(reached), bool), reached, offsets), adjacency.shape)
