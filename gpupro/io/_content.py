"""What the readers of formats return, besides a `Table`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from gpupro.core.errors import InputError
from gpupro.io._guards import BYTES_PER_ITEM, require_memory
from gpupro.io._results import listed

AS_STATED = "as the file says"
BY_DEFAULT = "as the file does not say; --directed changes that"

_BLOCK = 2**22


@dataclass
class Array:
    """A dense or sparse array. ``symmetric`` is what the file states, if anything."""

    values: Any
    labels: list[Any] | None = None
    symmetric: bool | None = None
    notes: list[str] = field(default_factory=list)
    node_count: int | None = None  # where the array may be edges, and the file counts the nodes
    column_names: list[str] | None = None  # for messages, if it comes from a table


@dataclass
class Edges:
    """Edges between numbered nodes.

    ``one_way`` holds for all edges or has a value for each, and ``reason`` says how it is known.
    """

    labels: list[Any]
    tails: np.ndarray
    heads: np.ndarray
    weights: np.ndarray | None
    one_way: bool | np.ndarray
    reason: str = AS_STATED
    notes: list[str] = field(default_factory=list)
    # Of each edge and of each node, in the formats that have them.
    edge_attributes: list[dict[str, Any]] = field(default_factory=list)
    node_attributes: list[dict[str, Any]] = field(default_factory=list)
    end_names: tuple[str, str] = ("", "")  # the headers of the tails and the heads

    @classmethod
    def none(cls, labels: list[Any]) -> "Edges":
        return cls(labels, np.empty(0, np.int64), np.empty(0, np.int64), None, False)

    def has_count(self, stated: int) -> bool:
        """Whether there are that many edges. A file may count or list each in both directions."""
        if stated == len(self.tails):
            return True
        ends = self.tails.astype(np.int64), self.heads.astype(np.int64)
        pairs = len(np.unique(np.minimum(*ends) << 32 | np.maximum(*ends)))
        return stated in (pairs, 2 * pairs)


@dataclass
class Sets:
    """Set ``set_of[i]`` has the element ``element_of[i]``. Both are positions among the labels."""

    labels: list[Any]
    elements: list[Any]
    set_of: np.ndarray
    element_of: np.ndarray
    notes: list[str] = field(default_factory=list)


def attribute_names(attributes: list[dict[str, Any]]) -> list[str]:
    return sorted({key for edge in attributes for key in edge})


def attribute_values(name: str, attributes: list[dict[str, Any]], wanted: str) -> np.ndarray:
    """One number for each edge, or NaN where it lacks the attribute."""
    known = attribute_names(attributes)
    key = next((key for key in known if key.lower() == wanted.lower()), None)
    if key is None:
        raise InputError(
            f"{name} has no edge attribute {wanted!r}; it has {listed(known) or 'none'}"
        )
    try:
        return np.array([float(edge.get(key, np.nan)) for edge in attributes])
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: the edge attribute {key} is not a number: {error}") from None


def numbered_nodes(name: str, count: int, first: int) -> list[int]:
    require_memory(BYTES_PER_ITEM * count, f"{name}: {count:,} nodes")
    return list(range(first, first + count))


def node_numbers(
    name: str, written: np.ndarray, count: int, locate: Callable[[int], str]
) -> np.ndarray:
    """The positions of nodes that a file numbers from 1 to ``count``."""
    is_node = (written >= 1) & (written <= count) & (written == written.round())
    if not is_node.all():
        index = int(is_node.argmin())
        raise InputError(
            f"{name}, {locate(index)}: {written[index]:.15g} is not a node from 1 to {count:,}"
        )
    return written.astype(np.int64) - 1


def check_array(name: str, array: Array) -> None:
    """Refuse what is not finite real numbers, and make the rest safe to compute with."""
    values = array.values
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype} values, not real numbers")
    if values.ndim == 0 or 0 in values.shape:
        raise InputError(f"{name} has no items: its shape is {values.shape}")
    if sparse.issparse(values):
        array.values = _checked_sparse(name, values)
    else:
        _check_finite(name, values)
        if not values.dtype.isnative:
            array.values = values.astype(values.dtype.newbyteorder("="))


def _checked_sparse(name: str, matrix: Any) -> sparse.coo_array:
    rows, columns = matrix.shape
    require_memory(BYTES_PER_ITEM * rows + columns, f"{name}: a {rows:,} x {columns:,} matrix")
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's compiled code trusts the indices
    entries = sparse.coo_array(matrix)
    if not (finite := np.isfinite(entries.data)).all():
        raise _not_finite(name, entries.row[finite.argmin()])
    return entries


def _check_finite(name: str, values: np.ndarray) -> None:
    if values.dtype.kind != "f":
        return
    step = max(1, _BLOCK // values[0].size)
    for start in range(0, len(values), step):
        finite = np.isfinite(values[start : start + step]).all(axis=tuple(range(1, values.ndim)))
        if not finite.all():
            raise _not_finite(name, start + int(finite.argmin()))


def _not_finite(name: str, row: int) -> InputError:
    return InputError(f"{name}, row {row + 1} (counted from 1): a value is missing or infinite")
