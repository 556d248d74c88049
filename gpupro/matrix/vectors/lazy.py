"""Vectors that are made when they are read, so that they need not all be held in float32."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import torch
from torch import Tensor

from gpupro.core.devices import SIZES, large_empty, large_selection, map_tiles
from gpupro.matrix.base import DeviceData


class LazyVectors(DeviceData, ABC):
    """Stands for a float32 tensor [n, d] that is only read a few rows at a time."""

    def __init__(self, shape: tuple[int, int], device: torch.device) -> None:
        super().__init__(device)
        self.shape = shape

    def __len__(self) -> int:
        return self.shape[0]

    @abstractmethod
    def __getitem__(self, rows: slice | Tensor) -> Tensor:
        """A new tensor. A row is the same to the last bit whenever it is read."""

    def view(self, rows: slice) -> "LazyVectors":
        return _Range(self, range(len(self))[rows])


Vectors = Tensor | LazyVectors


class _Range(LazyVectors):
    def __init__(self, whole: LazyVectors, rows: range) -> None:
        super().__init__((len(rows), whole.shape[1]), whole.device)
        self.whole, self.rows = whole, rows

    def __getitem__(self, rows: slice | Tensor) -> Tensor:
        if isinstance(rows, Tensor):
            return self.whole[rows + self.rows.start]
        own = self.rows[rows]
        return self.whole[own.start : own.stop : own.step]


def view_of(vectors: Vectors, rows: slice) -> Vectors:
    """Consecutive rows, of which none is made or copied."""
    if range(len(vectors))[rows] == range(len(vectors)):
        return vectors
    return vectors[rows] if isinstance(vectors, Tensor) else vectors.view(rows)


def gathered(vectors: Vectors, rows: Tensor) -> Tensor:
    """`vectors[rows]`, for any number of rows."""
    if isinstance(vectors, Tensor):
        return large_selection(vectors, rows)
    chosen = large_empty((len(rows), vectors.shape[1]), torch.float32, vectors.device)
    step = _rows_per_tile(vectors)
    map_tiles(vectors.device, len(rows), step, lambda tile: chosen[tile].copy_(vectors[rows[tile]]))
    return chosen


def held(vectors: Vectors) -> Tensor:
    """All the rows in one tensor."""
    if isinstance(vectors, Tensor):
        return vectors
    return gathered(vectors, torch.arange(len(vectors), device=vectors.device))


def tiles_of(vectors: Vectors) -> Iterator[Tensor]:
    step = _rows_per_tile(vectors)
    return (vectors[start : start + step] for start in range(0, len(vectors), step))


def _rows_per_tile(vectors: Vectors) -> int:
    return max(1, SIZES["cpu"].tile // vectors.shape[1])
