"""Vectors, centred and rounded so that float64 computes their inner products exactly."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gpupro.matrix.vectors.codes import TRIAL_ROWS, Codes, are_worth_coding, quantum_of
from gpupro.matrix.vectors.lazy import Vectors, tiles_of, view_of
from gpupro.matrix.vectors.reading import Figures, Reader, Reread
from gpupro.ops.rounding import NORM_BITS, Rounded
from gpupro.runtime.devices import large_empty

_SMALLEST_FLOAT32 = 2.0**-149
_SMALLEST_QUANTUM = 2.0**-70  # beside a far longer row, float32 could not hold the others' levels


@dataclass(frozen=True)
class Points:
    """Row i of the prepared data is `vectors[i] * scale`, plus a shift common to all rows."""

    vectors: Vectors  # [n, d] float32, of norm at most about 1
    scale: float  # a power of two
    squares: Tensor  # [n] float64: the squared norms of `vectors`
    from_origin: Tensor  # [n] float64: the same, had there been no shift
    moved: Tensor  # [n] float64: how far rounding moved each of `vectors`
    firsts: Tensor  # [n] float64: the first coordinates, each in its own steps, for a checksum
    is_shifted: bool

    def squares_from_mean(self, count: int) -> Tensor:
        """Each vector's squared distance from the mean of the first `count`: [n]."""
        tiles = tiles_of(view_of(self.vectors, slice(count)))
        mean = torch.stack([tile.double().sum(0) for tile in tiles]).sum(0) / count
        return torch.cat([(tile - mean).square_().sum(1) for tile in tiles_of(self.vectors)])

    def largest_move_within(self, norms: Tensor) -> Tensor:
        """For each of `norms`, the highest `moved` of any vector that may be no longer."""
        shortest, order = (self.squares.sqrt() - self.moved).sort()
        highest = torch.cat([self.moved.new_zeros(1), self.moved[order].cummax(0).values])
        return highest[torch.searchsorted(shortest, norms, right=True)]

    def are_whole(self) -> bool:
        """Whether the data is whole numbers, and `vectors` holds it exactly."""
        if self.is_shifted or not 1 <= self.scale < 2.0**NORM_BITS or self.moved.any():
            return False
        return not any((tile * self.scale).frac_().any() for tile in tiles_of(self.vectors))


def prepare_points(reader: Reader, may_hold: bool = True) -> Points:
    """The vectors are kept in 8 bits if that loses nothing, and else in float32.

    Unless `may_hold`, they are not kept at all, but read again whenever they are needed.
    """
    if not may_hold:
        figures = reader.read_all(lambda *_: None)
        return _points(Reread(reader, figures), figures, reader)
    return _in_codes(reader) or _in_float32(reader)


def _in_float32(reader: Reader) -> Points:
    vectors = large_empty(reader.shape, torch.float32, reader.device)
    figures = reader.read_all(lambda tile, rounded: vectors[tile].copy_(rounded.whole))
    vectors *= (figures.steps / figures.scale).float()[:, None]
    return _points(vectors, figures, reader)


def _in_codes(reader: Reader) -> Points | None:
    if not are_worth_coding(reader.shape[1]):
        return None
    if (quantum := quantum_of(reader.rounded_sample(TRIAL_ROWS))) is None:
        return None
    codes, are_exact = Codes.empty(*reader.shape, quantum, reader.device), []

    def keep(tile: slice, rounded: Rounded) -> None:
        are_exact.append(codes.fill(tile, rounded.whole, quantum / rounded.steps))

    figures = reader.read_all(keep)
    codes.quantum /= figures.scale
    is_usable = all(are_exact) and codes.quantum > _SMALLEST_QUANTUM
    return _points(codes, figures, reader) if is_usable else None


def _points(vectors: Vectors, figures: Figures, reader: Reader) -> Points:
    """The figures are overwritten, since for many short vectors they are most of the memory."""
    scale = figures.scale
    steps, squares, moved = figures.steps / scale, figures.squares, figures.moved
    # A row that is some 1e37 times shorter than the longest vanishes in float32.
    if steps.min() < _SMALLEST_FLOAT32:
        vanishes = steps < _SMALLEST_FLOAT32
        moved += squares.sqrt().masked_fill_(~vanishes, 0)
        squares.masked_fill_(vanishes, 0)
    moved *= steps
    squares *= steps.square()
    is_shifted = reader.shift is not None
    from_origin = figures.from_origin.div_(scale**2) if is_shifted else squares
    return Points(vectors, scale, squares, from_origin, moved, figures.firsts, is_shifted)
