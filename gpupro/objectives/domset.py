"""The dominating set objective."""

from typing import Any, Self

import numpy as np
import scipy.sparse

from gpupro.objectives.base import Labels
from gpupro.objectives.contract.matrix_objective import MatrixObjective
from gpupro.objectives.inputs.benefits import from_sparse
from gpupro.objectives.inputs.graphs import adjacency_of, arcs_to_matrix, numbered_edges
from gpupro.runtime.devices import Device, resolve_device
from gpupro.runtime.ranks import ranks_of
from gpupro.runtime.resources import Memory, ProcessGroup, Resources


class DomSet(MatrixObjective):
    """f(S) = the number of nodes that are in S or are an out-neighbour of a node in S.

    `graph` is a networkx graph, or a square SciPy, torch, NumPy or pandas matrix in which a row
    reaches its non-zero columns. Weights, duplicate edges and self-loops change nothing.

    >>> import networkx as nx, gpupro
    >>> f = gpupro.DomSet(nx.path_graph("abcde"))
    >>> f(f.index(["b", "c"])).item()
    4.0
    """

    def __init__(
        self,
        graph: Any,
        *,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(graph, device, memory, group)
        with resources.ranks.together():
            adjacency, labels = adjacency_of(graph, labels)
        super().__init__(*from_sparse(_with_loops(adjacency), resources), resources, labels)

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        *,
        directed: bool = False,
        reverse: bool = False,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> Self:
        """From m x 2 labels. If `directed`, (a, b) lets a reach b; with `reverse` too, b reach a.

        Nodes are numbered in ascending order of their labels.

        >>> import gpupro
        >>> f = gpupro.DomSet.from_edges([("b", "a"), ("b", "c")], directed=True)
        >>> f.labels, f.gains([]).tolist()
        (['a', 'b', 'c'], [1.0, 3.0, 1.0])
        """
        device = resolve_device(device, edges)
        with ranks_of(group).together():
            ends, labels = numbered_edges(edges)
        arcs = ends[:, ::-1] if reverse else ends
        adjacency = arcs_to_matrix(arcs, np.ones(len(arcs), bool), len(labels), directed)
        return cls(adjacency, labels=labels, device=device, memory=memory, group=group)


def _with_loops(adjacency: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """Adding the identity would keep the rows sorted, at several times the cost."""
    lacks_loop = ~adjacency.diagonal()
    nodes = np.flatnonzero(lacks_loop)
    reached = np.insert(adjacency.indices, adjacency.indptr[nodes], nodes)
    offsets = adjacency.indptr + np.concatenate([[0], lacks_loop.cumsum()])
    offsets = offsets.astype(reached.dtype if len(reached) < 2**31 else np.int64)
    return scipy.sparse.csr_array((np.ones(len(reached), bool), reached, offsets), adjacency.shape)
