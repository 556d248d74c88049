"""The compiled loops behind `NumbaOperators`. Each fills its part of a result that it is given.

Where `benefits` has a single number, that is the benefit of every entry. Where there are no
`targets`, every row is full.
"""

import math

import numpy as np

from gpupro.core.compiling import compiled, compiled_in_place, compiled_sums, span
from gpupro.ops.rows import BestTwo, HostRows

Kept = tuple[np.ndarray, np.ndarray, np.ndarray]  # offsets, targets and benefits, to be filled
Packed = tuple[np.ndarray, np.ndarray, np.ndarray, int]  # the fields of `PackedRows`

_LOW_BITS = np.uint64(0x0101010101010101)  # the lowest bit of each byte
_MOST_IN_A_BYTE = 255


@compiled_sums
def row_gain(matrix: HostRows, row: int, levels: np.ndarray) -> float:
    (offsets, targets, benefits), gain = matrix, 0.0
    if len(targets) == 0:
        full = benefits[offsets[row] : offsets[row + 1]]
        for target in range(len(full)):
            gain += max(full[target] - levels[target], 0.0)
    elif len(benefits) == 1:
        for entry in span(offsets, row):
            gain += max(benefits[0] - levels[targets[entry]], 0.0)
    else:
        for entry in span(offsets, row):
            gain += max(benefits[entry] - levels[targets[entry]], 0.0)
    return gain


@compiled_sums
def raise_by_row(matrix: HostRows, row: int, levels: np.ndarray) -> None:
    offsets, targets, benefits = matrix
    for entry in span(offsets, row):
        benefit = benefits[0] if len(benefits) == 1 else benefits[entry]
        target = np.uint64(targets[entry]) if len(targets) else entry - np.uint64(offsets[row])
        levels[target] = max(levels[target], benefit)


@compiled_sums
def sparse_gains(
    matrix: HostRows, rows: np.ndarray, levels: np.ndarray, gains: np.ndarray, first: int
) -> None:
    for index in range(len(levels)):
        floor = levels[index]
        for place in range(len(rows)):
            gains[index, first + place] = row_gain(matrix, rows[place], floor)


@compiled_sums
def dense_gains(
    matrix: np.ndarray,
    steps: np.ndarray | None,
    rows: np.ndarray,
    levels: np.ndarray,
    gains: np.ndarray,
    first: int,
) -> None:
    """If there are `steps`, row r counts `steps[r]` times."""
    for place in range(len(rows)):
        row, step = matrix[rows[place]], 1.0 if steps is None else steps[rows[place]]
        for index in range(len(levels)):
            gain = 0.0
            for target in range(len(row)):
                gain += max(row[target] * step - levels[index, target], 0.0)
            gains[index, first + place] = gain


@compiled_in_place
def swap_table(matrix: HostRows, attack: BestTwo, table: np.ndarray) -> None:
    """For one attack. `table` starts as zeros."""
    (offsets, targets, benefits), (best, second, owners) = matrix, attack
    for row in range(len(offsets) - 1):
        gain = 0.0
        for entry in span(offsets, row):
            target, benefit = targets[entry], benefits[0] if len(benefits) == 1 else benefits[entry]
            gain += max(benefit - best[target], 0.0)
            table[1 + owners[target], row] += max(min(benefit, best[target]) - second[target], 0.0)
        table[0, row] = gain


@compiled_in_place
def sparse_above(matrix: HostRows, rows: np.ndarray, floor: np.ndarray, kept: Kept) -> None:
    """Every entry is written and only some are counted, which is faster than a branch."""
    offsets, targets, benefits = matrix
    kept_offsets, kept_targets, kept_benefits = kept
    count = 0
    for place in range(len(rows)):
        for entry in span(offsets, rows[place]):
            benefit = benefits[0] if len(benefits) == 1 else benefits[entry]
            kept_targets[count], kept_benefits[count] = targets[entry], benefit
            count += benefit > floor[targets[entry]]
        kept_offsets[place + 1] = count


@compiled_in_place
def dense_above(matrix: np.ndarray, rows: np.ndarray, floor: np.ndarray, kept: Kept) -> None:
    kept_offsets, kept_targets, kept_benefits = kept
    count = np.uint64(0)
    for place in range(len(rows)):
        row = matrix[rows[place]]
        for target in range(len(row)):
            benefit = row[target]
            kept_targets[count], kept_benefits[count] = target, benefit
            count += np.uint64(benefit > floor[target])
        kept_offsets[place + 1] = count


@compiled_in_place
def cover(matrix: HostRows, rows: np.ndarray, masks: np.ndarray, uncovered: np.ndarray) -> None:
    """Clear the bits `masks[j]` at the targets of the row `rows[j]`."""
    for place in range(len(rows)):
        for entry in span(matrix.offsets, rows[place]):
            uncovered[matrix.targets[entry]] &= ~masks[place]


@compiled
def count_for_one_set(
    offsets: np.ndarray, targets: np.ndarray, uncovered: np.ndarray, counts: np.ndarray
) -> None:
    """By a running total over many rows, because a loop for each short row mostly mispredicts."""
    running = np.zeros(4096, dtype=np.uint32)
    row, total, row_start, start = 0, 0, 0, offsets[0]
    while row < len(counts):
        piece = targets[start : min(start + len(running) - 1, offsets[-1])]
        before, at_start, total_here = total, start, np.uint32(0)
        for entry in range(len(piece)):
            total_here += uncovered[piece[entry]]
            running[entry + 1] = total_here
        start, total = start + len(piece), total + running[len(piece)]
        while row < len(counts) and offsets[row + 1] <= start:
            row_end = before + running[offsets[row + 1] - at_start]
            counts[row] = row_end - row_start
            row, row_start = row + 1, row_end


@compiled
def count_for_64_sets(
    offsets: np.ndarray, targets: np.ndarray, uncovered: np.ndarray, counts: np.ndarray, first: int
) -> None:
    """Bit s of `uncovered[t]` is for set s. Byte b of `sums[j]` counts the bits 8 b + j."""
    sums = np.zeros((8, 256), dtype=np.uint64)
    for block in range(0, len(offsets) - 1, sums.shape[1]):
        size = min(sums.shape[1], len(offsets) - 1 - block)
        for place in range(size):
            start, stop = offsets[block + place], offsets[block + place + 1]
            _sum_bits(targets[start : min(stop, start + _MOST_IN_A_BYTE)], uncovered, sums, place)
        for index in range(len(counts)):
            shift, words = np.uint64(8 * (index // 8)), sums[index % 8]
            out = counts[index, first + block : first + block + size]
            for place in range(size):
                out[place] = np.int32((words[place] >> shift) & np.uint64(255))
        # A byte would overflow on a long row, so the rest of such a row is added in pieces.
        for row in range(block, block + size):
            stop = offsets[row + 1]
            for start in range(offsets[row] + _MOST_IN_A_BYTE, stop, _MOST_IN_A_BYTE):
                piece = targets[start : min(stop, start + _MOST_IN_A_BYTE)]
                _sum_bits(piece, uncovered, sums, size - 1)
                for index in range(len(counts)):
                    word = sums[index % 8, size - 1] >> np.uint64(8 * (index // 8))
                    counts[index, first + row] += word & np.uint64(255)


@compiled_in_place
def _sum_bits(targets: np.ndarray, uncovered: np.ndarray, sums: np.ndarray, place: int) -> None:
    a = b = c = d = e = f = g = h = np.uint64(0)  # separate names keep them in registers
    for entry in range(len(targets)):
        bits = uncovered[targets[entry]]
        a += bits & _LOW_BITS
        b += (bits >> np.uint64(1)) & _LOW_BITS
        c += (bits >> np.uint64(2)) & _LOW_BITS
        d += (bits >> np.uint64(3)) & _LOW_BITS
        e += (bits >> np.uint64(4)) & _LOW_BITS
        f += (bits >> np.uint64(5)) & _LOW_BITS
        g += (bits >> np.uint64(6)) & _LOW_BITS
        h += (bits >> np.uint64(7)) & _LOW_BITS
    sums[0, place], sums[1, place], sums[2, place], sums[3, place] = a, b, c, d
    sums[4, place], sums[5, place], sums[6, place], sums[7, place] = e, f, g, h


@compiled_in_place
def insert_row(rows: HostRows, row: int, best: np.ndarray) -> None:
    for entry in span(rows.offsets, row):
        benefit, ranked = rows.benefits[entry], best[rows.targets[entry]]
        for rank in range(len(ranked)):
            ranked[rank], benefit = max(ranked[rank], benefit), min(ranked[rank], benefit)


@compiled
def ranked_gains(
    rows: HostRows, places: np.ndarray, best: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """For each row, the sum over the first ranks of a weight times the row's gain at that rank."""
    gains, by_rank = np.zeros(len(places)), np.empty(len(weights))
    for number in range(len(places)):
        _gains_by_rank(rows, places[number], best, by_rank)
        for rank in range(len(weights)):
            gains[number] += weights[rank] * by_rank[rank]
    return gains


@compiled_sums
def _gains_by_rank(rows: HostRows, row: int, best: np.ndarray, gains: np.ndarray) -> None:
    for rank in range(len(gains)):
        gains[rank] = 0.0
    for entry in span(rows.offsets, row):
        benefit, ranked = rows.benefits[entry], best[rows.targets[entry]]
        for rank in range(len(gains)):
            gains[rank] += max(benefit - ranked[rank], 0.0)


@compiled_in_place
def pack(matrix: HostRows, code_bits: int, words: np.ndarray, steps: np.ndarray) -> None:
    offsets, targets, benefits = matrix
    for row in range(len(offsets) - 1):
        peak = 0.0
        for entry in span(offsets, row):
            peak = max(peak, benefits[entry])
        steps[row] = math.ldexp(1.0, max(math.frexp(peak)[1] + 1 - code_bits, 0))
        steps_in_one = 1 / steps[row]
        for entry in span(offsets, row):
            code = np.int32(np.ceil(benefits[entry] * steps_in_one))
            words[entry] = (targets[entry] << code_bits) | code


@compiled_in_place
def unpack(matrix: Packed, rows: np.ndarray, targets: np.ndarray, benefits: np.ndarray) -> None:
    offsets, words, steps, code_bits = matrix
    mask, place = (1 << code_bits) - 1, np.uint64(0)
    for row in rows:
        for entry in span(offsets, row):
            targets[place] = words[entry] >> code_bits
            benefits[place] = (words[entry] & mask) * steps[row]
            place += np.uint64(1)


@compiled_sums
def packed_gains(
    matrix: Packed, rows: np.ndarray, levels: np.ndarray, found: np.ndarray, first: int
) -> None:
    offsets, words, steps, code_bits = matrix
    mask = (1 << code_bits) - 1
    for index in range(len(levels)):
        floor = levels[index]
        for place in range(len(rows)):
            gain, step = 0.0, steps[rows[place]]
            for entry in span(offsets, rows[place]):
                word = words[entry]
                gain += max((word & mask) * step - floor[np.uint64(word >> code_bits)], 0.0)
            found[index, first + place] = gain
