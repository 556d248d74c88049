"""Upper bounds that are rounded up to a few bits an entry, and their operators in plain torch."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.ops.rows import SparseRows, offsets_of
from gpupro.runtime.devices import in_tiles, to_device

WORD_BITS = 31  # words are never negative
_EXPONENT_BIAS, _FRACTION_BITS = 1023, 52  # of float64


class PackedRows(NamedTuple):
    """Row r has the words offsets[r] to offsets[r + 1].

    A word's lowest `level_bits` are its benefit in steps of its row. The others are its target.
    """

    offsets: np.ndarray  # [rows + 1], int64
    words: Tensor  # [entries] or longer, int32
    steps: Tensor  # [rows] or longer, float64: powers of two
    level_bits: int


class Packing:
    tile: int

    def pack(self, rows: SparseRows, words: Tensor, steps: Tensor, level_bits: int) -> None:
        """Fill `words` and `steps` from positive float32 benefits, which are rounded up."""
        owners = _owners(rows.lengths(None), words.device)
        benefits = rows.benefits.double()
        peaks = steps.zero_().scatter_reduce_(0, owners, benefits, "amax")
        steps.copy_(steps_for(peaks, level_bits))
        levels = benefits.div_(steps.take(owners)).ceil_().int()
        words.copy_((rows.targets << level_bits) | levels)

    def unpacked(self, matrix: PackedRows, rows: np.ndarray) -> SparseRows:
        """With benefits in float64."""
        device, starts = matrix.words.device, matrix.offsets[rows]
        offsets = offsets_of(lengths := matrix.offsets[rows + 1] - starts)
        owners = _owners(lengths, device)
        entries = torch.arange(len(owners), device=device)
        words = matrix.words.take(entries + to_device(starts - offsets[:-1], device).take(owners))
        steps = matrix.steps.take(to_device(rows, device)).take(owners)
        levels = words & ((1 << matrix.level_bits) - 1)
        return SparseRows(offsets, words >> matrix.level_bits, steps.mul_(levels))

    def packed_gains(self, matrix: PackedRows, rows: np.ndarray, states: Tensor) -> Tensor:
        """As `sparse_gains`."""
        gains = states.new_zeros(len(states), len(rows))

        def fill(tile: slice) -> None:
            own = self.unpacked(matrix, rows[tile])
            owners = _owners(own.lengths(None), states.device)
            for state, of_state in zip(states, gains, strict=True):
                excess = (own.benefits - state.index_select(0, own.targets)).clamp_(min=0)
                of_state[tile].zero_().index_add_(0, owners, excess)

        longest = np.diff(matrix.offsets).max(initial=1)
        in_tiles(len(rows), self.tile // int(longest), fill)
        return gains

    def stepped_gains(
        self, levels: Tensor, steps: Tensor, rows: np.ndarray, states: Tensor
    ) -> Tensor:
        """As `dense_gains`, for the matrix whose row r is `levels[r] * steps[r]`."""
        gains = states.new_empty(len(states), len(rows))

        def fill(tile: slice) -> None:
            index = to_device(rows[tile], states.device)
            benefits = levels[index] * steps[index, None]
            for state, of_state in zip(states, gains, strict=True):
                of_state[tile] = (benefits - state).clamp_(min=0).sum(1)

        in_tiles(len(rows), self.tile // levels.shape[1], fill)
        return gains


def steps_for(peaks: Tensor, level_bits: int) -> Tensor:
    """The steps of rows with these highest benefits: powers of two, in float64.

    A peak gets under half the range of the levels, so rounding up cannot overflow. Steps are whole
    numbers, so that every device adds the benefits alike.
    """
    exponents = (torch.frexp(peaks).exponent + 1 - level_bits).clamp_(min=0)
    return ((exponents.long() + _EXPONENT_BIAS) << _FRACTION_BITS).view(torch.float64)


def _owners(lengths: np.ndarray, device: torch.device) -> Tensor:
    """The row of each entry."""
    return torch.repeat_interleave(to_device(lengths, device), output_size=int(lengths.sum()))
