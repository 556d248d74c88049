"""A benefit matrix in compressed rows.

Plain tensors, gathers and segment sums stand in for torch's sparse layouts, which have no
clamped product and no cheap row selection.
"""

from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpupro.kernels.base import Kernel
from gpupro.kernels.block import Block, at_targets, row_gains
from gpupro.kernels.devices import in_tiles, to_device


class Sparse(Kernel):
    """Row i is the entries offsets[i] to offsets[i + 1] of `targets` and `benefits`.

    A 0/1 matrix has a single benefit for all its entries. The tensors may be longer than the
    rows need, as room to `append` more.
    """

    storage = "sparse"
    targets: Tensor
    benefits: Tensor

    def __init__(
        self, offsets: np.ndarray, targets: Tensor, benefits: Tensor, width: int, workspace: int
    ) -> None:
        super().__init__(len(offsets) - 1, width, targets.device, workspace)
        # On the host, so that sizing a gather never waits for the device.
        self.offsets = offsets.astype(np.int64)
        self.register_buffer("targets", targets, persistent=False)
        self.register_buffer("benefits", benefits, persistent=False)

    @classmethod
    def empty(cls, like: Kernel, capacity: int = 0) -> Self:
        targets = torch.empty(capacity, dtype=torch.int32, device=like.device)
        benefits = torch.empty(capacity, dtype=like.dtype, device=like.device)
        return cls(np.zeros(1), targets, benefits, like.width, like.workspace)

    def append(self, block: Block) -> None:
        start, stop = self.entries, self.entries + len(block.targets)
        if stop > len(self.targets):
            self.targets, self.benefits = (
                torch.cat([tensor[:start], tensor.new_empty(stop - start + stop // 4)])
                for tensor in (self.targets, self.benefits)
            )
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

    def score(self, state: Tensor, items: np.ndarray | None) -> Tensor:
        ends = self.offsets if items is None else self._packed_offsets(items)
        if items is not None and ends[-1] > self.entries * 0.4:  # a straight pass is cheaper
            return at_targets(self.score(state, None), to_device(items, self.device))
        gains = state.new_zeros(*state.shape[:-1], len(ends) - 1)

        def fill(entries: slice) -> None:
            # The rows that start in this tile, however far they run past its end.
            tile = slice(*np.searchsorted(ends[:-1], [entries.start, entries.stop]))
            rows = self._read(tile if items is None else items[tile])
            gains[..., tile] = row_gains(state, *rows)

        in_tiles(int(ends[-1]), self.sizes.tile // max(1, state.shape[:-1].numel()), fill)
        return gains

    def singles(self) -> Tensor:
        if self.benefits.ndim:
            return super().singles()
        return to_device(np.diff(self.offsets), self.device) * self.benefits

    def take(self, items: np.ndarray, floor: Tensor | None = None) -> Block:
        offsets, targets, benefits = self._read(items)
        block = Block(offsets, targets.long(), benefits.double().expand_as(targets), self.width)
        return block if floor is None else block.above(floor)

    def _packed_offsets(self, items: np.ndarray) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.offsets[items + 1] - self.offsets[items])])

    def _read(self, items: slice | np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """The offsets, targets and benefits of some rows."""
        is_uniform = self.benefits.ndim == 0
        if isinstance(items, slice):
            ends = self.offsets[items.start : items.stop + 1]
            span = slice(ends[0], ends[-1])
            benefits = self.benefits if is_uniform else self.benefits[span]
            return to_device(ends - ends[0], self.device), self.targets[span], benefits
        ends = self._packed_offsets(items)
        positions = self._positions(self.offsets[items], ends)
        benefits = self.benefits if is_uniform else self.benefits.index_select(0, positions)
        return to_device(ends, self.device), self.targets.index_select(0, positions), benefits

    def _positions(self, starts: np.ndarray, ends: np.ndarray) -> Tensor:
        """The rows' ranges end to end: a running sum of ones that jumps where a row begins."""
        index = torch.int32 if self.entries < 2**31 else torch.int64
        filled = np.flatnonzero(np.diff(ends))
        jumps = np.diff(starts[filled] - ends[filled], prepend=1) + 1
        steps = torch.ones(int(ends[-1]), dtype=index, device=self.device)
        steps[to_device(ends[filled], self.device)] = to_device(jumps, self.device, index)
        return steps.cumsum_(0)
