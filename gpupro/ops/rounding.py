"""Rounding vectors so that float64 computes their inner products exactly, in plain torch."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

# Whole-number vectors of norm up to 2**26 have products, and partial sums, under 2**53.
NORM_BITS = 26
PEAK_WEIGHT = 2.0 ** (NORM_BITS - 24)  # a limit on each coordinate keeps it in float32's 24 bits
SHORTEST = float(np.finfo(np.float64).tiny ** 0.5)  # a shorter row is rounded as one of this norm
_EXPONENT_BITS = 0x7FF << 52


class Rounded(NamedTuple):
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

    def rounded_rows(self, rows: Tensor, lengths: Lengths, factors: Tensor) -> Rounded:
        """Round each of `rows` times its factor. `lengths` are those before that."""
        limits = torch.maximum(lengths.norms, lengths.peaks * PEAK_WEIGHT).mul_(factors)
        steps = _power_of_two_above(limits) * 2.0**-NORM_BITS
        in_steps = rows * (factors / steps)[:, None]
        whole = in_steps.round()
        moved = torch.linalg.vector_norm(in_steps.sub_(whole), dim=1)
        return Rounded(whole.float(), steps, whole.square_().sum(1), moved)


def _power_of_two_above(norms: Tensor) -> Tensor:
    """By bit masking, which unlike log2 and pow is exact on every device."""
    floor = norms.clamp(min=SHORTEST).view(torch.int64) & _EXPONENT_BITS
    return 2 * floor.view(torch.float64)
