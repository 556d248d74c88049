"""`Screens` for the CPU. A product is made in blocks, each of which is read while in the cache.

These run on the calling thread. Their callers give each thread its own rows.
"""

import math

import numpy as np
import torch
from numba.cpython.unsafe.numbers import trailing_zeros
from torch import Tensor

from gpupro.core.compiling import compiled_in_place, compiled_sums, inlined, span
from gpupro.core.devices import as_array
from gpupro.ops.cpu import products
from gpupro.ops.cpu.products import HostProducts, multiply_into, room_for
from gpupro.ops.rows import SparseRows, offsets_of
from gpupro.ops.screens import NORM_BITS, PEAK_WEIGHT, SHORTEST, RoundedRows, Screens, ScreenSide

_WORD = 64  # The marks of so many columns become the bits of one word.
# Multiplying eight bytes of 0 or 1 by this gathers them as the eight bits of the highest byte.
_GATHER_BYTES = np.uint64(0x0102040810204080)
_LARGE_PRIME = 2_654_435_761  # Its remainders are spread evenly, so they make good pivots.

_Arrays = tuple[np.ndarray, ...]


class HostScreens(HostProducts, Screens):
    @property
    def prefers_int8(self) -> bool:  # type: ignore[override]
        return products.int8_is_fastest()

    def side_sums(self, rows: ScreenSide, columns: ScreenSide, units: float) -> Tensor:
        block = self.fast_products(rows.vectors, columns.vectors)
        sums = torch.addcmul(columns.bias, block * columns.scales, units * rows.scales[:, None])
        return sums.add_(rows.bias[:, None])

    def side_gains(
        self, rows: ScreenSide, columns: ScreenSide, units: float, levels: Tensor
    ) -> Tensor:
        step = min(self.tile // rows.size, columns.size) + 1
        room, sums = room_for(rows.vectors, (rows.size * step,)), np.empty(step, np.float32)
        by_row, gains = _arrays(units * rows.scales, rows.bias), np.zeros((len(levels), rows.size))
        for start in range(0, columns.size, step):
            some = columns.at(slice(start, start + step))
            block, by_column = _product(rows, some, room).numpy(), _arrays(some.scales, some.bias)
            (floors,) = _arrays(levels[:, start : start + step])
            _add_gains(block, by_row, by_column, floors, sums, gains)
        return torch.from_numpy(gains)

    def sums_above(
        self, rows: ScreenSide, columns: ScreenSide, units: float, floors: Tensor
    ) -> SparseRows:
        words = min(self.tile // rows.size, columns.size) // _WORD + 1
        step = words * _WORD
        room = room_for(rows.vectors, (rows.size * step,))
        found = np.empty(len(room), np.int32), np.empty(len(room), np.float32)
        marks = np.zeros(step, np.uint8)
        scratch = np.empty(step, np.float32), marks, marks.view(np.uint64)
        by_row = _arrays(units * rows.scales, rows.bias, floors)
        pieces, lengths = [], np.zeros(rows.size, np.int64)
        for start in range(0, columns.size, step):
            some = columns.at(slice(start, start + step))
            block, offsets = _product(rows, some, room).numpy(), np.zeros(rows.size + 1, np.int64)
            _collect(block, by_row, _arrays(some.scales, some.bias), start, scratch, offsets, found)
            pieces.append((offsets, *(array[: offsets[-1]].copy() for array in found)))
            lengths += np.diff(offsets)
        offsets = offsets_of(lengths)
        ends, joined = offsets[:-1].copy(), [np.empty(offsets[-1], part.dtype) for part in found]
        for piece in pieces:
            _extend_rows(piece, ends, *joined)
        return SparseRows(offsets, *map(torch.from_numpy, joined))

    def highest_in_rows(self, offsets: np.ndarray, values: Tensor, count: int) -> Tensor:
        positions = np.empty((len(offsets) - 1, count), np.int64)
        scratch = np.empty(np.diff(offsets).max())
        _highest_in_rows(offsets, as_array(values), scratch, positions)
        return torch.from_numpy(positions)

    def row_norms(self, rows: Tensor) -> Tensor:
        norms = np.empty(len(rows))
        _find_norms(as_array(rows), norms)
        return torch.from_numpy(norms)

    def rounded_rows(self, rows: Tensor, norms: Tensor, factors: Tensor) -> RoundedRows:
        whole, figures = np.empty(rows.shape, np.float32), np.empty((3, len(rows)))
        _round(_arrays(rows, norms, factors), whole, figures)
        return RoundedRows(torch.from_numpy(whole), *map(torch.from_numpy, figures))


def _product(rows: ScreenSide, columns: ScreenSide, room: Tensor) -> Tensor:
    """The products of the unscaled vectors, written into `room`."""
    block = room[: rows.size * columns.size].view(rows.size, columns.size)
    return multiply_into(rows.vectors, columns.vectors, block)


def _arrays(*tensors: Tensor) -> _Arrays:
    return tuple(map(as_array, tensors))


@compiled_in_place
def _scale_row(
    block: np.ndarray, row: int, by_row: _Arrays, by_column: _Arrays, sums: np.ndarray
) -> None:
    """Turn one row of products into sums. Each side has its scales first, and then its biases."""
    products, scale, own_bias = block[row], by_row[0][row], by_row[1][row]
    scales, bias = by_column
    for column in range(len(products)):
        product = np.float32(products[column])
        sums[column] = product * scales[column] * scale + bias[column] + own_bias


@compiled_sums
def _add_gains(
    block: np.ndarray,
    by_row: _Arrays,
    by_column: _Arrays,
    levels: np.ndarray,
    sums: np.ndarray,
    gains: np.ndarray,
) -> None:
    for row in range(len(block)):
        _scale_row(block, row, by_row, by_column, sums)
        for index in range(len(levels)):
            gain = 0.0
            for column in range(block.shape[1]):
                gain += max(sums[column] - levels[index, column], 0.0)
            gains[index, row] += gain


@compiled_in_place
def _collect(
    block: np.ndarray,
    by_row: _Arrays,
    by_column: _Arrays,
    start: int,
    scratch: _Arrays,
    offsets: np.ndarray,
    found: _Arrays,
) -> None:
    """List the sums above their row's floor. The block's columns are numbered from `start`.

    One loop without branches marks them, in vector instructions. A second visits only the marks.
    """
    sums, marks, eight_marks = scratch
    found_columns, found_sums = found
    width, count = block.shape[1], np.uint64(0)
    for column in range(width, len(marks)):
        marks[column] = 0
    for row in range(len(block)):
        _scale_row(block, row, by_row, by_column, sums)
        floor = by_row[2][row]
        for column in range(width):
            marks[column] = sums[column] > floor
        for word in range(len(marks) // _WORD):
            bits = _bits_of(eight_marks, word)
            while bits:
                place = np.uint64(word * _WORD) + trailing_zeros(bits)  # type: ignore[call-arg]
                found_columns[count], found_sums[count] = np.uint64(start) + place, sums[place]
                count += np.uint64(1)
                bits &= bits - np.uint64(1)
        offsets[row + 1] = count


@inlined
def _bits_of(eight_marks: np.ndarray, word: int) -> np.uint64:
    bits = np.uint64(0)
    for byte in range(8):
        gathered = (eight_marks[np.uint64(8 * word + byte)] * _GATHER_BYTES) >> np.uint64(56)
        bits |= gathered << np.uint64(8 * byte)
    return bits


@compiled_in_place
def _extend_rows(
    piece: _Arrays, ends: np.ndarray, all_columns: np.ndarray, all_sums: np.ndarray
) -> None:
    offsets, columns, sums = piece
    for row in range(len(ends)):
        place = np.uint64(ends[row])
        for entry in span(offsets, row):
            all_columns[place], all_sums[place] = columns[entry], sums[entry]
            place += np.uint64(1)
        ends[row] = place


@compiled_in_place
def _highest_in_rows(
    offsets: np.ndarray, values: np.ndarray, scratch: np.ndarray, positions: np.ndarray
) -> None:
    count = positions.shape[1]
    for row in range(len(positions)):
        cutoff, ties = _cutoff(values[offsets[row] : offsets[row + 1]], count, scratch)
        kept, entry = 0, offsets[row]
        while kept < count:
            # Every entry is written and only some are counted, which is faster than a branch.
            positions[row, kept] = entry
            kept += values[entry] > cutoff
            if values[entry] == cutoff and ties:
                kept, ties = kept + 1, ties - 1
            entry += 1


@compiled_sums
def _cutoff(values: np.ndarray, count: int, scratch: np.ndarray) -> tuple[float, int]:
    """The lowest of the `count` highest values, and how many of those equal it: quickselect."""
    while True:
        pivot, above, tied = values[_LARGE_PRIME % len(values)], 0, 0
        for place in range(len(values)):
            above += values[place] > pivot
            tied += values[place] == pivot
        if above < count <= above + tied:
            return pivot, count - above
        sign, kept = 1.0, np.uint64(0)
        if count > above:
            sign, count = -1.0, count - above - tied
        for place in range(len(values)):
            value = scratch[kept] = values[place]
            kept += np.uint64(sign * value > sign * pivot)
        values = scratch[:kept]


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
def _round(given: _Arrays, whole: np.ndarray, figures: np.ndarray) -> None:
    """The order of additions moves only the last bits of `moved`, which is an estimate."""
    rows, norms, factors = given
    for row in range(len(rows)):
        limit = norms[row]
        for number in rows[row]:
            limit = max(limit, abs(number) * PEAK_WEIGHT)
        exponent = math.frexp(max(limit * factors[row], SHORTEST))[1]
        steps_in_one, square, error = math.ldexp(factors[row], NORM_BITS - exponent), 0.0, 0.0
        for place in range(rows.shape[1]):
            steps = rows[row, place] * steps_in_one
            whole[row, place] = rounded = np.rint(steps)
            square += rounded * rounded
            error += (steps - rounded) * (steps - rounded)
        figures[0, row] = math.ldexp(1.0, exponent - NORM_BITS)
        figures[1, row], figures[2, row] = square, math.sqrt(error)
