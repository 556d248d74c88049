"""The compiled loops for sums of concave functions. `ops/concave.py` defines what they compute.

A row with an entry for every target has them in order, so the loops do not read its `targets`.
A dense matrix is therefore given as `HostRows` too, with no `targets` at all.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.ops.concave import CAPPED, LOG, ROOT, Amounts, ConcaveOperators, Curves
from gpupro.ops.cpu.curves import capped_rise, chance_rise, log_rise, rise, room, root_rise
from gpupro.ops.rows import HostRows
from gpupro.runtime.compiling import Whole, compiled, compiled_in_place, compiled_sums, span
from gpupro.runtime.threads import even_slices, in_parallel, thread_count

_FEWEST_IN_A_TASK = 1 << 17  # entries; waking a thread for fewer takes longer than they do
_MOST_IN_A_CALL = 1 << 24  # entries, so that Ctrl-C acts soon


class NumbaConcaveOperators(ConcaveOperators):
    def gains(self, matrix: Amounts, rows: np.ndarray, curves: Curves, levels: Tensor) -> Tensor:
        return torch.from_numpy(host_gains(in_place(matrix), rows, curves, levels.numpy()))

    def tangent_gains(
        self, matrix: Amounts, rows: np.ndarray, curves: Curves, levels: Tensor, slopes: Tensor
    ) -> Tensor:
        arrays = in_place(matrix)
        return torch.from_numpy(tangent_gains(arrays, rows, curves, levels.numpy(), slopes.numpy()))

    def add(self, matrix: Amounts, rows: np.ndarray, owners: np.ndarray, levels: Tensor) -> None:
        add_rows(in_place(matrix), _listed(rows), _listed(owners), levels.numpy())


def in_place(matrix: Amounts) -> HostRows:
    """A matrix that is on the CPU, without a copy. Its numbers may be float32."""
    if isinstance(matrix, Tensor):
        return full_rows(matrix.numpy())
    return HostRows(matrix.offsets, matrix.targets.numpy().view(np.uint32), matrix.benefits.numpy())


def full_rows(array: np.ndarray) -> HostRows:
    offsets = np.arange(len(array) + 1, dtype=np.int64) * array.shape[1]
    return HostRows(offsets, np.empty(0, np.uint32), array.reshape(-1))


def rows_of(matrix: np.ndarray | scipy.sparse.csr_array) -> HostRows:
    if isinstance(matrix, np.ndarray):
        return full_rows(matrix)
    return HostRows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data)


def worth(curves: Curves, levels: np.ndarray) -> float:
    """The value of a set with these levels."""
    zeros = np.zeros(len(levels))
    return row_gain(full_rows(levels[None]), 0, curves, zeros, rooms_of(curves, zeros))


def host_gains(
    matrix: HostRows, rows: np.ndarray, curves: Curves, levels: np.ndarray
) -> np.ndarray:
    rooms = rooms_of(curves, levels)
    return _by_threads(matrix, rows, lambda some: _gains(matrix, some, curves, levels, rooms))


def tangent_gains(
    matrix: HostRows, rows: np.ndarray, curves: Curves, levels: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    state = levels, rooms_of(curves, levels), slopes
    return _by_threads(matrix, rows, lambda some: _tangent_gains(matrix, some, curves, *state))


def _by_threads(
    matrix: HostRows, rows: np.ndarray, work: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    rows = _listed(rows)
    entries = len(rows) * len(matrix.benefits) // max(1, len(matrix.offsets) - 1)
    if entries < 2 * _FEWEST_IN_A_TASK:
        return work(rows)
    tasks = max(min(2 * thread_count(), entries // _FEWEST_IN_A_TASK), entries // _MOST_IN_A_CALL)
    return np.concatenate(in_parallel([rows[part] for part in even_slices(len(rows), tasks)], work))


def _listed(rows: np.ndarray) -> np.ndarray:
    """Always the same kind of array, because Numba compiles again for every other kind."""
    return np.ascontiguousarray(rows, dtype=np.int64)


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
            t = targets[entry]
            gain += np.rint(
                weights[t] * rise(kind, levels[t], rooms[t], np.float64(amounts[entry]))
            )
        return gain
    # With one loop for each kind, the compiler can use vector instructions.
    full = amounts[offsets[row] : offsets[row + 1]]
    if kind == ROOT:
        for t in range(len(full)):
            gain += np.rint(weights[t] * root_rise(levels[t], rooms[t], np.float64(full[t])))
    elif kind == LOG:
        for t in range(len(full)):
            gain += np.rint(weights[t] * log_rise(levels[t], rooms[t], np.float64(full[t])))
    elif kind == CAPPED:
        for t in range(len(full)):
            gain += np.rint(weights[t] * capped_rise(levels[t], rooms[t], np.float64(full[t])))
    else:
        for t in range(len(full)):
            gain += np.rint(weights[t] * chance_rise(levels[t], rooms[t], np.float64(full[t])))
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


@compiled
def _gains(
    matrix: HostRows, rows: np.ndarray, curves: Curves, levels: np.ndarray, rooms: np.ndarray
) -> np.ndarray:
    gains = np.empty(len(rows))
    for place in range(len(rows)):
        gains[place] = row_gain(matrix, rows[place], curves, levels, rooms)
    return gains


@compiled
def _tangent_gains(
    matrix: HostRows,
    rows: np.ndarray,
    curves: Curves,
    levels: np.ndarray,
    rooms: np.ndarray,
    slopes: np.ndarray,
) -> np.ndarray:
    (offsets, targets, amounts), gains = matrix, np.empty(len(rows))
    for place in range(len(rows)):
        start, length, gain = offsets[rows[place]], offsets[rows[place] + 1], 0.0
        length -= start
        for entry in range(length):
            t = entry if length == len(levels) else np.int64(targets[start + entry])
            amount = np.float64(amounts[start + entry])
            earned = slopes[t] * min(amount, levels[t])
            if amount > levels[t]:
                earned += rise(curves.kind, levels[t], rooms[t], amount - levels[t])
            gain += np.rint(curves.weights[t] * earned)
        gains[place] = gain
    return gains


@compiled_in_place
def add_rows(matrix: HostRows, rows: np.ndarray, owners: np.ndarray, levels: np.ndarray) -> None:
    for place in range(len(rows)):
        add_row(matrix, rows[place], 1.0, levels[owners[place]])
