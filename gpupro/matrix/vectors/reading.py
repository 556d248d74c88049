"""The caller's vectors, read a tile at a time, centred, and rounded for exact products."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, large_empty, map_tiles, to_device, to_host
from gpupro.core.errors import not_finite, require_squarable
from gpupro.core.progress import progress
from gpupro.matrix.vectors.lazy import (
    ByteVectors,
    LazyVectors,
    Vectors,
    empty_codes,
    quantum_of,
    subset,
    tiles_of,
)
from gpupro.ops.backends import operators_for
from gpupro.ops.products import MOST_BYTES
from gpupro.ops.reference import Operators
from gpupro.ops.screens import NORM_BITS, RoundedRows

_SAMPLE = 63  # So many rows show where the middle of the data is.
_FEWEST_COMPILED = 1 << 17  # Plain torch reads fewer numbers in a few milliseconds.
_TRIAL_ROWS = 16  # So many rows show whether the data may be 8-bit.
_FEWEST_CODED = 512  # In fewer dimensions, correcting for the shifts costs more than codes save.
# Data is shifted if its squared norms shrink by the first factor in all, or most by the second.
_WORTH_SHIFTING, _WORTH_SHIFTING_MOST = 16, 1024
_NOISE = 1e-14  # Subtracting a mean may leave this share of it in a coordinate that equals it.
_TEMPORARIES = 4  # Tiles are this much smaller than usual, so that they stay in the cache.
_SMALLEST_FLOAT32 = 2.0**-149
_SMALLEST_QUANTUM = 2.0**-70  # Beside a far longer row, float32 could not hold the others' values.


class _Figures(NamedTuple):
    """One float64 for each of some rows, in the scale of the caller's data."""

    steps: Tensor  # a row was rounded to whole multiples of this power of two
    squares: Tensor  # its squared norm then, in steps
    moved: Tensor  # how far rounding moved it, in steps
    from_origin: Tensor  # its squared norm before the shift and the rounding
    means: Tensor  # that was taken from it, or 0 unless rows are centred
    factors: Tensor  # that it was then multiplied by, or 1 unless rows are normalized

    @property
    def scale(self) -> float:
        """A power of two that is about the longest row's norm."""
        return float(self.steps.max()) * 2.0**NORM_BITS if self.squares.any() else 1.0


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
        is_small = math.prod(self.shape) < _FEWEST_COMPILED
        self.operators = Operators(tile_size) if is_small else operators_for(device, tile_size)
        self._peaks: list[float] = []  # of the tiles read so far, by any thread
        self.column_means = self._column_means() if center == "columns" else None
        self.shift = self._far_centre() if may_shift else None

    def sample(self, count: int) -> slice:
        """About `count` of the items."""
        return slice(0, self.items.shape[0], max(1, self.items.shape[0] // count))

    def read(self, part: Any, tile: slice) -> tuple[RoundedRows, _Figures]:
        rows, norms, means, factors = self._centred(part, tile)
        if self.shift is None:
            rounded = self.operators.rounded_rows(rows, norms, factors)
        else:
            rows, ones = (rows * factors[:, None]).sub_(self.shift), torch.ones_like(factors)
            rounded = self.operators.rounded_rows(rows, self.operators.row_norms(rows), ones)
        return rounded, _Figures(*rounded[1:], (norms * factors).square_(), means, factors)

    def read_all(self, keep: Callable[[slice, RoundedRows], object]) -> _Figures:
        """Any thread may call `keep`, with some rows and their place among all."""
        empty = partial(large_empty, self.shape[:1], torch.float64, self.device)
        figures, done = _Figures._make(empty() for _ in _Figures._fields), 0

        def fill(tile: slice) -> None:
            rounded, own = self.read(part, tile)
            among_all = slice(done + tile.start, done + tile.stop)
            for of_all, of_tile in zip(figures, own, strict=True):
                of_all[among_all] = of_tile
            keep(among_all, rounded)
            advance(tile.stop - tile.start)

        with progress("reading vectors", self.shape[0]) as advance:
            for name, part in self.parts.items():
                count = part.shape[0]
                if count <= self.rows_per_tile:  # too little to share among threads
                    in_tiles(count, count, fill)
                else:
                    map_tiles(self.device, count, self.rows_per_tile, fill)
                require_squarable(max(self._peaks, default=0.0))
                if not math.isfinite((squares := figures.from_origin[done : done + count]).max()):
                    row = int((~squares.isfinite()).nonzero()[0])
                    worst = float(self._raw(part, slice(row, row + 1)).abs().max())
                    raise not_finite(name if done else None, row, worst)
                done += count
        return figures

    def _column_means(self) -> Tensor:
        total = torch.zeros(self.shape[1], dtype=torch.float64, device=self.device)

        def add(tile: slice) -> None:
            # A bad entry must spoil only its own row, so that the error can name it.
            total.add_(self._raw(self.items, tile).double().nan_to_num(0, 0, 0).sum(0))

        in_tiles(self.items.shape[0], self.rows_per_tile, add)
        return _divided(total, self.items.shape[0])

    def _far_centre(self) -> Tensor | None:
        """The middle of the data, if that is far enough out for rounding to blur the distances."""
        rows, _, _, factors = self._centred(self.items, self.sample(_SAMPLE))
        sample, half = rows * factors[:, None], len(rows) // 2
        middle = sample.sort(0).values[half]  # unlike a mean, it keeps whole numbers whole
        from_middle, from_zero = (sample - middle).square().sum(1), sample.square().sum(1)
        is_far = from_middle.sum() * _WORTH_SHIFTING < from_zero.sum()
        # An outlier dominates those sums, but not the medians.
        typical, typical_from_zero = from_middle.sort().values[half], from_zero.sort().values[half]
        is_far |= (typical > 0) & (typical * _WORTH_SHIFTING_MOST < typical_from_zero)
        return middle if is_far else None

    def _centred(self, part: Any, tile: slice) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The rows, which may be the caller's own, and their norms, means and factors."""
        rows = self._raw(part, tile)
        means, centre = rows.new_zeros(len(rows), dtype=torch.float64), self.column_means
        if self.center == "rows":
            rows = rows.to(torch.float64, copy=True)
            means = _divided(rows.sum(1), rows.shape[1])
            rows -= (centre := means[:, None])
        elif centre is not None:
            rows = rows.double() - centre
        elif rows.dtype != torch.float32:
            rows = rows.double()
        norms = self.operators.row_norms(rows)
        if not self.normalize:
            return rows, norms, means, torch.ones_like(norms)
        # A row that centring left as mere rounding noise has no direction.
        noise = 0.0 if centre is None else _NOISE * math.sqrt(rows.shape[1]) * centre.abs().amax(-1)
        return rows, norms, means, norms.reciprocal().masked_fill_(norms <= noise, 0)

    def _raw(self, part: Any, tile: slice) -> Tensor:
        """In the caller's type, and perhaps not copied."""
        raw = _rows_of(part, tile, self.device)
        if raw.dtype == torch.float64:  # the only type whose squares float64 may fail to hold
            self._peaks.append(float(raw.abs().nan_to_num_(0, 0).max()))
        return raw


class Reread(LazyVectors):
    """The rows that `reader` gave, over their scale, made again from the caller's own matrices.

    Every sum over a row was kept, so no result depends on how a device orders additions.
    """

    def __init__(self, reader: VectorReader, figures: _Figures) -> None:
        super().__init__(reader.shape, reader.device)
        self.parts = list(reader.parts.values())
        self.scale, self.steps = figures.scale, figures.steps
        self.means = figures.means if reader.center == "rows" else None
        self.factors = figures.factors if reader.normalize else None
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


@dataclass(frozen=True)
class Points:
    """Row i of the prepared data is `vectors[i] * scale`, plus a shift common to all rows."""

    vectors: Vectors  # [n, d] float32, of norm at most about 1
    scale: float  # a power of two
    squares: Tensor  # [n] float64: the squared norms of `vectors`
    from_origin: Tensor  # [n] float64: the same, had there been no shift
    moved: Tensor  # [n] float64: how far rounding moved each of `vectors`
    is_shifted: bool

    def squares_from_mean(self, count: int) -> Tensor:
        """Each vector's squared distance from the mean of the first `count`: [n]."""
        tiles = tiles_of(subset(self.vectors, slice(count)))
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
    vectors, figures = (_in_codes(reader) or _in_float32(reader)) if may_hold else _reread(reader)
    scale, squares, moved = figures.scale, figures.squares, figures.moved
    steps, is_shifted = figures.steps / scale, reader.shift is not None
    # A row that is some 1e37 times shorter than the longest vanishes in float32.
    if steps.min() < _SMALLEST_FLOAT32:
        vanishes = steps < _SMALLEST_FLOAT32
        moved += squares.sqrt().masked_fill_(~vanishes, 0)
        squares.masked_fill_(vanishes, 0)
    # The figures are overwritten, since for many short vectors they are most of the memory.
    moved *= steps
    squares *= steps.square_()
    from_origin = figures.from_origin.div_(scale**2) if is_shifted else squares
    return Points(vectors, scale, squares, from_origin, moved, is_shifted)


def _reread(reader: VectorReader) -> tuple[Vectors, _Figures]:
    figures = reader.read_all(lambda *_: None)
    return Reread(reader, figures), figures


def _in_float32(reader: VectorReader) -> tuple[Tensor, _Figures]:
    vectors = large_empty(reader.shape, torch.float32, reader.device)
    figures = reader.read_all(lambda tile, rounded: vectors[tile].copy_(rounded.whole))
    return vectors.mul_((figures.steps / figures.scale).float()[:, None]), figures


def _in_codes(reader: VectorReader) -> tuple[Vectors, _Figures] | None:
    (n, d), are_exact = reader.shape, []
    if not _FEWEST_CODED <= d <= MOST_BYTES:
        return None
    sample, _ = reader.read(reader.items, reader.sample(_TRIAL_ROWS))
    if (quantum := quantum_of(sample.whole * sample.steps[:, None])) is None:
        return None
    shifts, sums = sample.steps.new_empty(2, n)
    codes = ByteVectors(empty_codes(n, d, reader.device), shifts, sums, d, quantum)

    def keep(tile: slice, rounded: RoundedRows) -> None:
        are_exact.append(codes.fill(tile, rounded.whole, quantum / rounded.steps))

    figures = reader.read_all(keep)
    codes.quantum /= figures.scale
    return (codes, figures) if all(are_exact) and codes.quantum > _SMALLEST_QUANTUM else None
