"""Storages that give dense rows a tile at a time, whether they keep them or compute them."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro._progress import progress
from gpupro.matrix.base import Storage
from gpupro.matrix.rows import SparseRows
from gpupro.runtime.devices import in_tiles, to_device

Rows = slice | np.ndarray


class Tiled(Storage):
    form = "tiled"

    def rows(self, items: Rows) -> Tensor:
        """A new tensor [items, targets]. A negative entry stands for zero."""
        raise NotImplementedError

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // max(1, self.width))

    def score(self, state: Tensor, items: np.ndarray | None) -> Tensor:
        count = self.n if items is None else len(items)
        states = state.reshape(state.shape[:-1].numel(), self.width)
        gains = state.new_empty(len(states), count)

        def fill(tile: slice) -> None:
            rows = self.rows(tile if items is None else items[tile]).to(state.dtype)
            for index, one in enumerate(states):
                excess = rows.sub_(one) if index == len(states) - 1 else rows - one
                torch.sum(excess.clamp_(min=0), 1, out=gains[index, tile])
            advance(tile.stop - tile.start)

        with progress("gains", count) as advance:
            in_tiles(count, self.rows_per_tile, fill)
        return gains.view(*state.shape[:-1], count)

    def peaks(self, items: np.ndarray) -> Tensor:
        peaks = self.empty_state()
        in_tiles(
            len(items),
            self.rows_per_tile,
            lambda tile: peaks.clamp_(min=self.rows(items[tile]).amax(0).double()),
        )
        return peaks

    def take(self, items: np.ndarray, floor: Tensor | None = None) -> SparseRows:
        blocks: list[SparseRows] = []
        in_tiles(
            len(items),
            self.rows_per_tile,
            lambda tile: blocks.append(SparseRows.from_dense(self.rows(items[tile]), floor)),
        )
        return SparseRows.stack(
            blocks or [SparseRows.from_dense(self._anchor.new_empty(0, self.width))]
        )


class Dense(Tiled):
    """The whole matrix in one tensor."""

    form = "dense"
    matrix: Tensor

    def __init__(self, matrix: Tensor, workspace: int) -> None:
        super().__init__(matrix.shape[0], matrix.shape[1], matrix.device, workspace)
        self.register_buffer("matrix", matrix, persistent=False)

    def rows(self, items: Rows) -> Tensor:
        if isinstance(items, slice):
            return self.matrix[items].clone()
        return self.matrix.index_select(0, to_device(items, self.device))

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.tile // max(1, self.width))

    @property
    def dtype(self) -> torch.dtype:
        return self.matrix.dtype


class Streamed(Tiled):
    """The caller's own array, wherever it lives, read a tile at a time and put on the grid."""

    def __init__(self, array: Any, units: float, device: torch.device, workspace: int) -> None:
        super().__init__(array.shape[0], array.shape[1], device, workspace)
        self.array = array
        self.units = units

    def rows(self, items: Rows) -> Tensor:
        return (self.read(items) * self.units).round_()

    def read(self, items: Rows) -> Tensor:
        """The caller's numbers, perhaps not copied."""
        return to_device(self.array[items], self.device, self.dtype)

    @property
    def dtype(self) -> torch.dtype:
        # Scaling by a power of two and rounding add no digits, so float32 stays float32.
        is_narrow = str(self.array.dtype).endswith(("float32", "float16", "int8", "int16", "bool"))
        return torch.float32 if is_narrow and 1e-30 < self.units < 1e30 else torch.float64
