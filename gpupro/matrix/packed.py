"""A sparse bound in half the room of `Sparse`, since its benefits may be rounded up."""

import math

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.base import Storage
from gpupro.matrix.sparse import with_room_for
from gpupro.ops.packing import WORD_BITS, PackedRows
from gpupro.ops.rows import SparseRows
from gpupro.runtime.devices import large_empty

_FEWEST_LEVEL_BITS = 11  # rounding then adds at most a 512th of a row's highest benefit


class PackedBound(Storage):
    """It starts without rows, and has room for the `like.n` rows that are to be appended."""

    form = "sparse"
    words: Tensor
    steps: Tensor

    def __init__(self, like: Storage, capacity: int) -> None:
        super().__init__(0, like.width, like.device, like.workspace)
        self.offsets = np.zeros(1, np.int64)
        words = large_empty((capacity,), torch.int32, like.device)
        steps = large_empty((like.n,), torch.float64, like.device)
        self.register_buffer("words", words, persistent=False)
        self.register_buffer("steps", steps, persistent=False)

    @staticmethod
    def suits(width: int) -> bool:
        return _level_bits(width) >= _FEWEST_LEVEL_BITS

    def append(self, rows: SparseRows, most: float = math.inf) -> None:
        """As `Sparse.append`."""
        start, stop = self.entries, self.entries + len(rows.targets)
        self.words = with_room_for(self.words, start, stop, most)
        steps = self.steps[self.n : self.n + len(rows)]
        self.operators.pack(rows, self.words[start:stop], steps, _level_bits(self.width))
        self.offsets = np.concatenate([self.offsets, start + rows.offsets[1:]])
        self.n += len(rows)

    def gains(self, states: Tensor, items: np.ndarray | None = None) -> Tensor:
        rows = np.arange(self.n) if items is None else items
        return self.operators.packed_gains(self._rows, rows, states)

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        rows = self.operators.unpacked(self._rows, items)
        return self.operators.sparse_above(rows, np.arange(len(items)), floor)

    @property
    def entries(self) -> int:
        return int(self.offsets[-1])

    def entries_in(self, items: np.ndarray) -> np.ndarray:
        return self.offsets[items + 1] - self.offsets[items]

    @property
    def _rows(self) -> PackedRows:
        return PackedRows(self.offsets, self.words, self.steps, _level_bits(self.width))


def _level_bits(width: int) -> int:
    return WORD_BITS - width.bit_length()
