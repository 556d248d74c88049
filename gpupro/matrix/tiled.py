"""Storages that give dense rows a tile at a time, whether they keep them or compute them."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import large_empty, map_tiles, shared_out, to_device, to_host
from gpupro.matrix.base import Storage
from gpupro.matrix.reader import StoredReader
from gpupro.ops.rows import HostRows, SparseRows, full_rows

Rows = slice | np.ndarray | Tensor

SMALL_MATRIX = 1 << 16  # On so few entries, the calls take longer than the arithmetic.


class Tiled(Storage):
    layout = "tiled"

    @abstractmethod
    def rows(self, items: Rows) -> Tensor:
        """A new tensor [items, targets]. A negative entry stands for zero."""

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // max(1, self.width))

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        def score(rows: Rows) -> Tensor:
            return self.operators.dense_gains(self.rows(rows), None, levels)

        return self._gains_by(score, self.rows_per_tile, levels, items)

    def _gains_by(
        self, score: Callable[[Rows], Tensor], step: int, levels: Tensor, items: np.ndarray | None
    ) -> Tensor:
        """The gains of `items`, from `score` on tiles of `step` of them."""
        gains = levels.new_empty(len(levels), self.n if items is None else len(items)).T

        def by_item(tile: slice) -> Tensor:
            return score(tile if items is None else items[tile]).T

        return shared_out(gains, step, by_item, "gains").T

    def _index(self, items: Rows) -> slice | Tensor:
        return items if isinstance(items, slice) else to_device(items, self.device)

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        def above(tile: slice) -> SparseRows:
            return self.operators.dense_above(self.rows(items[tile]), None, floor)

        parts = map_tiles(self.device, len(items), self.rows_per_tile, above)
        return SparseRows.stack(parts or [self.operators.dense_above(floor[None][:0], None, floor)])

    def host_matrix(self, items: np.ndarray) -> Tensor:
        matrix = large_empty((len(items), self.width), self.dtype, self.device)
        return shared_out(matrix, self.rows_per_tile, lambda tile: self.rows(items[tile]))

    def padded_rows(self, items: Tensor) -> tuple[Tensor, Tensor]:
        benefits = self._device_matrix(items).double().clamp_(min=0).mul_(items[:, None] >= 0)
        return torch.arange(self.width, device=self.device).expand_as(benefits), benefits

    def _device_matrix(self, items: Tensor) -> Tensor:
        return self.rows(items.clamp(min=0))


class Dense(StoredReader, Storage):
    """The whole matrix in one tensor. A negative entry stands for zero."""

    layout = "dense"

    def __init__(self, matrix: Tensor, workspace: int) -> None:
        super().__init__(matrix.shape[0], matrix.shape[1], matrix.device, workspace)
        self.matrix, self.dtype = matrix.contiguous(), matrix.dtype

    @property
    def stored(self) -> Tensor:
        return self.matrix

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        return self.operators.dense_gains(self.matrix, items, levels)

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        return self.operators.dense_above(self.matrix, items, floor)

    def whole_on_host(self) -> HostRows | None:
        """One call makes all picks from a small matrix. A larger one is worth the threads."""
        if self.entries > SMALL_MATRIX or not self.matrix.is_cpu or self.dtype != torch.float64:
            return None
        return full_rows(self.matrix.numpy())


class Streamed(Tiled):
    """The caller's own array, wherever it lives, read a tile at a time and rounded to units."""

    array: Any

    def __init__(self, array: Any, units: float, device: torch.device, workspace: int) -> None:
        super().__init__(array.shape[0], array.shape[1], device, workspace)
        vars(self)["array"] = array  # As a buffer, it would be moved and counted as our memory.
        self.units = units

    def rows(self, items: Rows) -> Tensor:
        return (self.read(items) * self.units).round_()

    @property
    def rows_per_tile(self) -> int:
        """No product is made, so smaller tiles are as fast, and need less memory."""
        return max(1, self.sizes.tile // max(1, self.width))

    def read(self, items: Rows) -> Tensor:
        """The caller's numbers, perhaps not copied."""
        if isinstance(items, Tensor) and getattr(self.array, "device", None) != items.device:
            items = to_host(items)
        return to_device(self.array[items], self.device, self.dtype)

    @property
    def dtype(self) -> torch.dtype:  # type: ignore[override]
        # Scaling by a power of two and rounding add no digits, so float32 stays float32.
        is_narrow = str(self.array.dtype).endswith(("float32", "float16", "int8", "int16", "bool"))
        return torch.float32 if is_narrow and 1e-30 < self.units < 1e30 else torch.float64
