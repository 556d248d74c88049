"""The operators on vectors and on screens, in plain torch.

A screen is a cheap matrix that bounds the benefits from above. It is either the product of two
sides, or stored with each benefit rounded up to a code of a few bits.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, to_device
from gpupro.ops.products import Products
from gpupro.ops.rows import PairTerms, SparseRows, entries_where, offsets_of, rows_of_entries

WORD_BITS = 31  # A packed word is never negative.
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
        is_coded = self.vectors.dtype == torch.int8
        return self.vectors * self.scales[:, None] if is_coded else self.vectors


class PackedRows(NamedTuple):
    """Row r has the words offsets[r] to offsets[r + 1].

    A word's lowest `code_bits` are its benefit in steps of its row. The others are its target.
    """

    offsets: np.ndarray  # [rows + 1], int64
    words: Tensor  # [entries] or longer, int32
    steps: Tensor  # [rows] or longer, float64: powers of two
    code_bits: int


class RoundedRows(NamedTuple):
    """Row i is about `whole[i] * steps[i]`."""

    whole: Tensor  # [rows, d]: whole numbers, in float32
    steps: Tensor  # [rows]: powers of two
    squares: Tensor  # of the norms of `whole`
    moved: Tensor  # how far rounding moved each row, in steps


class Screens(Products):
    # Whether sides in int8 are faster. A GPU's tensor cores round float32 by themselves.
    prefers_int8 = False

    def side_sums(self, rows: ScreenSide, columns: ScreenSide, units: float) -> Tensor:
        """The sums [rows, columns], rounded as `screen_sums` rounds."""
        vectors = rows.in_float32(), columns.in_float32()
        return self.screen_sums(PairTerms(*vectors, rows.bias, columns.bias, units, 1.0))

    def sums_above(
        self, rows: ScreenSide, columns: ScreenSide, units: float, floors: Tensor
    ) -> SparseRows:
        """Row r's `side_sums` that are above `floors[r]`."""
        parts = []

        def fill(tile: slice) -> None:
            sums = self.side_sums(rows.at(tile), columns, units)
            parts.append(entries_where(sums, sums > floors[tile, None]))

        in_tiles(rows.size, self.tile // max(1, columns.size), fill)
        return SparseRows.stack(parts)

    def highest_in_rows(self, offsets: np.ndarray, values: Tensor, count: int) -> Tensor:
        """The positions in `values` of each row's `count` highest, ascending: [rows, count].

        Row r is `values[offsets[r]:offsets[r + 1]]`, in float64, and has at least `count` entries.
        Of tied entries, the first win.
        """
        ends = to_device(offsets, values.device)
        places = ends[:-1, None] + torch.arange(int(np.diff(offsets).max()), device=values.device)
        padded = values.take(places.clamp(max=len(values) - 1))
        padded.masked_fill_(places >= ends[1:, None], -torch.inf)
        # Which of several tied entries topk returns differs by device.
        highest = padded.argsort(dim=1, descending=True, stable=True)[:, :count]
        return places.gather(1, highest.sort().values)

    def pack(self, rows: SparseRows, words: Tensor, steps: Tensor, code_bits: int) -> None:
        """Fill `words` and `steps` from positive float32 benefits, which are rounded up."""
        owners = rows_of_entries(rows.lengths(None), words.device)
        benefits = rows.benefits.double()
        peaks = steps.zero_().scatter_reduce_(0, owners, benefits, "amax")
        steps.copy_(steps_for(peaks, code_bits))
        codes = benefits.div_(steps.take(owners)).ceil_().int()
        words.copy_((rows.targets << code_bits) | codes)

    def unpacked(self, matrix: PackedRows, rows: np.ndarray) -> SparseRows:
        """With benefits in float64."""
        device, starts = matrix.words.device, matrix.offsets[rows]
        offsets = offsets_of(lengths := matrix.offsets[rows + 1] - starts)
        owners = rows_of_entries(lengths, device)
        entries = torch.arange(len(owners), device=device)
        words = matrix.words.take(entries + to_device(starts - offsets[:-1], device).take(owners))
        steps = matrix.steps.take(to_device(rows, device)).take(owners)
        codes = words & ((1 << matrix.code_bits) - 1)
        return SparseRows(offsets, words >> matrix.code_bits, steps.mul_(codes))

    def row_norms(self, rows: Tensor) -> Tensor:
        """In float64. `rows` are float32 or float64, here and below, and are never changed."""
        return torch.linalg.vector_norm(rows.double(), dim=1)

    def rounded_rows(self, rows: Tensor, norms: Tensor, factors: Tensor) -> RoundedRows:
        """Round each of `rows` times its factor. `norms` are those before that."""
        limits = torch.maximum(norms, rows.abs().amax(1).double() * PEAK_WEIGHT).mul_(factors)
        # Unlike log2 and pow, masking bits is exact on every device.
        powers = limits.clamp_(min=SHORTEST).view(torch.int64) & _EXPONENT_BITS
        steps = powers.view(torch.float64) * 2.0 ** (1 - NORM_BITS)
        in_steps = rows * (factors / steps)[:, None]
        whole = in_steps.round()
        moved = torch.linalg.vector_norm(in_steps.sub_(whole), dim=1)
        return RoundedRows(whole.float(), steps, whole.square_().sum(1), moved)


def steps_for(peaks: Tensor, code_bits: int) -> Tensor:
    """The steps of rows with these highest benefits: powers of two, in float64.

    A peak gets under half the range of the codes, so rounding up cannot overflow. Steps are whole
    numbers, so that every device adds the benefits alike.
    """
    exponents = (torch.frexp(peaks).exponent + 1 - code_bits).clamp_(min=0)
    return ((exponents.long() + _EXPONENT_BIAS) << _FRACTION_BITS).view(torch.float64)
