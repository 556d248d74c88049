"""A benefit matrix in compressed rows.

It is made of plain tensors, because torch's sparse layouts have no clamped product and no cheap
selection of rows.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.compiling import compiled_in_place, span
from gpupro.core.devices import large_empty, to_device
from gpupro.matrix.base import Storage
from gpupro.matrix.reader import StoredReader
from gpupro.ops.cpu.operators import NumbaOperators
from gpupro.ops.rows import HostRows, SparseRows
from gpupro.ops.sets import DeviceRows

_MOST_READ = 0.3  # If the columns to read hold more of the entries, a pass over the rows is faster.
_CALLS_BEFORE_COLUMNS = 3  # Making the columns takes about as long as so many passes.


class FullError(Exception):
    """More entries than there is room for."""


class Sparse(StoredReader, Storage):
    """Row i is the entries offsets[i] to offsets[i + 1] of `targets` and `benefits`.

    A 0/1 matrix has a single benefit for all its entries. The tensors may be longer than the
    rows need, as room to `append` more.
    """

    layout = "sparse"

    def __init__(
        self, offsets: np.ndarray, targets: Tensor, benefits: Tensor, width: int, workspace: int
    ) -> None:
        super().__init__(len(offsets) - 1, width, targets.device, workspace)
        self.offsets = offsets.astype(np.int64)
        self.targets, self.benefits, self.dtype = targets, benefits, benefits.dtype
        self.device_offsets: Tensor | None = None
        self._longest = int(np.diff(self.offsets).max(initial=0))
        self.shared_benefit = float(benefits) if benefits.ndim == 0 else None
        self._calls_for_one_set = 0
        self._columns: _ByTarget | None = None

    @classmethod
    def empty(cls, like: Storage, capacity: int = 0) -> Self:
        targets = large_empty((capacity,), torch.int32, like.device)
        benefits = large_empty((capacity,), like.dtype, like.device)
        return cls(np.zeros(1), targets, benefits, like.width, like.workspace)

    def append(self, rows: SparseRows, most: float = math.inf) -> None:
        """Add rows, unless that would take the room of over `most` entries."""
        start, stop = self.entries, self.entries + len(rows.targets)
        self.targets, self.benefits = (
            with_room_for(tensor, start, stop, most) for tensor in (self.targets, self.benefits)
        )
        self.targets[start:stop] = rows.targets
        self.benefits[start:stop] = rows.benefits
        self.offsets = np.concatenate([self.offsets, start + rows.offsets[1:]])
        self.n, self.device_offsets = len(self.offsets) - 1, None
        self._longest = int(rows.lengths(None).max(initial=self._longest))

    @property
    def rows(self) -> SparseRows:
        return SparseRows(self.offsets, self.targets, self.benefits)

    @property
    def stored(self) -> DeviceRows:
        """A GPU gets its copy of the offsets only here, since a cache of rows never needs one."""
        offsets = self.device_offsets
        if offsets is None:
            offsets = to_device(self.offsets, self.device)
            self.device_offsets = None if offsets.is_cpu else offsets
        return DeviceRows(offsets, self.targets, self.benefits, self.width, self._longest)

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        rows = self.rows
        if items is None:
            rows = replace(rows, device_offsets=self.stored.offsets)
        return self.operators.sparse_gains(rows, items, levels)

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        return self.operators.sparse_above(self.rows, items, floor)

    def singles(self) -> Tensor:
        if self.shared_benefit is None:
            return super().singles()
        return self.stored.offsets.diff().double().mul_(self.shared_benefit)

    def all_gains(self, sets: Tensor, depth: int, factor: float) -> Tensor:
        operators = self.operators
        if self.shared_benefit is None or depth > 1 or not isinstance(operators, NumbaOperators):
            return super().all_gains(sets, depth, factor)
        members = sets.numpy()
        counts = self._counts_from_columns(members[members >= 0]) if len(sets) == 1 else None
        if counts is None:
            counts = operators.uncovered_counts(self.rows, members, self.width)
        if (worth := factor * self.shared_benefit) != 1:
            counts *= worth
        return torch.from_numpy(counts).view(len(sets), self.n, 1)

    def _counts_from_columns(self, items: np.ndarray) -> np.ndarray | None:
        """The columns take several passes to make, so they wait until such calls repeat."""
        self._calls_for_one_set += 1
        is_due = self._calls_for_one_set > _CALLS_BEFORE_COLUMNS
        fits = 10 * self.entries + 16 * (self.n + self.width) <= self.workspace
        if not (is_due and fits) or (rows := self.whole_on_host()) is None:
            return None
        self._columns = columns = self._columns or _ByTarget.of(rows, self.width)
        return columns.uncovered_counts(rows, items)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_columns": None}

    def whole_on_host(self) -> HostRows | None:
        is_readable = self.device.type == "cpu" and self.dtype == torch.float64
        return self.rows.on_host() if is_readable else None

    @property
    def entries(self) -> int:
        return int(self.offsets[-1])

    def entries_in(self, items: np.ndarray) -> np.ndarray:
        return self.rows.lengths(items)


def with_room_for(tensor: Tensor, used: int, needed: int, most: float) -> Tensor:
    """`tensor`, or a longer copy of its `used` entries. At most `most` may be held at a time."""
    if needed > most:
        raise FullError
    if needed <= len(tensor):
        return tensor
    capacity = needed + needed // 4
    if len(tensor) + capacity > most:  # both are held during the copy
        raise FullError
    longer = large_empty((capacity,), tensor.dtype, tensor.device)
    longer[:used] = tensor[:used]
    return longer


class _ByTarget(NamedTuple):
    """Target t is in the rows `items[offsets[t]]` to `items[offsets[t + 1] - 1]`."""

    offsets: np.ndarray
    items: np.ndarray
    lengths: np.ndarray  # [items], float64: of the rows

    @classmethod
    def of(cls, rows: HostRows, width: int) -> "_ByTarget":
        arrays = np.ones(len(rows.targets), dtype=bool), rows.targets.view(np.int32), rows.offsets
        by_target = scipy.sparse.csr_matrix(arrays, (len(rows.offsets) - 1, width)).tocsc()
        items = by_target.indices.astype(np.uint32)
        return cls(by_target.indptr.astype(np.int64), items, np.diff(rows.offsets).astype(float))

    def uncovered_counts(self, rows: HostRows, chosen: np.ndarray) -> np.ndarray | None:
        """How many of each row's targets no row of `chosen` has. None if those have too many."""
        is_covered, covered = np.zeros(len(self.offsets) - 1, bool), np.empty_like(self.offsets)
        count, entries = _list_covered(rows, chosen, self.offsets, is_covered, covered)
        if entries > _MOST_READ * len(self.items):
            return None
        counts = self.lengths.copy()
        _subtract(self, covered[:count], counts)
        return counts


@compiled_in_place
def _list_covered(
    rows: HostRows,
    chosen: np.ndarray,
    column_offsets: np.ndarray,
    is_covered: np.ndarray,
    covered: np.ndarray,
) -> tuple[int, int]:
    """Returns how many targets it listed in `covered`, and the entries in their columns."""
    count, entries = 0, 0
    for row in chosen:
        for entry in span(rows.offsets, row):
            target = rows.targets[entry]
            if not is_covered[target]:
                is_covered[target], covered[count], count = True, target, count + 1
                entries += column_offsets[target + 1] - column_offsets[target]
    return count, entries


@compiled_in_place
def _subtract(columns: _ByTarget, targets: np.ndarray, counts: np.ndarray) -> None:
    for target in targets:
        for entry in span(columns.offsets, target):
            counts[columns.items[entry]] -= 1
