"""The operators that make and read screens, in plain torch."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, to_device, to_host
from gpupro.ops.products import Products
from gpupro.ops.rows import PairTerms, SparseRows, offsets_of

WORD_BITS = 31  # words are never negative
_EXPONENT_BIAS, _FRACTION_BITS = 1023, 52  # of float64

# Whole-number vectors of norm up to 2**26 have products, and partial sums, under 2**53.
NORM_BITS = 26
PEAK_WEIGHT = 2.0 ** (NORM_BITS - 24)  # a limit on each coordinate keeps it in float32's 24 bits
SHORTEST = float(np.finfo(np.float64).tiny ** 0.5)  # a shorter row is rounded as one of this norm
_EXPONENT_BITS = 0x7FF << 52


class ScreenSide(NamedTuple):
    """The rows or the columns of a screen. Vector i stands for `scales[i] * vectors[i]`.

    A row and a column have the sum `units` * their inner product + both biases, in float32.
    """

    vectors: Tensor  # [count, d]: int8, or float32 with scales of 1
    scales: Tensor
    bias: Tensor

    def at(self, index: slice | Tensor) -> "ScreenSide":
        if isinstance(index, slice):
            return ScreenSide(*(part[index] for part in self))
        return ScreenSide(*(part.index_select(0, index) for part in self))

    @property
    def size(self) -> int:
        return len(self.bias)

    def in_float32(self) -> Tensor:
        return self.vectors * self.scales[:, None] if self.is_coded else self.vectors

    @property
    def is_coded(self) -> bool:
        return self.vectors.dtype == torch.int8


class Screens(Products):
    @property
    def prefers_int8(self) -> bool:
        """Whether sides in int8 are faster. A GPU's tensor cores round float32 by themselves."""
        return False

    def side_sums(self, rows: ScreenSide, columns: ScreenSide, units: float) -> Tensor:
        """The sums [rows, columns], rounded as `screen_sums` rounds."""
        vectors = rows.in_float32(), columns.in_float32()
        return self.screen_sums(PairTerms(*vectors, rows.bias, columns.bias, units, 1.0))

    def side_gains(
        self, rows: ScreenSide, columns: ScreenSide, units: float, levels: Tensor
    ) -> Tensor:
        """By how much the `side_sums` of each row exceed each set's levels in all: [sets, rows]."""
        gains = levels.new_empty(len(levels), rows.size)

        def fill(tile: slice) -> None:
            sums = self.side_sums(rows.at(tile), columns, units)
            for floor, own in zip(levels, gains, strict=True):
                own[tile] = (sums - floor).clamp_(min=0).sum(1)

        in_tiles(rows.size, self.tile // max(1, columns.size), fill)
        return gains

    def sums_above(
        self, rows: ScreenSide, columns: ScreenSide, units: float, floors: Tensor
    ) -> SparseRows:
        """Row r's `side_sums` that are above `floors[r]`."""
        parts, device = [], floors.device

        def fill(tile: slice) -> None:
            sums = self.side_sums(rows.at(tile), columns, units)
            is_kept = sums > floors[tile, None]
            cells = is_kept.flatten().nonzero()[:, 0]
            starts = torch.arange(len(sums) + 1, device=device) * columns.size
            offsets = to_host(torch.searchsorted(cells, starts))
            parts.append(
                SparseRows(offsets, (cells % max(1, columns.size)).int(), sums.take(cells))
            )

        in_tiles(rows.size, self.tile // max(1, columns.size), fill)
        return SparseRows.stack(parts)

    def highest_columns(self, matrix: Tensor) -> Tensor:
        """The column of each row's highest entry. Of tied entries, the first wins."""
        return matrix.argmax(1)

    def highest_in_rows(self, offsets: np.ndarray, values: Tensor, count: int) -> Tensor:
        """The positions in `values` of each row's `count` highest, ascending: [rows, count].

        Row r is `values[offsets[r]:offsets[r + 1]]`, in float64, and has at least `count` entries.
        Of tied entries, the first win.
        """
        ends = to_device(offsets, values.device)
        places = ends[:-1, None] + torch.arange(int(np.diff(offsets).max()), device=values.device)
        padded = values.take(places.clamp(max=len(values) - 1))
        padded.masked_fill_(places >= ends[1:, None], -torch.inf)
        cutoff = padded.topk(count, sorted=False).values.amin(1, keepdim=True)
        # Which of several tied entries topk returns differs by device, so ties are settled here.
        above, tied = padded > cutoff, padded == cutoff
        room = count - above.sum(1, keepdim=True)
        is_kept = above | (tied & (tied.cumsum(1, dtype=torch.int32) <= room))
        return places[is_kept].reshape(-1, count)


class PackedRows(NamedTuple):
    """Row r has the words offsets[r] to offsets[r + 1].

    A word's lowest `code_bits` are its benefit in steps of its row. The others are its target.
    """

    offsets: np.ndarray  # [rows + 1], int64
    words: Tensor  # [entries] or longer, int32
    steps: Tensor  # [rows] or longer, float64: powers of two
    code_bits: int


class Packing:
    tile: int

    def pack(self, rows: SparseRows, words: Tensor, steps: Tensor, code_bits: int) -> None:
        """Fill `words` and `steps` from positive float32 benefits, which are rounded up."""
        owners = _owners(rows.lengths(None), words.device)
        benefits = rows.benefits.double()
        peaks = steps.zero_().scatter_reduce_(0, owners, benefits, "amax")
        steps.copy_(steps_for(peaks, code_bits))
        codes = benefits.div_(steps.take(owners)).ceil_().int()
        words.copy_((rows.targets << code_bits) | codes)

    def unpacked(self, matrix: PackedRows, rows: np.ndarray) -> SparseRows:
        """With benefits in float64."""
        device, starts = matrix.words.device, matrix.offsets[rows]
        offsets = offsets_of(lengths := matrix.offsets[rows + 1] - starts)
        owners = _owners(lengths, device)
        entries = torch.arange(len(owners), device=device)
        words = matrix.words.take(entries + to_device(starts - offsets[:-1], device).take(owners))
        steps = matrix.steps.take(to_device(rows, device)).take(owners)
        codes = words & ((1 << matrix.code_bits) - 1)
        return SparseRows(offsets, words >> matrix.code_bits, steps.mul_(codes))

    def packed_gains(self, matrix: PackedRows, rows: np.ndarray, levels: Tensor) -> Tensor:
        """As `sparse_gains`."""
        gains = levels.new_zeros(len(levels), len(rows))

        def fill(tile: slice) -> None:
            own = self.unpacked(matrix, rows[tile])
            owners = _owners(own.lengths(None), levels.device)
            for floor, of_state in zip(levels, gains, strict=True):
                excess = (own.benefits - floor.index_select(0, own.targets)).clamp_(min=0)
                of_state[tile].zero_().index_add_(0, owners, excess)

        longest = np.diff(matrix.offsets).max(initial=1)
        in_tiles(len(rows), self.tile // int(longest), fill)
        return gains

    def stepped_gains(
        self, codes: Tensor, steps: Tensor, rows: np.ndarray, levels: Tensor
    ) -> Tensor:
        """As `dense_gains`, for the matrix whose row r is `codes[r] * steps[r]`."""
        gains = levels.new_empty(len(levels), len(rows))

        def fill(tile: slice) -> None:
            index = to_device(rows[tile], levels.device)
            benefits = codes[index] * steps[index, None]
            for floor, of_state in zip(levels, gains, strict=True):
                of_state[tile] = (benefits - floor).clamp_(min=0).sum(1)

        in_tiles(len(rows), self.tile // codes.shape[1], fill)
        return gains


def steps_for(peaks: Tensor, code_bits: int) -> Tensor:
    """The steps of rows with these highest benefits: powers of two, in float64.

    A peak gets under half the range of the codes, so rounding up cannot overflow. Steps are whole
    numbers, so that every device adds the benefits alike.
    """
    exponents = (torch.frexp(peaks).exponent + 1 - code_bits).clamp_(min=0)
    return ((exponents.long() + _EXPONENT_BIAS) << _FRACTION_BITS).view(torch.float64)


def _owners(lengths: np.ndarray, device: torch.device) -> Tensor:
    """The row of each entry."""
    return torch.repeat_interleave(to_device(lengths, device), output_size=int(lengths.sum()))


class RoundedRows(NamedTuple):
    """Row i is about `whole[i] * steps[i]`."""

    whole: Tensor  # [rows, d]: whole numbers, in float32
    steps: Tensor  # [rows]: powers of two
    squares: Tensor  # of the norms of `whole`
    moved: Tensor  # how far rounding moved each row, in steps


class Lengths(NamedTuple):
    """In float64, for each of some rows."""

    norms: Tensor
    peaks: Tensor  # the size of its largest coordinate


class Rounding:
    """Rows are float32 or float64, and are never changed."""

    def row_lengths(self, rows: Tensor) -> Lengths:
        norms = torch.linalg.vector_norm(rows.double(), dim=1)
        return Lengths(norms, torch.maximum(rows.amax(1), rows.amin(1).neg_()).double())

    def rounded_rows(self, rows: Tensor, lengths: Lengths, factors: Tensor) -> RoundedRows:
        """Round each of `rows` times its factor. `lengths` are those before that."""
        limits = torch.maximum(lengths.norms, lengths.peaks * PEAK_WEIGHT).mul_(factors)
        steps = _power_of_two_above(limits) * 2.0**-NORM_BITS
        in_steps = rows * (factors / steps)[:, None]
        whole = in_steps.round()
        moved = torch.linalg.vector_norm(in_steps.sub_(whole), dim=1)
        return RoundedRows(whole.float(), steps, whole.square_().sum(1), moved)


def _power_of_two_above(norms: Tensor) -> Tensor:
    """By bit masking, which unlike log2 and pow is exact on every device."""
    floor = norms.clamp(min=SHORTEST).view(torch.int64) & _EXPONENT_BITS
    return 2 * floor.view(torch.float64)
