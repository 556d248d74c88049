"""A benefit matrix in compressed rows.

Plain tensors, gathers and segment sums stand in for torch's sparse layouts, which have no
clamped product and no cheap row selection.
"""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.base import Storage
from gpupro.matrix.rows import SparseRows, at_targets, row_gains
from gpupro.runtime.devices import in_tiles, to_device

_LINE = 16  # the tensors' lengths are multiples of this many entries


class FullError(Exception):
    """More entries than there is room for."""


class Sparse(Storage):
    """Row i is the entries offsets[i] to offsets[i + 1] of `targets` and `benefits`.

    A 0/1 matrix has a single benefit for all its entries. The tensors may be longer than the
    rows need, as room to `append` more.
    """

    form = "sparse"
    targets: Tensor
    benefits: Tensor

    def __init__(
        self, offsets: np.ndarray, targets: Tensor, benefits: Tensor, width: int, workspace: int
    ) -> None:
        super().__init__(len(offsets) - 1, width, targets.device, workspace)
        # On the host, so that sizing a gather never waits for the device.
        self.offsets = offsets.astype(np.int64)
        self.register_buffer("targets", _whole_lines(targets), persistent=False)
        self.register_buffer("benefits", _whole_lines(benefits), persistent=False)

    @classmethod
    def empty(cls, like: Storage, capacity: int = 0) -> Self:
        capacity += -capacity % _LINE
        targets = torch.empty(capacity, dtype=torch.int32, device=like.device)
        benefits = torch.empty(capacity, dtype=like.dtype, device=like.device)
        return cls(np.zeros(1), targets, benefits, like.width, like.workspace)

    def append(self, block: SparseRows, most: float = math.inf) -> None:
        """Add rows, unless that would take the room of over `most` entries."""
        start, stop = self.entries, self.entries + len(block.targets)
        if stop > most:
            raise FullError
        if stop > len(self.targets):
            capacity = (stop + stop // 4) // _LINE * _LINE + _LINE
            if len(self.targets) + capacity > most:  # both are held during the copy
                raise FullError
            self.targets, self.benefits = (
                torch.cat([tensor[:start], tensor.new_empty(capacity - start)])
                for tensor in (self.targets, self.benefits)
            )
        self.targets[stop : stop + _LINE] = 0  # the rest of the last line is read too
        self.targets[start:stop] = block.targets
        self.benefits[start:stop] = block.benefits
        self.offsets = np.concatenate([self.offsets, start + block.host_offsets[1:]])
        self.n = len(self.offsets) - 1

    @property
    def dtype(self) -> torch.dtype:
        return self.benefits.dtype

    @property
    def entries(self) -> int:
        return int(self.offsets[-1])

    def entries_in(self, items: np.ndarray) -> int:
        return int(self._packed_offsets(items)[-1])

    def score(self, state: Tensor, items: np.ndarray | None) -> Tensor:
        ends = self.offsets if items is None else self._packed_offsets(items)
        if items is not None and ends[-1] > self.entries * 0.8:  # a straight pass is cheaper
            return at_targets(self.score(state, None), to_device(items, self.device))
        gains = state.new_zeros(*state.shape[:-1], len(ends) - 1)

        def fill(entries: slice) -> None:
            # The rows that start in this tile, however far they run past its end.
            tile = slice(*np.searchsorted(ends[:-1], [entries.start, entries.stop]))
            if items is None:
                gains[..., tile] = self._slice_gains(state, tile)
            else:
                gains[..., tile] = self._scattered_gains(state, items[tile])

        in_tiles(int(ends[-1]), self.sizes.tile // max(1, state.shape[:-1].numel()), fill)
        return gains

    def singles(self) -> Tensor:
        if self.benefits.ndim:
            return super().singles()
        return to_device(np.diff(self.offsets), self.device) * self.benefits

    def take(self, items: np.ndarray, floor: Tensor | None = None) -> SparseRows:
        ends = self._packed_offsets(items)
        positions = self._positions(self.offsets[items], ends)
        targets, benefits = self._entries(lambda stored: stored.index_select(0, positions))
        offsets = to_device(ends, self.device)
        block = SparseRows(
            offsets, targets.long(), benefits.double().expand_as(targets), self.width
        )
        return block if floor is None else block.above(floor)

    def _packed_offsets(self, items: np.ndarray) -> np.ndarray:
        return _running(self.offsets[items + 1] - self.offsets[items])

    def _slice_gains(self, state: Tensor, items: slice) -> Tensor:
        ends = self.offsets[items.start : items.stop + 1]
        offsets = to_device(ends - ends[0], self.device)
        return row_gains(state, offsets, *self._entries(lambda stored: stored[ends[0] : ends[-1]]))

    def _scattered_gains(self, state: Tensor, items: np.ndarray) -> Tensor:
        """Whole lines are far quicker to gather than entries; what they add is summed apart."""
        starts, stops = self.offsets[items], self.offsets[items + 1]
        first, ends = starts // _LINE, _running(-(-stops // _LINE) - starts // _LINE)
        lines, shift = self._positions(first, ends), (ends[:-1] - first) * _LINE
        cuts = np.r_[0, np.stack([starts + shift, stops + shift], 1).ravel(), ends[-1] * _LINE]
        entries = self._entries(
            lambda stored: stored.view(-1, _LINE).index_select(0, lines).flatten()
        )
        return row_gains(state, to_device(cuts, self.device), *entries)[..., 1::2]

    def _entries(self, read: Callable[[Tensor], Tensor]) -> tuple[Tensor, Tensor]:
        return read(self.targets), read(self.benefits) if self.benefits.ndim else self.benefits

    def _positions(self, starts: np.ndarray, ends: np.ndarray) -> Tensor:
        """The rows' ranges end to end: a running sum of ones that jumps where a row begins."""
        index = torch.int32 if self.entries < 2**31 else torch.int64
        filled = np.flatnonzero(np.diff(ends))
        jumps = np.diff(starts[filled] - ends[filled], prepend=1) + 1
        steps = torch.ones(int(ends[-1]), dtype=index, device=self.device)
        steps[to_device(ends[filled], self.device)] = to_device(jumps, self.device, index)
        return steps.cumsum_(0)


def _running(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)])


def _whole_lines(stored: Tensor) -> Tensor:
    lack = -len(stored) % _LINE if stored.ndim else 0
    return torch.nn.functional.pad(stored, (0, lack)) if lack else stored
