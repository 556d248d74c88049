"""The compiled loops behind the CPU's `Packing`. Each fills its part of a result."""

import math

import numpy as np

from gpupro.core.compiling import compiled_in_place, compiled_sums, span


@compiled_in_place
def pack(
    offsets: np.ndarray,
    targets: np.ndarray,
    benefits: np.ndarray,
    level_bits: int,
    words: np.ndarray,
    steps: np.ndarray,
) -> None:
    for row in range(len(offsets) - 1):
        peak = 0.0
        for entry in span(offsets, row):
            peak = max(peak, benefits[entry])
        steps[row] = math.ldexp(1.0, max(math.frexp(peak)[1] + 1 - level_bits, 0))
        steps_in_one = 1 / steps[row]
        for entry in span(offsets, row):
            level = np.int32(np.ceil(benefits[entry] * steps_in_one))
            words[entry] = (targets[entry] << level_bits) | level


@compiled_in_place
def unpack(
    offsets: np.ndarray,
    words: np.ndarray,
    steps: np.ndarray,
    level_bits: int,
    rows: np.ndarray,
    targets: np.ndarray,
    benefits: np.ndarray,
) -> None:
    mask, place = (1 << level_bits) - 1, np.uint64(0)
    for row in rows:
        for entry in span(offsets, row):
            targets[place] = words[entry] >> level_bits
            benefits[place] = (words[entry] & mask) * steps[row]
            place += np.uint64(1)


@compiled_sums
def gains(
    offsets: np.ndarray,
    words: np.ndarray,
    steps: np.ndarray,
    level_bits: int,
    rows: np.ndarray,
    states: np.ndarray,
    found: np.ndarray,
    first: int,
) -> None:
    mask = (1 << level_bits) - 1
    for index in range(len(states)):
        state = states[index]
        for place in range(len(rows)):
            gain, step = 0.0, steps[rows[place]]
            for entry in span(offsets, rows[place]):
                word = words[entry]
                gain += max((word & mask) * step - state[np.uint64(word >> level_bits)], 0.0)
            found[index, first + place] = gain


@compiled_sums
def stepped_gains(
    levels: np.ndarray,
    steps: np.ndarray,
    rows: np.ndarray,
    states: np.ndarray,
    found: np.ndarray,
    first: int,
) -> None:
    for place in range(len(rows)):
        row, step = levels[rows[place]], steps[rows[place]]
        for index in range(len(states)):
            gain = 0.0
            for target in range(len(row)):
                gain += max(row[target] * step - states[index, target], 0.0)
            found[index, first + place] = gain
