"""Weighted set cover."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse
from torch import Tensor

from gpupro.core.arrays import number_labels
from gpupro.core.devices import Device
from gpupro.core.errors import InputError
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import MatrixObjective
from gpupro.objectives.inputs.arrays import (
    as_sparse,
    column_labels_of,
    contents_of,
    is_sparse,
    labels_of,
    with_entries,
)
from gpupro.objectives.inputs.benefits import from_sparse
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
            labels, sets = list(sets) if labels is None else labels, list(sets.values())
        is_matrix = is_sparse(sets) or getattr(sets, "ndim", None) == 2
        with resources.ranks.together():
            if is_matrix:
                matrix = _from_matrix(sets)
                elements = column_labels_of(source, matrix.shape[1])
            else:
                matrix, elements = _from_iterables(sets)
            demand = float(matrix.shape[1])
            if (given := weights) is not None:
                if not (is_matrix or is_keyed(given)):  # the elements are its positions
                    given = dict(enumerate(as_sequence(given)))
                weights = target_weights(given, elements, "element")
                demand = _total_weight(given) if is_keyed(given) else float(weights.sum())
        super().__init__(*from_sparse(matrix, resources, weights), resources, labels)
        self._target_weights, self._target_labels = weights, elements
        self._demand = demand

    def _whole_demand(self) -> float:
        return self._demand


def _total_weight(by_label: Any) -> float:
    """An element that has a weight is a part of the demand, even if it is in no set."""
    weights = as_floats([weight for _, weight in by_label.items()])
    return float(weights[(weights > 0) & (weights < np.inf)].sum())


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
