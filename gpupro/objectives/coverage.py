"""Objectives that add up what the picks cover: elements, neighbours, or their own scores."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import scipy.sparse
from torch import Tensor

from gpupro.core.arrays import number_labels
from gpupro.core.devices import Device, resolve_device
from gpupro.core.errors import InputError
from gpupro.core.ranks import Memory, ProcessGroup, Resources, ranks_of
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import MatrixObjective, from_sparse
from gpupro.objectives.inputs.arrays import (
    as_sparse,
    column_labels_of,
    contents_of,
    is_sparse,
    labels_of,
    listed_labels,
    with_entries,
)
from gpupro.objectives.inputs.graphs import adjacency_of, arcs_to_matrix, numbered_edges
from gpupro.objectives.inputs.labelled import as_floats, as_sequence, is_keyed, target_weights


class Coverage(MatrixObjective):
    """f(S) = the total weight of the elements that the sets in S cover.

    Args:
        sets: A list of iterables of element labels, a dict or Series of them whose keys label the
            items, or a 0/1 array, tensor, table or sparse matrix of sets by elements. Nested lists
            are always read as labels.
        weights: Maps each element to its weight, 1 by default. Where the elements are a matrix's
            columns or integers from 0, a sequence will do.
        labels: A name for each set, in place of the data's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the targets.

    >>> import gpupro
    >>> f = gpupro.Coverage({"x": {"a", "b"}, "y": {"b", "c"}}, weights={"a": 1, "b": 2, "c": 4})
    >>> f.gains([]).tolist(), f([0, 1]).item()
    ([3.0, 6.0], 7.0)
    """

    def __init__(
        self,
        sets: Any,
        weights: Any = None,
        *,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(sets, device, memory, group)
        labels = labels_of(sets, labels)
        source, sets = sets, contents_of(sets)
        if isinstance(sets, Mapping) and not is_sparse(sets):
            sets = list(sets.values())
        is_matrix = is_sparse(sets) or getattr(sets, "ndim", None) == 2
        with resources.ranks.together():
            if is_matrix:
                matrix = _from_matrix(sets)
                elements = column_labels_of(source, matrix.shape[1])
            else:
                matrix, elements = _from_iterables(sets)
            demands = np.ones(matrix.shape[1])
            if (given := weights) is not None:
                if not (is_matrix or is_keyed(given)):  # the elements are its positions
                    given = dict(enumerate(as_sequence(given)))
                demands = weights = target_weights(given, elements, "element")
                if is_keyed(given):  # an element with a weight counts, even if it is in no set
                    demands = as_floats([weight for _, weight in given.items()])
        super().__init__(from_sparse(matrix, resources, weights), resources, labels)
        self._target_weights, self._target_labels = weights, elements
        self._demand = float(demands[(demands > 0) & (demands < np.inf)].sum())


def _from_matrix(sets: Any) -> scipy.sparse.csr_array:
    matrix = as_sparse(sets, "the matrix of sets")
    if not is_sparse(sets) and not np.isin(matrix.data, (0, 1)).all():
        raise InputError(
            "a matrix of sets must hold only 0 and 1: pass rows of element labels as lists, "
            "or use FacilityLocation for graded benefits"
        )
    return with_entries(matrix, matrix.data != 0)


def _from_iterables(sets: Any) -> tuple[scipy.sparse.csr_array, list[Hashable]]:
    if isinstance(sets, str) or not isinstance(sets, Iterable):
        raise InputError(f"sets must be a list of sets, a dict of them or a matrix, not {sets!r}")
    members = []
    for number, one in enumerate(sets):
        if not isinstance(one, Iterable):
            raise InputError(f"set {number} is {one!r}: give an iterable of its elements")
        members.append(one.tolist() if isinstance(one, Tensor) else list(one))
    if not members:
        raise InputError("the list of sets is empty: there is no data to select from")
    elements, columns = number_labels(np.fromiter((e for one in members for e in one), object))
    rows = np.repeat(np.arange(len(members)), [len(one) for one in members])
    shape = len(members), len(elements)
    return scipy.sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape), elements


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
        super().__init__(benefits, resources, None if labels is None else nodes)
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

        `device`, `memory` and `group` are as for `DomSet`.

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


class Modular(MatrixObjective):
    """f(S) = the sum of the scores of the items in S, such as their relevance or quality.

    Add it to another objective, as in `f + 0.1 * Modular(relevance)`. Each item is the only one to
    serve a target of its own, so the sum keeps a benefit matrix, with its fast attack and bound.

    Args:
        scores: A finite number of 0 or more for each item: a sequence, or a dict or Series whose
            keys label the items.
        labels: A name for each item, in place of the data's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the targets.

    >>> import gpupro
    >>> topics = gpupro.Coverage(["ab", "ab", "c"])
    >>> gpupro.greedy(topics + 0.5 * gpupro.Modular([0, 1, 0]), 2).indices
    [1, 2]
    """

    def __init__(
        self,
        scores: Any,
        *,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(scores, device, memory, group)
        labels = labels_of(scores, labels)
        with resources.ranks.together():
            given = as_sequence(scores.values() if isinstance(scores, Mapping) else scores, "score")
            names = listed_labels(labels, len(given))
            if len(given) == 0:
                raise InputError("there are no scores: give one for each item")
            if (is_negative := as_floats(given) < 0).any():
                item = int(is_negative.argmax())
                raise InputError(
                    f"item {names[item]!r} has the negative score {given[item]}, but a pick must "
                    "never lower the value. Clip them at 0, or subtract the lowest from all "
                    "(scores - scores.min()), which keeps the order of selections of one size"
                )
            scores = target_weights(given, names, "item", "score")
        matrix = with_entries(scipy.sparse.eye_array(len(scores), format="csr"), scores)
        super().__init__(from_sparse(matrix, resources), resources, names)
        self._target_labels = names
        # These targets stand for nobody, so an explanation does not count them as served.
        self._target_weights = np.zeros(self.n)
