"""What the readers of formats return, besides a `Table`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from gpupro._errors import InputError
from gpupro.io._guards import BYTES_PER_ITEM, require_memory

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
