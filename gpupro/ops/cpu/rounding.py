"""`Rounding` for the CPU, which reads each row in far fewer passes than torch would."""

import math

import numpy as np
import torch
from torch import Tensor

from gpupro.ops.rounding import NORM_BITS, PEAK_WEIGHT, SHORTEST, Lengths, Rounded, Rounding
from gpupro.runtime.compiling import compiled_in_place, compiled_sums


class HostRounding(Rounding):
    """These run on the calling thread."""

    def row_lengths(self, rows: Tensor) -> Lengths:
        numbers = rows.contiguous().numpy()
        peaks, integer = np.empty(len(numbers), numbers.dtype), np.dtype(f"i{numbers.itemsize}")
        all_but_sign = (1 << (8 * integer.itemsize - 1)) - 1
        _find_peaks(numbers.view(integer), all_but_sign, peaks.view(integer))
        norms = np.empty(len(numbers))
        _find_norms(numbers, norms)
        return Lengths(torch.from_numpy(norms), torch.from_numpy(peaks.astype(np.float64)))

    def rounded_rows(self, rows: Tensor, lengths: Lengths, factors: Tensor) -> Rounded:
        numbers, norms, peaks = rows.contiguous().numpy(), *(part.numpy() for part in lengths)
        whole, figures = np.empty(numbers.shape, np.float32), np.empty((3, len(numbers)))
        _round(numbers, norms, peaks, factors.numpy(), whole, figures)
        return Rounded(torch.from_numpy(whole), *map(torch.from_numpy, figures))


@compiled_sums
def _find_peaks(bits: np.ndarray, all_but_sign: int, peaks: np.ndarray) -> None:
    """Sizes are ordered as their bits are, and only integers' maxima use vector instructions."""
    for row in range(len(bits)):
        peak = 0
        for place in range(bits.shape[1]):
            peak = max(peak, bits[row, place] & all_but_sign)
        peaks[row] = peak


@compiled_in_place
def _find_norms(rows: np.ndarray, norms: np.ndarray) -> None:
    """Four sums run side by side. Their order is fixed, so every processor finds the same norm."""
    for row in range(len(rows)):
        numbers = rows[row]
        first = second = third = fourth = 0.0
        in_fours = len(numbers) - len(numbers) % 4
        for place in range(0, in_fours, 4):
            first += np.float64(numbers[place]) ** 2
            second += np.float64(numbers[place + 1]) ** 2
            third += np.float64(numbers[place + 2]) ** 2
            fourth += np.float64(numbers[place + 3]) ** 2
        total = first + second + third + fourth
        for place in range(in_fours, len(numbers)):
            total += np.float64(numbers[place]) ** 2
        norms[row] = math.sqrt(total)


@compiled_sums
def _round(
    rows: np.ndarray,
    norms: np.ndarray,
    peaks: np.ndarray,
    factors: np.ndarray,
    whole: np.ndarray,
    figures: np.ndarray,
) -> None:
    """The order of additions moves only the last bits of `moved`, which is an estimate."""
    for row in range(len(rows)):
        limit = max(norms[row], peaks[row] * PEAK_WEIGHT) * factors[row]
        exponent = math.frexp(max(limit, SHORTEST))[1]
        steps_in_one, square, error = math.ldexp(factors[row], NORM_BITS - exponent), 0.0, 0.0
        for place in range(rows.shape[1]):
            steps = rows[row, place] * steps_in_one
            whole[row, place] = rounded = np.rint(steps)
            square += rounded * rounded
            error += (steps - rounded) * (steps - rounded)
        figures[0, row] = math.ldexp(1.0, exponent - NORM_BITS)
        figures[1, row], figures[2, row] = square, math.sqrt(error)
