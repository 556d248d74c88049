"""Influence under the independent cascade model."""

import math
from typing import Any, Self

import numpy as np
import scipy.sparse

from gpupro._checks import Indices, whole_number
from gpupro._errors import InputError
from gpupro.matrix.base import Storage
from gpupro.matrix.cascades import arc_lengths, reverse_reachable
from gpupro.matrix.choice import store_sparse
from gpupro.matrix.units import units_per_value
from gpupro.objectives.base import Labels
from gpupro.objectives.contract.matrix_objective import MatrixObjective
from gpupro.objectives.contract.scale import Scale
from gpupro.objectives.inputs.arrays import as_dense, as_sparse, is_instance, is_sparse
from gpupro.objectives.inputs.graphs import (
    adjacency_of,
    aligned,
    arcs_to_matrix,
    is_networkx,
    networkx_edges,
)
from gpupro.runtime.devices import Device, memory_limit
from gpupro.runtime.resources import Memory, ProcessGroup, Resources


class Influence(MatrixObjective):
    """f(S) = the expected number of nodes that a cascade from S reaches, S included.

    It is estimated as n times the share of `samples` reverse-reachable sets that S meets (Borgs
    et al. 2014). `graph` is as for `DomSet`. `probability`, an arc's chance to pass the cascade
    on, is one of:

    - a number, for all arcs;
    - "weighted_cascade", for one over the in-degree of the arc's head;
    - an n x n matrix, dense or sparse;
    - a sequence, in the order of `graph.edges`, or of a matrix's non-zero entries row by row;
    - the name of an edge attribute of a networkx graph.

    >>> import networkx as nx, gpupro
    >>> f = gpupro.Influence(nx.star_graph(10), probability=0.5)
    >>> round(f([0]).item(), 1), round(f.standard_error([0]), 2)
    (6.0, 0.02)
    """

    def __init__(
        self,
        graph: Any,
        *,
        probability: Any = 0.01,
        samples: int = 100_000,
        seed: int = 0,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(graph, device, memory, group)
        with resources.ranks.together():
            adjacency, labels = adjacency_of(graph, labels)
            incoming = _lengths(graph, adjacency, probability).T.tocsr()
        self._draw(incoming, samples, seed, resources, memory, labels)

    def standard_error(self, indices: Indices) -> float:
        """The standard error of `f(indices)`, for a set that was not chosen on these samples."""
        share = min(1.0, float(self(indices)) / self.n)
        return self.n * math.sqrt(share * (1 - share) / self._targets)

    def resample(self, *, samples: int | None = None, seed: int | None = None) -> Self:
        """The same model on fresh samples, since picks flatter the sample they were chosen on.

        By default there are as many samples, and the seed is the next one.

        >>> import networkx as nx, gpupro
        >>> f = gpupro.Influence(nx.star_graph(10), probability=0.5)
        >>> round(f.resample()(gpupro.greedy(f, 1).indices).item(), 1)
        6.0
        """
        resources = Resources(
            self.device, memory_limit(self._memory, self.device), self._storage.ranks
        )
        samples = self._targets if samples is None else samples
        seed = self._seed + 1 if seed is None else seed
        fresh = type(self).__new__(type(self))
        fresh._draw(self._incoming, samples, seed, resources, self._memory, self._labels)
        return fresh

    def _draw(
        self,
        incoming: scipy.sparse.csr_array,
        samples: int,
        seed: int,
        resources: Resources,
        memory: Memory,
        labels: Labels,
    ) -> None:
        samples, seed = whole_number("samples", samples, least=1), whole_number("seed", seed)
        n, units = incoming.shape[0], units_per_value(samples)

        def build(share: slice) -> Storage:
            sets = reverse_reachable(incoming, share, seed, resources.device, resources.memory)
            return store_sparse(sets, units, resources.device, resources.memory)

        scale = Scale(
            n / samples / units, step=units, checksum=seed + incoming.data @ incoming.indices
        )
        super().__init__((n, samples), build, scale, resources, labels)
        self._incoming, self._seed, self._memory = incoming, seed, memory
        self._sample = f"a sample of {samples:,} cascades"


def _lengths(
    graph: Any, adjacency: scipy.sparse.csr_array, probability: Any
) -> scipy.sparse.csr_array:
    """The arcs' probabilities, as `arc_lengths`."""
    n = adjacency.shape[0]
    sources, heads = adjacency.nonzero()
    if isinstance(probability, str) and probability == "weighted_cascade":
        chances = 1 / np.maximum(np.bincount(heads[sources != heads], minlength=n), 1)[heads]
    elif isinstance(probability, str):
        return _lengths(graph, adjacency, _edge_attribute(graph, probability))
    elif is_sparse(probability) or np.ndim(probability) == 2:
        matrix = as_sparse(_in_node_order(probability, graph), "probability")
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


def _in_node_order(probability: Any, graph: Any) -> Any:
    """A DataFrame's rows and columns go by their labels, where the graph has the same ones."""
    if not is_instance(probability, "pandas", "DataFrame"):
        return probability
    frame, is_frame = aligned(probability), is_instance(graph, "pandas", "DataFrame")
    nodes = list(graph if is_networkx(graph) else aligned(graph).index if is_frame else ())
    return (
        frame.loc[nodes, nodes] if set(nodes) == set(frame.index) == set(frame.columns) else frame
    )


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
