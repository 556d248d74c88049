"""Weighted set cover."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse
from torch import Tensor

from gpupro._errors import InputError
from gpupro._labels import number_labels
from gpupro.objectives.base import Labels
from gpupro.objectives.contract.matrix_objective import MatrixObjective
from gpupro.objectives.inputs.arrays import (
    as_sparse,
    is_instance,
    is_sparse,
    labels_of,
    with_entries,
)
from gpupro.objectives.inputs.benefits import from_sparse
from gpupro.runtime.devices import Device
from gpupro.runtime.resources import Memory, ProcessGroup, Resources


class Coverage(MatrixObjective):
    """f(S) = the total weight of the elements that the sets in S cover.

    `sets` is a list of iterables of element labels, a dict of them whose keys label the items, or
    a 0/1 array, tensor, DataFrame or sparse matrix of sets by elements. Nested lists are always
    read as labels. `weights` maps each element to its weight, 1 by default; where the elements
    are column numbers or other integers from 0, a sequence will do.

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
        if is_instance(sets, "pandas", "Series"):
            labels, sets = sets.index if labels is None else labels, list(sets)
        elif isinstance(sets, Mapping):
            labels, sets = list(sets) if labels is None else labels, list(sets.values())
        is_matrix = is_sparse(sets) or getattr(sets, "ndim", None) == 2
        with resources.ranks.together():
            matrix, elements = _from_matrix(sets) if is_matrix else _from_iterables(sets)
            if weights is not None:
                matrix = with_entries(
                    matrix, _weights_of(elements, weights, is_matrix)[matrix.indices]
                )
        super().__init__(*from_sparse(matrix, resources), resources, labels_of(sets, labels))


def _from_matrix(sets: Any) -> tuple[scipy.sparse.csr_array, list[Hashable]]:
    matrix = as_sparse(sets, "the matrix of sets")
    if not is_sparse(sets) and not np.isin(matrix.data, (0, 1)).all():
        raise InputError(
            "a matrix of sets must hold only 0 and 1: pass rows of element labels as lists, "
            "or use FacilityLocation for graded benefits"
        )
    elements = sets.columns if is_instance(sets, "pandas", "DataFrame") else range(matrix.shape[1])
    return with_entries(matrix, matrix.data != 0), list(elements)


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


def _weights_of(elements: list[Hashable], weights: Any, is_matrix: bool) -> np.ndarray:
    if isinstance(weights, Mapping) or is_instance(weights, "pandas", "Series"):
        lookup = dict(weights)
    else:
        listed = weights.tolist() if hasattr(weights, "tolist") else weights
        if not isinstance(listed, Iterable):
            raise InputError(f"weights must be a dict or a sequence of numbers, not {weights!r}")
        listed = list(listed)
        if is_matrix and len(listed) != len(elements):
            raise InputError(
                f"{len(listed)} weights for {len(elements)} columns: give one for each"
            )
        lookup = dict(zip(elements, listed, strict=True) if is_matrix else enumerate(listed))
    values = np.empty(len(elements))
    for column, element in enumerate(elements):
        if element not in lookup:
            raise InputError(
                f"element {element!r} has no weight: give a dict that weights them all"
            )
        try:
            values[column] = lookup[element]
        except (TypeError, ValueError):
            values[column] = np.nan
        if not 0 <= values[column] < np.inf:
            raise InputError(
                f"element {element!r} has the weight {lookup[element]!r}: "
                "weights must be finite numbers, and not negative"
            )
    return values
