"""Vectors that are made when they are read, so that they need not all be held in float32.

Those with at most 256 evenly spaced values each, such as images, take one byte a coordinate.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

import torch
from torch import Tensor

from gpupro.core.devices import SIZES, large_empty, map_tiles
from gpupro.matrix.base import DeviceData
from gpupro.ops.products import BYTE_RUN, MOST_BYTES

TRIAL_ROWS = 16  # So many rows show whether the data may be 8-bit.
_FEWEST_DIMENSIONS = 512  # With fewer, correcting for the shifts costs more than the product saves.
_LOWEST_CODE, _CODES = -128, 256
_LARGEST_QUANTUM = 2.0**100  # A row of zeros may be given any, and this one is finite in float32.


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
    dtype = vectors.dtype if isinstance(vectors, Tensor) else torch.float32
    chosen = large_empty((len(rows), *vectors.shape[1:]), dtype, vectors.device)
    if isinstance(vectors, Tensor):
        return torch.index_select(vectors, 0, rows, out=chosen)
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


class ByteVectors(LazyVectors):
    """Vectors of the form `quantum * (codes + shift)`, with int8 codes and one shift a row."""

    def __init__(self, codes: Tensor, shifts: Tensor, sums: Tensor, d: int, quantum: float) -> None:
        super().__init__((len(codes), d), codes.device)
        self.quantum = quantum
        self.codes = codes  # [n, runs, length], padded with zeros
        self.shifts = shifts
        self.sums = sums  # of each row's codes

    @classmethod
    def empty(cls, n: int, d: int, quantum: float, device: torch.device) -> Self:
        shifts, sums = (torch.empty(n, dtype=torch.float64, device=device) for _ in range(2))
        return cls(empty_codes(n, d, device), shifts, sums, d, quantum)

    @classmethod
    def of(cls, vectors: Tensor, quantum: float, step: int) -> Self | None:
        """None unless they hold `vectors` exactly."""
        codes = cls.empty(len(vectors), vectors.shape[1], quantum, vectors.device)
        quanta = codes.shifts.new_full((1,), quantum)

        def fill(tile: slice) -> bool:
            return codes.fill(tile, vectors[tile], quanta)

        return codes if all(map_tiles(vectors.device, len(vectors), step, fill)) else None

    def fill(self, tile: slice, rows: Tensor, quanta: Tensor) -> bool:
        """Code float32 `rows`, whose values are `quanta` apart. Returns whether nothing is lost."""
        lowest = rows.amin(1, keepdim=True)
        spacing = quanta.clamp(max=_LARGEST_QUANTUM).float()[:, None]
        values = (rows - lowest).div_(spacing).round_().clamp_(max=_CODES - 1)
        self.codes.flatten(1)[tile, : self.shape[1]] = codes = values + _LOWEST_CODE
        self.shifts[tile] = shifts = lowest[:, 0].double() / quanta - _LOWEST_CODE
        self.sums[tile] = codes.sum(1)
        kept_lowest = ((shifts + _LOWEST_CODE) * quanta).float()[:, None]
        return bool(values.mul_(spacing).add_(kept_lowest).sub_(rows).abs_().amax() == 0)

    def __getitem__(self, rows: slice | Tensor) -> Tensor:
        values = self.codes[rows].flatten(1)[:, : self.shape[1]].float().sub_(_LOWEST_CODE)
        lowest = (self.shifts[rows] + _LOWEST_CODE).float()
        return values.add_(lowest[:, None]).mul_(self.quantum)

    def view(self, rows: slice) -> "ByteVectors":
        parts = self.codes[rows], self.shifts[rows], self.sums[rows]
        return ByteVectors(*parts, self.shape[1], self.quantum)


def empty_codes(n: int, d: int, device: torch.device) -> Tensor:
    """Room for n int8 vectors in the layout of `byte_products`, with its padding set to zero."""
    runs = math.ceil(d / BYTE_RUN)
    codes = large_empty((n, runs, math.ceil(d / runs)), torch.int8, device)
    codes.flatten(1)[:, d:] = 0
    return codes


def are_worth_coding(dimensions: int) -> bool:
    return _FEWEST_DIMENSIONS <= dimensions <= MOST_BYTES


def quantum_of(sample: Tensor) -> float | None:
    """The power of two by which the values of these rows are apart, if each has at most 256."""
    # Most data fails on its first row, which is quick to sort.
    for rows in sample[:1], sample:
        ordered = rows.sort(1).values
        gaps = ordered.diff(dim=1)
        quantum = float(gaps.masked_fill_(gaps == 0, math.inf).amin())
        if quantum == math.inf:
            continue
        widest = float((ordered[:, -1] - ordered[:, 0]).amax())
        if not widest < _CODES * quantum:
            return None
    return quantum if math.frexp(quantum)[0] == 0.5 else None
