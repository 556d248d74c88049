"""Scoring many sets on the CPU: choosing the loop that suits the matrix, and sharing out sets."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import as_array
from gpupro.core.threads import even_slices, in_parallel, task_count, thread_count
from gpupro.ops.cpu import set_loops
from gpupro.ops.rows import HostRows, full_rows
from gpupro.ops.sets import DeviceRows, Matrix, SetOperators, width_of

Result = TypeVar("Result")

# An entry takes about as long as this many words of a row of bits, which go four rows at a time.
_WORDS_FOR_AN_ENTRY = 4
# Checking an item and copying it to fresh memory takes about as long as this many entries.
_ENTRIES_FOR_AN_ITEM = 8
# Rows become bits if a batch reads each at least so often, which pays for making them.
_READS_FOR_BITS = 4


class HostSetOperators(SetOperators):
    def distinct_sets(self, sets: Tensor, n: int) -> tuple[Tensor, Tensor]:
        given = as_array(sets)
        distinct = np.empty_like(given)

        def fill(part: slice) -> tuple[int, int, int]:
            return set_loops.drop_repeats(given[part], np.zeros(n + 1, np.int32), distinct[part])

        extremes = by_sets(len(sets), _ENTRIES_FOR_AN_ITEM * sets.shape[1], fill)
        lows, highs, lows_after = zip(*extremes, strict=True)
        return torch.from_numpy(distinct), torch.tensor([min(lows), max(highs), min(lows_after)])

    def set_values(self, matrix: Matrix, sets: Tensor) -> Tensor:
        members, values = as_array(sets), np.zeros(len(sets))
        bits = None if isinstance(matrix, Tensor) else self._as_bits(matrix, sets.numel())

        def fill(part: slice) -> None:
            if isinstance(matrix, Tensor):
                dense, rows = as_array(matrix), np.empty(sets.shape[1] + 3, np.int64)
                levels = np.zeros(dense.shape[1], dense.dtype)
                set_loops.dense_values(dense, members[part], rows, levels, values[part])
            elif bits is not None:
                set_loops.covered_counts(bits, members[part], values[part])
                values[part] *= float(matrix.benefits)
            else:
                gains = np.empty((*members[part].shape, 1))
                _fill_gains(matrix, members[part], None, None, gains)
                values[part] = gains.sum((1, 2))

        by_sets(len(sets), sets.shape[1] * mean_length(matrix), fill)
        return torch.from_numpy(values)

    def set_gains(
        self,
        matrix: Matrix,
        sets: Tensor,
        candidates: Tensor | None,
        depth: int,
        levels: Tensor | None = None,
    ) -> Tensor:
        members, scored = as_array(sets), (sets if candidates is None else candidates).numpy()
        gains = np.empty((*scored.shape, depth))

        def fill(part: slice) -> None:
            others = None if candidates is None else np.ascontiguousarray(scored[part])
            own = None if levels is None else levels.numpy()[part]
            _fill_gains(matrix, members[part], others, own, gains[part])

        rows = sets.shape[1] + (0 if candidates is None else candidates.shape[1])
        by_sets(len(sets), rows * depth * mean_length(matrix), fill)
        return torch.from_numpy(gains)

    def greedy_removals(self, matrix: Matrix, sets: Tensor, tau: int) -> tuple[Tensor, Tensor]:
        members, width, k = as_array(sets), width_of(matrix), sets.shape[1]
        places, left = np.empty((len(sets), tau), np.int64), np.zeros(len(sets))

        def fill(part: slice) -> None:
            results = places[part], left[part]
            if isinstance(matrix, Tensor):
                dense = as_array(matrix)
                scratch = np.zeros((2, width), dense.dtype), np.zeros(width, np.uint32), np.empty(k)
                set_loops.dense_removals(dense, members[part], *scratch, *results)
            elif matrix.benefits.ndim == 0 and k < 1 << set_loops.COUNT_BITS:
                set_loops.covered_removals(host_rows(matrix), width, members[part], *results)
            else:
                most = min(k * matrix.longest, len(matrix.targets))
                set_loops.sparse_removals(host_rows(matrix), width, most, members[part], *results)

        if k:
            by_sets(len(sets), k * mean_length(matrix), fill)
        return torch.from_numpy(places), torch.from_numpy(left)

    def _as_bits(self, matrix: DeviceRows, reads: int) -> np.ndarray | None:
        """The rows of a 0/1 matrix as bits, if they are short enough and will be read enough."""
        n, words = len(matrix.offsets) - 1, -(-matrix.width // 64)
        if matrix.benefits.ndim or reads < _READS_FOR_BITS * n or n * words > self.tile:
            return None
        if words > _WORDS_FOR_AN_ENTRY * mean_length(matrix):
            return None
        rows, bits = host_rows(matrix), np.zeros((n, words), np.uint64)
        parts = even_slices(n, thread_count())
        in_parallel(parts, lambda part: set_loops.rows_as_bits(rows, part.start, part.stop, bits))
        return bits


def _fill_gains(
    matrix: Matrix,
    sets: np.ndarray,
    candidates: np.ndarray | None,
    levels: np.ndarray | None,
    gains: np.ndarray,
) -> None:
    depth, width = gains.shape[2], width_of(matrix)
    others = np.empty((len(sets), 0), np.int64) if candidates is None else candidates
    arguments = host_rows(matrix), sets, others, candidates is None
    if levels is not None:
        set_loops.ranked_gains(*arguments, levels, True, gains)
    elif depth == 1 and isinstance(matrix, DeviceRows) and matrix.benefits.ndim == 0:
        set_loops.covered_gains(*arguments, np.zeros(width, np.uint8), gains)
    else:
        set_loops.ranked_gains(*arguments, np.zeros((1, depth, width)), False, gains)


def by_sets(count: int, entries_a_set: float, fill: Callable[[slice], Result]) -> list[Result]:
    """Call `fill` on slices of `count` sets, on all threads."""
    tasks = even_slices(count, task_count(int(count * entries_a_set))) if count else []
    return in_parallel(tasks, fill)


def host_rows(matrix: Matrix) -> HostRows:
    """A matrix that is on the CPU, without a copy. Its numbers may be float32."""
    if isinstance(matrix, Tensor):
        return full_rows(as_array(matrix))
    targets = as_array(matrix.targets).view(np.uint32)
    return HostRows(as_array(matrix.offsets), targets, as_array(matrix.benefits).ravel())


def mean_length(matrix: Matrix) -> float:
    if isinstance(matrix, Tensor):
        return matrix.shape[1]
    return float(matrix.offsets.numpy()[-1]) / max(1, len(matrix.offsets) - 1)
