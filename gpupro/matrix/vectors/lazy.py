"""Vectors that are made when they are read, so that they need not all be held in float32.

Those with at most 256 evenly spaced values each, such as images, take one byte a coordinate.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import torch
from torch import Tensor

from gpupro.core.devices import SIZES, large_empty, shared_out
from gpupro.matrix.base import DeviceData
from gpupro.ops.products import BYTE_RUN
from gpupro.ops.sets import slices_of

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

    def subset(self, rows: slice | Tensor) -> "LazyVectors":
        return _Subset(self, torch.arange(len(self), device=self.device)[rows].clone())


Vectors = Tensor | LazyVectors


class _Subset(LazyVectors):
    def __init__(self, whole: LazyVectors, rows: Tensor) -> None:
        super().__init__((len(rows), whole.shape[1]), whole.device)
        self.whole, self.rows = whole, rows

    def __getitem__(self, rows: slice | Tensor) -> Tensor:
        return self.whole[self.rows[rows]]


def subset(vectors: Vectors, rows: slice | Tensor) -> Vectors:
    """`vectors[rows]`, but lazy vectors stay lazy. A slice of all gives `vectors` itself."""
    if isinstance(rows, slice) and range(len(vectors))[rows] == range(len(vectors)):
        return vectors
    if isinstance(vectors, LazyVectors):
        return vectors.subset(rows)
    return vectors[rows] if isinstance(rows, slice) else vectors.index_select(0, rows)


def held(vectors: Vectors) -> Tensor:
    """All the rows in one tensor."""
    if isinstance(vectors, Tensor):
        return vectors
    whole, step = large_empty(vectors.shape, torch.float32, vectors.device), _rows_per_tile(vectors)
    return shared_out(whole, step, vectors.__getitem__)


def tiles_of(vectors: Vectors) -> Iterator[Tensor]:
    return (vectors[tile] for tile in slices_of(len(vectors), _rows_per_tile(vectors)))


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

    def subset(self, rows: slice | Tensor) -> "ByteVectors":
        parts = self.codes[rows], self.shifts[rows], self.sums[rows]
        return ByteVectors(*parts, self.shape[1], self.quantum)

    def corrections(self, others: "ByteVectors") -> tuple[Tensor, Tensor]:
        """Factors [2, own] and [2, others] of what the shifts add to the codes' products.

        Added in this order, the two terms round nothing.
        """
        totals = others.sums + others.shifts * self.shape[1]
        return torch.stack([self.sums, self.shifts]), torch.stack([others.shifts, totals])


def empty_codes(n: int, d: int, device: torch.device) -> Tensor:
    """Room for n int8 vectors in the layout of `byte_products`, with its padding set to zero."""
    runs = math.ceil(d / BYTE_RUN)
    codes = large_empty((n, runs, math.ceil(d / runs)), torch.int8, device)
    codes.flatten(1)[:, d:] = 0
    return codes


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
