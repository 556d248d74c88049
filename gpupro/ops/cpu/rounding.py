"""`Rounding` for the CPU, which reads each row twice where torch would read it nine times."""

import math

import numpy as np
import torch
from torch import Tensor

from gpupro.ops.rounding import NORM_BITS, PEAK_WEIGHT, SHORTEST, Rounded, Rounding
from gpupro.runtime.compiling import compiled_sums

_MAGNITUDE_BITS = (1 << 63) - 1  # without their signs, floats are ordered as their bits are


class HostRounding(Rounding):
    def rounded_rows(self, rows: Tensor, norms: Tensor) -> Rounded:
        """It runs on the calling thread."""
        numbers, whole = rows.contiguous().numpy(), np.empty(rows.shape, np.float32)
        peaks, figures = np.empty(len(whole)), np.empty((3, len(whole)))
        _find_peaks(numbers.view(np.int64), peaks.view(np.int64))
        _round(numbers, norms.contiguous().numpy(), peaks, whole, figures)
        return Rounded(torch.from_numpy(whole), *map(torch.from_numpy, figures))


@compiled_sums
def _find_peaks(bits: np.ndarray, peaks: np.ndarray) -> None:
    """A maximum of integers becomes vector instructions, and one of floats does not."""
    for row in range(len(bits)):
        peak = 0
        for place in range(bits.shape[1]):
            peak = max(peak, bits[row, place] & _MAGNITUDE_BITS)
        peaks[row] = peak


@compiled_sums
def _round(
    rows: np.ndarray, norms: np.ndarray, peaks: np.ndarray, whole: np.ndarray, figures: np.ndarray
) -> None:
    """The order of additions moves only the last bits of `moved`, which is an estimate."""
    for row in range(len(rows)):
        exponent = math.frexp(max(norms[row], peaks[row] * PEAK_WEIGHT, SHORTEST))[1]
        steps_in_one, square, error = math.ldexp(1.0, NORM_BITS - exponent), 0.0, 0.0
        for place in range(rows.shape[1]):
            steps = rows[row, place] * steps_in_one
            whole[row, place] = rounded = np.rint(steps)
            square += rounded * rounded
            error += (steps - rounded) * (steps - rounded)
        figures[0, row] = math.ldexp(1.0, exponent - NORM_BITS)
        figures[1, row], figures[2, row] = square, math.sqrt(error)
