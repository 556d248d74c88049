"""Upper bounds on a matrix that take less room than it does, since they may be rounded up."""

import math

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import large_empty, map_tiles, to_device
from gpupro.core.progress import progress
from gpupro.matrix.base import Storage
from gpupro.matrix.sparse import with_room_for
from gpupro.matrix.tiled import Rows, Tiled
from gpupro.matrix.vectors.projection import late_gain
from gpupro.ops.rows import SparseRows
from gpupro.ops.screens import WORD_BITS, PackedRows, steps_for

_FEWEST_LEVEL_BITS = 11  # rounding then adds at most a 512th of a row's highest benefit

_LEVEL_BITS = 15
_FEWEST_ENTRIES = 1 << 20  # a smaller matrix is quick to compute again
_TRIAL_ROWS = 128
_LOOSEST = 1.5  # times the gains of the source. A looser bound costs too many exact rows


class PackedBound(Storage):
    """It starts without rows, and has room for the `like.n` rows that are to be appended."""

    layout = "sparse"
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


class SteppedBound(Tiled):
    """Row i is `levels[i] * steps[i]`, which is nowhere under the row of `source`."""

    layout = "dense"
    levels: Tensor  # [n, width] int16
    steps: Tensor

    def __init__(self, source: Tiled) -> None:
        super().__init__(source.n, source.width, source.device, source.workspace)
        levels = large_empty((self.n, self.width), torch.int16, self.device)
        steps = large_empty((self.n,), torch.float64, self.device)

        def fill(tile: slice) -> None:
            levels[tile], steps[tile] = _in_steps(source.rows(tile))
            advance(tile.stop - tile.start)

        with progress("benefit matrix", self.n) as advance:
            map_tiles(self.device, self.n, source.rows_per_tile, fill)
        self.register_buffer("levels", levels, persistent=False)
        self.register_buffer("steps", steps, persistent=False)

    @staticmethod
    def fits(source: Tiled, room: int) -> bool:
        """Only a CPU has a fast loop for it."""
        if source.device.type != "cpu":
            return False
        return _FEWEST_ENTRIES <= source.entries <= (room - 8 * source.n) // 2

    @staticmethod
    def is_tight_on_a_sample(source: Tiled) -> bool:
        count = min(_TRIAL_ROWS, source.rows_per_tile)
        rows = source.rows(np.random.default_rng(0).permutation(source.n)[:count])
        levels, steps = _in_steps(rows.clone())
        return late_gain(levels * steps[:, None], rows) <= _LOOSEST * late_gain(rows, rows)

    def rows(self, items: Rows) -> Tensor:
        index = items if isinstance(items, slice) else to_device(items, self.device)
        return self.levels[index].double().mul_(self.steps[index, None])

    def gains(self, states: Tensor, items: np.ndarray | None = None) -> Tensor:
        rows = np.arange(self.n) if items is None else items
        return self.operators.stepped_gains(self.levels, self.steps, rows, states)


def _in_steps(rows: Tensor) -> tuple[Tensor, Tensor]:
    """Their levels, in place, and their steps."""
    steps = steps_for(rows.clamp_(min=0).amax(1).double(), _LEVEL_BITS)
    return rows.mul_(steps.reciprocal().to(rows.dtype)[:, None]).ceil_(), steps
