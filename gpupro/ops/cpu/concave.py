"""The compiled loops for sums of concave functions. `ops/concave.py` defines what they compute.

A row with an entry for every target has them in order, so the loops do not read its `targets`.
A dense matrix is therefore given as `HostRows` too, with no `targets` at all.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.compiling import (
    Whole,
    compiled,
    compiled_in_place,
    compiled_sums,
    copy_into,
    inlined,
    span,
)
from gpupro.core.devices import as_array, as_indices
from gpupro.core.threads import even_slices, in_parallel, task_count
from gpupro.ops.concave import (
    ATANH_SERIES,
    CAPPED,
    CERTAIN,
    DOUBLINGS,
    EXP_SERIES,
    LOG,
    LOG_2,
    ROOT,
    TINY,
    ConcaveOperators,
    Curves,
)
from gpupro.ops.cpu.sets import by_sets, host_rows, mean_length
from gpupro.ops.rows import HostRows, full_rows
from gpupro.ops.sets import Matrix

_FRACTION_BITS = (1 << 52) - 1
_BITS_OF_ONE = 1023 << 52


class _SetLevels(NamedTuple):
    """One set's levels, as a row whose gain given nothing is the set's value."""

    row: HostRows
    curves: Curves
    zeros: np.ndarray
    empty_rooms: np.ndarray


class NumbaConcaveOperators(ConcaveOperators):
    def __init__(self, matrix: Matrix, kind: int, weights: Tensor, caps: Tensor, tile: int) -> None:
        self.rows, self.length = host_rows(matrix), mean_length(matrix)
        self.curves = Curves(kind, weights.numpy(), caps.numpy())

    def gains(self, rows: np.ndarray, levels: Tensor, slopes: Tensor | None = None) -> Tensor:
        tangent = None if slopes is None else slopes.numpy()
        gains = tangent_gains(self.rows, rows, self.curves, levels.numpy(), tangent)
        return torch.from_numpy(gains)

    def set_values(self, sets: Tensor) -> Tensor:
        return self._scores(_set_values, sets, 1)[:, 0]

    def member_steps(self, sets: Tensor, as_last: bool) -> Tensor:
        return self._scores(partial(_member_steps, as_last), sets, sets.shape[1])

    def set_gains(self, sets: Tensor, candidates: Tensor) -> Tensor:
        members, others, gains = as_array(sets), candidates.numpy(), np.empty(candidates.shape)

        def fill(task: tuple[slice, slice]) -> None:
            own = np.ascontiguousarray(others[task])
            gains[task] = _set_gains(self.rows, self.curves, members[task[0]], own)

        # A set with many candidates is shared among the threads too.
        pieces = even_slices(others.shape[1], task_count(int(others.shape[1] * self.length)))
        tasks = task_count(int((members.size + others.size) * self.length))
        in_parallel(list(product(even_slices(len(sets), tasks), pieces)), fill)
        return torch.from_numpy(gains)

    def _scores(self, loop: Callable[..., None], sets: Tensor, count: int) -> Tensor:
        scores, zeros = np.zeros((len(sets), count)), np.zeros(len(self.curves.weights))
        members, empty_rooms = as_array(sets), rooms_of(self.curves, zeros)

        def fill(part: slice) -> None:
            levels = _SetLevels(full_rows(zeros[None].copy()), self.curves, zeros, empty_rooms)
            loop(self.rows, members[part], levels, scores[part])

        by_sets(len(sets), sets.shape[1] * self.length, fill)
        return torch.from_numpy(scores)


def rows_of(matrix: np.ndarray | scipy.sparse.csr_array) -> HostRows:
    if isinstance(matrix, np.ndarray):
        return full_rows(matrix)
    return HostRows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data)


def worth(curves: Curves, levels: np.ndarray) -> float:
    """The value of a set with these levels."""
    zeros = np.zeros(len(levels))
    return row_gain(full_rows(levels[None]), 0, curves, zeros, rooms_of(curves, zeros))


def tangent_gains(
    matrix: HostRows,
    rows: np.ndarray,
    curves: Curves,
    levels: np.ndarray,
    slopes: np.ndarray | None,
) -> np.ndarray:
    """`ConcaveOperators.gains`, on all threads."""
    rows, gains, rooms = as_indices(rows), np.empty(len(rows)), rooms_of(curves, levels)

    def fill(part: slice) -> None:
        _gains(matrix, rows[part], curves, levels, rooms, slopes, gains[part])

    by_sets(len(rows), len(matrix.benefits) / max(1, len(matrix.offsets) - 1), fill)
    return gains


@compiled_in_place
def room(kind: int, level: float, cap: float) -> float:
    """The part of `rise` that depends on the level alone."""
    if kind == ROOT:
        return max(np.sqrt(level), TINY)
    if kind == LOG:
        return 1 / (1 + level)
    if kind == CAPPED:
        return max(cap - level, 0.0)
    return 1 / (1 + _expm1(level))


@compiled_in_place
def rise(kind: int, level: float, room: float, amount: float) -> float:
    """g(level + amount) - g(level)."""
    if kind == ROOT:
        return _root_rise(level, room, amount)
    if kind == LOG:
        return log_rise(level, room, amount)
    if kind == CAPPED:
        return min(amount, room)
    return _chance_rise(level, room, amount)


@inlined
def _root_rise(level: float, room: float, amount: float) -> float:
    return amount / (np.sqrt(level + amount) + room)


@inlined
def log_rise(level: float, room: float, amount: float) -> float:
    """log(1 + x) is e log(2) + 2 atanh(v / (2 + v)), where 1 + x = 2**e (1 + v) and v < 1."""
    x = amount * room
    bits = np.float64(1 + x).view(np.int64)
    exponent = np.float64(np.int32(bits >> 52) - np.int32(1023))
    leading = np.int64((bits & _FRACTION_BITS) | _BITS_OF_ONE).view(np.float64)
    excess = x if exponent == 0 else leading - 1
    ratio = 1 / (1 + 2 * (1 / excess))
    square, series = ratio * ratio, 0.0
    for coefficient in ATANH_SERIES:
        series = series * square + coefficient
    return min(exponent * LOG_2 + ratio * series, (exponent + 1) * LOG_2)


@inlined
def _chance_rise(level: float, room: float, amount: float) -> float:
    grown = _expm1(amount)
    return room * (grown / (1 + grown))


@inlined
def _expm1(x: float) -> float:
    """A series for a small part of x, and then exp(2 y) - 1 = (exp(y) - 1) (exp(y) + 1)."""
    small, grown = min(x, CERTAIN) * 2.0**-DOUBLINGS, 0.0
    for coefficient in EXP_SERIES:
        grown = (grown + coefficient) * small
    for _ in range(DOUBLINGS):
        grown *= grown + 2
    return grown


@compiled
def rises(kind: int, levels: np.ndarray, amounts: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """g(level + amount) - g(level) for each target."""
    result = np.empty(len(levels))
    for target in range(len(levels)):
        level = levels[target]
        result[target] = rise(kind, level, room(kind, level, caps[target]), amounts[target])
    return result


@compiled
def rooms_of(curves: Curves, levels: np.ndarray) -> np.ndarray:
    rooms = np.empty(len(levels))
    for target in range(len(levels)):
        rooms[target] = room(curves.kind, levels[target], curves.caps[target])
    return rooms


@compiled_sums
def row_gain(
    matrix: HostRows, row: Whole, curves: Curves, levels: np.ndarray, rooms: np.ndarray
) -> float:
    (offsets, targets, amounts), (kind, weights, _), gain = matrix, curves, 0.0
    if offsets[row + 1] - offsets[row] < len(levels):
        for entry in span(offsets, row):
            t, amount = targets[entry], np.float64(amounts[entry])
            gain += np.rint(weights[t] * rise(kind, levels[t], rooms[t], amount))
        return gain
    # With one loop for each kind, the compiler can use vector instructions.
    full = amounts[offsets[row] : offsets[row + 1]]
    if kind == ROOT:
        for t in range(len(full)):
            gain += np.rint(weights[t] * _root_rise(levels[t], rooms[t], np.float64(full[t])))
    elif kind == LOG:
        for t in range(len(full)):
            gain += np.rint(weights[t] * log_rise(levels[t], rooms[t], np.float64(full[t])))
    elif kind == CAPPED:
        for t in range(len(full)):
            gain += np.rint(weights[t] * min(np.float64(full[t]), rooms[t]))
    else:
        for t in range(len(full)):
            gain += np.rint(weights[t] * _chance_rise(levels[t], rooms[t], np.float64(full[t])))
    return gain


@compiled_in_place
def add_row(matrix: HostRows, row: int, sign: float, levels: np.ndarray) -> None:
    """With a `sign` of -1 it takes the row away again, exactly."""
    offsets, targets, amounts = matrix
    if offsets[row + 1] - offsets[row] < len(levels):
        for entry in span(offsets, row):
            levels[targets[entry]] += sign * amounts[entry]
    else:
        full = amounts[offsets[row] : offsets[row + 1]]
        for target in range(len(full)):
            levels[target] += sign * full[target]


@compiled_in_place
def move_row(
    matrix: HostRows, row: int, sign: float, curves: Curves, levels: np.ndarray, rooms: np.ndarray
) -> None:
    """`add_row`, which also keeps `rooms` up to date."""
    add_row(matrix, row, sign, levels)
    start, length = matrix.offsets[row], matrix.offsets[row + 1] - matrix.offsets[row]
    for place in range(length):
        target = place if length == len(levels) else np.int64(matrix.targets[start + place])
        rooms[target] = room(curves.kind, levels[target], curves.caps[target])


@compiled_in_place
def _gains(
    matrix: HostRows,
    rows: np.ndarray,
    curves: Curves,
    levels: np.ndarray,
    rooms: np.ndarray,
    slopes: np.ndarray | None,
    gains: np.ndarray,
) -> None:
    offsets, targets, amounts = matrix
    for place, row in enumerate(rows):
        if slopes is None:
            gains[place] = row_gain(matrix, row, curves, levels, rooms)
        else:
            start, length, gain = offsets[row], offsets[row + 1] - offsets[row], 0.0
            for entry in range(length):
                t = entry if length == len(levels) else np.int64(targets[start + entry])
                amount = np.float64(amounts[start + entry])
                earned = slopes[t] * min(amount, levels[t])
                if amount > levels[t]:
                    earned += rise(curves.kind, levels[t], rooms[t], amount - levels[t])
                gain += np.rint(curves.weights[t] * earned)
            gains[place] = gain


@compiled_in_place
def add_members(matrix: HostRows, members: np.ndarray, sign: float, levels: np.ndarray) -> None:
    for row in members:
        if row >= 0:
            add_row(matrix, row, sign, levels)


@compiled_sums
def _worth_at(matrix: HostRows, row: int, levels: _SetLevels) -> float:
    """What the targets of `row` are worth at their levels."""
    own, curves, zeros, rooms = levels
    if matrix.offsets[row + 1] - matrix.offsets[row] == len(zeros):
        return row_gain(own, np.int64(0), curves, zeros, rooms)
    total = 0.0
    for entry in span(matrix.offsets, row):
        t = matrix.targets[entry]
        total += np.rint(curves.weights[t] * rise(curves.kind, 0.0, rooms[t], own.benefits[t]))
    return total


@compiled_in_place
def _set_values(matrix: HostRows, sets: np.ndarray, levels: _SetLevels, values: np.ndarray) -> None:
    own, zeros = levels.row, levels.zeros
    for number in range(len(sets)):
        add_members(matrix, sets[number], 1.0, own.benefits)
        for row in sets[number]:
            if row < 0:
                continue
            # A target counts with the first row that has it, and is empty for the later ones.
            values[number, 0] += _worth_at(matrix, row, levels)
            if matrix.offsets[row + 1] - matrix.offsets[row] == len(zeros):
                copy_into(own.benefits, zeros)
                break
            for entry in span(matrix.offsets, row):
                own.benefits[matrix.targets[entry]] = 0


@compiled_in_place
def _member_steps(
    as_last: bool, matrix: HostRows, sets: np.ndarray, levels: _SetLevels, steps: np.ndarray
) -> None:
    own = levels.row.benefits
    for number in range(len(sets)):
        if as_last:
            add_members(matrix, sets[number], 1.0, own)
        for place, row in enumerate(sets[number]):
            if row >= 0:
                if as_last:
                    add_row(matrix, row, -1.0, own)
                before = _worth_at(matrix, row, levels)
                add_row(matrix, row, 1.0, own)
                steps[number, place] = _worth_at(matrix, row, levels) - before
        add_members(matrix, sets[number], -1.0, own)


@compiled
def _set_gains(
    matrix: HostRows, curves: Curves, sets: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    levels, gains = np.zeros(len(curves.weights)), np.empty(candidates.shape)
    rooms = rooms_of(curves, levels)
    for number in range(len(sets)):
        for row in sets[number]:
            if row >= 0:
                move_row(matrix, row, 1.0, curves, levels, rooms)
        for place in range(candidates.shape[1]):
            row = candidates[number, place]
            gains[number, place] = row_gain(matrix, row, curves, levels, rooms) if row >= 0 else 0.0
        for row in sets[number]:
            if row >= 0:
                move_row(matrix, row, -1.0, curves, levels, rooms)
    return gains
