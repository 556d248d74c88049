"""The caller's vectors, read a tile at a time, centred, and rounded for exact products."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, large_empty, map_tiles, to_device, to_host
from gpupro.core.errors import InputError
from gpupro.core.progress import progress
from gpupro.matrix.vectors.lazy import (
    TRIAL_ROWS,
    ByteVectors,
    LazyVectors,
    Vectors,
    are_worth_coding,
    quantum_of,
    tiles_of,
    view_of,
)
from gpupro.ops.backends import operators_for
from gpupro.ops.screens import NORM_BITS, Lengths, RoundedRows

_SAMPLE = 63  # So many rows show where the middle of the data is.
# Data is shifted if its squared norms shrink by the first factor in all, or most by the second.
_WORTH_SHIFTING, _WORTH_SHIFTING_MOST = 16, 1024
_NOISE = 1e-14  # Subtracting a mean may leave this share of it in a coordinate that equals it.
_TEMPORARIES = 4  # Tiles are this much smaller than usual, so that they stay in the cache.
_SMALLEST_FLOAT32 = 2.0**-149
_SMALLEST_QUANTUM = 2.0**-70  # Beside a far longer row, float32 could not hold the others' values.


@dataclass(frozen=True)
class Figures:
    """One float64 for each of the rows that were read, in the scale of the caller's data."""

    steps: Tensor  # a row was rounded to whole multiples of this power of two
    squares: Tensor  # its squared norm then, in steps
    moved: Tensor  # how far rounding moved it, in steps
    firsts: Tensor  # its first coordinate, in steps
    from_origin: Tensor  # its squared norm before the shift and the rounding
    means: Tensor | None  # that were taken from it, if rows are centred
    factors: Tensor | None  # that it was multiplied by, if rows are normalized

    @cached_property
    def scale(self) -> float:
        """A power of two that is about the longest row's norm."""
        return float(self.steps.max()) * 2.0**NORM_BITS if self.squares.any() else 1.0


class _Centred(NamedTuple):
    """Centred rows, which are still to be multiplied by their factors."""

    rows: Tensor  # float32 or float64, and perhaps the caller's own
    lengths: Lengths
    means: Tensor | None
    factors: Tensor

    def normalized(self) -> Tensor:
        return self.rows * self.factors[:, None]


class VectorReader:
    """Reads the matrices in `parts` as if they were stacked.

    The first holds the items, which decide the column means and the shift. The keys are names for
    error messages. `may_shift` says that only distances matter.
    """

    def __init__(
        self,
        parts: Mapping[str, Any],
        device: torch.device,
        tile_size: int,
        center: str | None,
        normalize: bool,
        may_shift: bool,
    ) -> None:
        self.parts, self.device, self.center, self.normalize = parts, device, center, normalize
        self.items = next(iter(parts.values()))
        self.shape = sum(part.shape[0] for part in parts.values()), self.items.shape[1]
        self.rows_per_tile = tile_size // (_TEMPORARIES * self.shape[1])
        self.operators = operators_for(device, tile_size)
        self._peaks: list[float] = []  # of the tiles read so far, by any thread
        self.column_means = self._column_means() if center == "columns" else None
        self.shift = _far_centre(self._sample(_SAMPLE).normalized()) if may_shift else None

    def rounded_sample(self, count: int) -> Tensor:
        """About `count` of the items, in float64."""
        rounded = self._rounded(self._sample(count))
        return rounded.whole * rounded.steps[:, None]

    def read_all(self, keep: Callable[[slice, RoundedRows], object]) -> Figures:
        """Any thread may call `keep`, with some rows and their place among all."""

        def column() -> Tensor:
            return torch.empty(self.shape[0], dtype=torch.float64, device=self.device)

        means, factors = (
            column() if is_used else None for is_used in (self.center == "rows", self.normalize)
        )
        columns = column(), column(), column(), column(), column(), means, factors
        figures = Figures(*columns)

        def fill(tile: slice) -> None:
            read = self._read(part, tile)
            rounded, tile = self._rounded(read), slice(done + tile.start, done + tile.stop)
            whole, steps, squares, moved = rounded
            from_origin = (read.lengths.norms * read.factors).square_()
            own = steps, squares, moved, whole[:, 0], from_origin, read.means, read.factors
            for of_all, of_tile in zip(columns, own, strict=True):
                if of_all is not None and of_tile is not None:
                    of_all[tile] = of_tile
            keep(tile, rounded)
            advance(len(whole))

        done = 0
        with progress("reading vectors", self.shape[0]) as advance:
            for name, part in self.parts.items():
                count = part.shape[0]
                if count <= self.rows_per_tile:  # too little to share among threads
                    in_tiles(count, count, fill)
                else:
                    map_tiles(self.device, count, self.rows_per_tile, fill)
                squares = figures.from_origin[done : done + count]
                self._reject_bad_rows(part, squares, f" of {name}" if done else "")
                done += count
        return figures

    def _column_means(self) -> Tensor:
        total = torch.zeros(self.shape[1], dtype=torch.float64, device=self.device)

        def add(tile: slice) -> None:
            # A bad entry must spoil only its own row, so that the error can name it.
            total.add_(self._raw(self.items, tile).double().nan_to_num(0, 0, 0).sum(0))

        in_tiles(self.items.shape[0], self.rows_per_tile, add)
        return _divided(total, self.items.shape[0])

    def _sample(self, count: int) -> _Centred:
        n = self.items.shape[0]
        return self._read(self.items, slice(0, n, max(1, n // count)))

    def _read(self, part: Any, tile: slice) -> _Centred:
        rows, means = self._raw(part, tile), None
        if self.center == "rows":
            rows = rows.to(torch.float64, copy=True)
            means = _divided(rows.sum(1), rows.shape[1])
            rows -= means[:, None]
        elif self.column_means is not None:
            rows = rows.double() - self.column_means
        elif rows.dtype != torch.float32:
            rows = rows.double()
        lengths = self.operators.row_lengths(rows)
        if not self.normalize:
            return _Centred(rows, lengths, means, torch.ones_like(lengths.norms))
        # A row that centring left as mere rounding noise has no direction.
        noise: Tensor | float = 0.0
        if (centre := self.column_means if means is None else means[:, None]) is not None:
            noise = _NOISE * math.sqrt(rows.shape[1]) * centre.abs().amax(-1)
        factors = lengths.norms.reciprocal().masked_fill_(lengths.norms <= noise, 0)
        return _Centred(rows, lengths, means, factors)

    def _rounded(self, read: _Centred) -> RoundedRows:
        if self.shift is None:
            return self.operators.rounded_rows(read.rows, read.lengths, read.factors)
        rows, ones = read.normalized().sub_(self.shift), torch.ones_like(read.factors)
        return self.operators.rounded_rows(rows, self.operators.row_lengths(rows), ones)

    def _raw(self, part: Any, tile: slice) -> Tensor:
        """In the caller's type, and perhaps not copied."""
        raw = _rows_of(part, tile, self.device)
        if raw.dtype == torch.float64:  # the only type whose squares float64 may fail to hold
            self._peaks.append(float(raw.abs().nan_to_num_(0, 0).max()))
        return raw

    def _reject_bad_rows(self, part: Any, squares: Tensor, whose: str) -> None:
        largest = max(self._peaks, default=0.0)
        if largest and not 1e-130 < largest < 1e130:
            raise InputError(
                f"the largest entry is {largest:.0e}, too near the edge of float64's range "
                "to be squared: rescale the data"
            )
        if not math.isfinite(squares.max()):
            row = int((~squares.isfinite()).nonzero()[0])
            fault = "NaN" if self._raw(part, slice(row, row + 1)).isnan().any() else "infinity"
            raise InputError(f"row {row}{whose} holds {fault}: drop that row or fill in its values")


class Reread(LazyVectors):
    """The rows that `reader` gave, over their scale, made again from the caller's own matrices.

    Every sum over a row was kept, so no result depends on how a device orders additions.
    """

    def __init__(self, reader: VectorReader, figures: Figures) -> None:
        super().__init__(reader.shape, reader.device)
        self.parts, self.scale = list(reader.parts.values()), figures.scale
        self.means, self.factors, self.steps = figures.means, figures.factors, figures.steps
        self.column_means, self.shift = reader.column_means, reader.shift

    def __getitem__(self, rows: slice | Tensor) -> Tensor:
        places = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else to_host(rows)
        vectors = self._raw(places)
        if self.means is not None:
            vectors -= self.means[rows, None]
        if self.column_means is not None:
            vectors -= self.column_means
        if self.factors is not None:
            vectors *= self.factors[rows, None]
        if self.shift is not None:
            vectors -= self.shift
        steps = self.steps[rows, None]
        return vectors.div_(steps).round_().float().mul_((steps / self.scale).float())

    def _raw(self, places: np.ndarray) -> Tensor:
        if len(self.parts) == 1:
            return _rows_of(self.parts[0], places, self.device).double()
        raw, start = self.steps.new_empty(len(places), self.shape[1]), 0
        for part in self.parts:
            own = np.flatnonzero((start <= places) & (places < start + part.shape[0]))
            rows = _rows_of(part, places[own] - start, self.device)
            raw[to_device(own, self.device)] = rows.double()
            start += part.shape[0]
        return raw


def _rows_of(part: Any, rows: slice | np.ndarray, device: torch.device) -> Tensor:
    return to_device(part[rows].toarray() if scipy.sparse.issparse(part) else part[rows], device)


def _divided(sums: Tensor, count: int) -> Tensor:
    """Given a plain number, CUDA would multiply by its reciprocal, and so round differently."""
    return sums / sums.new_full((), count)


def _far_centre(sample: Tensor) -> Tensor | None:
    """The middle of the data, if that is far enough out for rounding to blur the distances."""
    middle = sample.sort(0).values[len(sample) // 2]  # unlike a mean, it keeps whole numbers whole
    from_middle, from_zero = (sample - middle).square().sum(1), sample.square().sum(1)
    is_far = from_middle.sum() * _WORTH_SHIFTING < from_zero.sum()
    # An outlier dominates those sums, but not the medians.
    typical, typical_from_zero = (
        squares.sort().values[len(sample) // 2] for squares in (from_middle, from_zero)
    )
    is_far |= (typical > 0) & (typical * _WORTH_SHIFTING_MOST < typical_from_zero)
    return middle if is_far else None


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


def prepare_points(reader: VectorReader, may_hold: bool = True) -> Points:
    """The vectors are kept in 8 bits if that loses nothing, and else in float32.

    Unless `may_hold`, they are not kept at all, but read again whenever they are needed.
    """
    if not may_hold:
        figures = reader.read_all(lambda *_: None)
        return _points(Reread(reader, figures), figures, reader)
    return _in_codes(reader) or _in_float32(reader)


def _in_float32(reader: VectorReader) -> Points:
    vectors = large_empty(reader.shape, torch.float32, reader.device)
    figures = reader.read_all(lambda tile, rounded: vectors[tile].copy_(rounded.whole))
    vectors *= (figures.steps / figures.scale).float()[:, None]
    return _points(vectors, figures, reader)


def _in_codes(reader: VectorReader) -> Points | None:
    if not are_worth_coding(reader.shape[1]):
        return None
    if (quantum := quantum_of(reader.rounded_sample(TRIAL_ROWS))) is None:
        return None
    codes, are_exact = ByteVectors.empty(*reader.shape, quantum, reader.device), []

    def keep(tile: slice, rounded: RoundedRows) -> None:
        are_exact.append(codes.fill(tile, rounded.whole, quantum / rounded.steps))

    figures = reader.read_all(keep)
    codes.quantum /= figures.scale
    is_usable = all(are_exact) and codes.quantum > _SMALLEST_QUANTUM
    return _points(codes, figures, reader) if is_usable else None


def _points(vectors: Vectors, figures: Figures, reader: VectorReader) -> Points:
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
