"""Vectors, centred and rounded so that float64 computes their inner products exactly."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro._errors import InputError
from gpupro._progress import progress
from gpupro.runtime.devices import SIZES, in_tiles, large_empty, map_tiles, to_device

# Whole-number vectors of norm up to 2**26 have products, and partial sums, under 2**53.
_NORM_BITS = 26
_SAMPLE = 63
_WORTH_SHIFTING = 16  # by this factor in squared norm
_WORTH_SHIFTING_MOST = 1024  # the same, where it helps most rows but not the outliers
_SMALLEST_FLOAT32 = 2.0**-149


@dataclass(frozen=True)
class Points:
    """Row i of the prepared data is `vectors[i] * scale`, plus a shift common to all rows."""

    vectors: Tensor  # [n, d] float32, of norm at most about 1
    scale: float  # a power of two
    squares: Tensor  # [n] float64: the squared norms of `vectors`
    from_origin: Tensor  # [n] float64: the same, had there been no shift
    moved: Tensor  # [n] float64: how far rounding moved each of `vectors`
    is_shifted: bool

    def squares_from_mean(self, count: int) -> Tensor:
        """Each vector's squared distance from the mean of the first `count`: [n]."""
        tiles = self.vectors[:count].split(self._rows_per_tile)
        mean = torch.stack([tile.double().sum(0) for tile in tiles]).sum(0) / count
        tiles = self.vectors.split(self._rows_per_tile)
        return torch.cat([(tile - mean).square_().sum(1) for tile in tiles])

    def largest_move_within(self, norms: Tensor) -> Tensor:
        """For each of `norms`, the highest `moved` of any vector that may be no longer."""
        shortest, order = (self.squares.sqrt() - self.moved).sort()
        highest = torch.cat([self.moved.new_zeros(1), self.moved[order].cummax(0).values])
        return highest[torch.searchsorted(shortest, norms, right=True)]

    def are_whole(self) -> bool:
        """Whether the data is whole numbers, and `vectors` holds it exactly."""
        if self.is_shifted or not 1 <= self.scale < 2.0**_NORM_BITS or self.moved.any():
            return False
        tiles = self.vectors.split(self._rows_per_tile)
        return not any((tile * self.scale).frac_().any() for tile in tiles)

    @property
    def _rows_per_tile(self) -> int:
        return max(1, SIZES["cpu"].tile // self.vectors.shape[1])


def prepare_points(
    parts: Mapping[str, Any],
    device: torch.device,
    tile_size: int,
    center: str | None,
    normalize: bool,
    may_shift: bool,
) -> Points:
    """Read the matrices in `parts` a tile at a time, and stack them.

    The first holds the items, which decide the column means and the shift. The keys are names for
    error messages. `may_shift` says that only distances matter.
    """
    first = next(iter(parts.values()))
    total, (n, d) = sum(part.shape[0] for part in parts.values()), first.shape
    step = tile_size // (4 * d)
    reader = _Reader(first, device, center, normalize, step)
    shift = _far_centre(reader.read(slice(0, n, max(1, n // _SAMPLE)))[0]) if may_shift else None
    vectors = large_empty((total, d), torch.float32, device)
    steps, squares, from_origin, moved = (vectors.new_empty(total).double() for _ in range(4))

    def fill(tile: slice) -> None:
        rows, norms = reader.read(tile)
        tile = slice(done + tile.start, done + tile.stop)
        from_origin[tile] = norms.square()
        if shift is not None:
            norms = torch.linalg.vector_norm(rows.sub_(shift), dim=1)
        # The second limit keeps every coordinate within float32's digits.
        peaks = torch.maximum(rows.amax(1), rows.amin(1).neg_()) * 2.0 ** (_NORM_BITS - 24)
        steps[tile] = _power_of_two_above(torch.maximum(norms, peaks)) * 2.0**-_NORM_BITS
        vectors[tile] = whole = rows.div_(steps[tile, None]).round()
        moved[tile] = torch.linalg.vector_norm(rows.sub_(whole), dim=1)
        squares[tile] = whole.square_().sum(1)
        advance(len(rows))

    done = 0
    with progress("reading vectors", total) as advance:
        for name, part in parts.items():
            reader.data, count = part, part.shape[0]
            map_tiles(device, count, step, fill)
            reader.reject_bad_rows(from_origin[done : done + count], f" of {name}" if done else "")
            done += count
    scale = float(steps.max()) * 2.0**_NORM_BITS if squares.any() else 1.0
    steps /= scale
    # A row that is some 1e37 times shorter than the longest vanishes in float32.
    vanishes = steps < _SMALLEST_FLOAT32
    moved = (moved + vanishes * squares.sqrt()) * steps
    squares *= steps.masked_fill_(vanishes, 0).square()
    vectors *= steps.float()[:, None]
    from_origin = squares if shift is None else from_origin / scale**2
    return Points(vectors, scale, squares, from_origin, moved, shift is not None)


class _Reader:
    """Gives rows in float64, centred and normalized as asked."""

    def __init__(
        self, data: Any, device: torch.device, center: str | None, normalize: bool, step: int
    ) -> None:
        self.data, self.device, self.center, self.normalize = data, device, center, normalize
        self.peaks: list[float] = []  # of the tiles read so far, by any thread
        if center == "columns":
            total = torch.zeros(data.shape[1], dtype=torch.float64, device=device)
            in_tiles(
                data.shape[0],
                step,
                # A bad entry must spoil only its own row, so that the error can name it.
                lambda tile: total.add_(self._raw(tile).nan_to_num_(0, 0, 0).sum(0)),
            )
            self.column_means = _divided(total, data.shape[0])

    def read(self, tile: slice) -> tuple[Tensor, Tensor]:
        """Rows [tile, d] and their norms."""
        rows = self._raw(tile)
        noise: Tensor | float = 0.0
        if self.center is not None:
            if self.center == "rows":
                means = _divided(rows.sum(1, keepdim=True), rows.shape[1])
            else:
                means = self.column_means
            rows -= means
            noise = 1e-14 * math.sqrt(rows.shape[1]) * means.abs().amax(-1)
        norms = torch.linalg.vector_norm(rows, dim=1)
        if self.normalize:  # a row that centring left as mere rounding noise has no direction
            factors = torch.where(norms <= noise, 0, 1 / norms)
            return rows.mul_(factors[:, None]), norms * factors
        return rows, norms

    def reject_bad_rows(self, squares: Tensor, whose: str) -> None:
        largest = max(self.peaks, default=0.0)
        if largest and not 1e-130 < largest < 1e130:
            raise InputError(
                f"the largest entry is {largest:.0e}, too near the edge of float64's range "
                "to be squared: rescale the data"
            )
        bad = (~squares.isfinite()).nonzero()
        if len(bad):
            row = int(bad[0])
            values = self._raw(slice(row, row + 1))
            fault = "NaN" if values.isnan().any() else "infinity"
            raise InputError(f"row {row}{whose} holds {fault}: drop that row or fill in its values")

    def _raw(self, tile: slice) -> Tensor:
        rows = self.data[tile].toarray() if scipy.sparse.issparse(self.data) else self.data[tile]
        raw = to_device(rows, self.device)
        if raw.dtype == torch.float64:  # the only type whose squares float64 may fail to hold
            self.peaks.append(float(raw.abs().nan_to_num_(0, 0).max()))
        return raw.to(torch.float64, copy=True)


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


def _power_of_two_above(norms: Tensor) -> Tensor:
    """By bit masking, which unlike log2 and pow is exact on every device."""
    exponent_bits = 0x7FF << 52
    floor = norms.clamp(min=np.finfo(np.float64).tiny ** 0.5).view(torch.int64) & exponent_bits
    return 2 * floor.view(torch.float64)
