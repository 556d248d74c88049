"""The operators for the CPU: they split the rows among threads, and call the compiled loops."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import as_array, as_indices
from gpupro.core.threads import in_parallel, task_count
from gpupro.ops.cpu import loops
from gpupro.ops.cpu.screens import HostScreens
from gpupro.ops.cpu.sets import HostSetOperators
from gpupro.ops.reference import Operators
from gpupro.ops.rows import BestTwo, HostRows, SparseRows, offsets_of
from gpupro.ops.screens import PackedRows
from gpupro.ops.sets import slices_of

_Loop = Callable[..., None]  # a compiled loop that has been given its matrix


class NumbaOperators(HostScreens, HostSetOperators, Operators):
    name = "Numba"

    def sparse_gains(self, matrix: SparseRows, rows: np.ndarray | None, levels: Tensor) -> Tensor:
        ends = matrix.offsets if rows is None else offsets_of(matrix.lengths(rows))
        return _gains(partial(loops.sparse_gains, _arrays(matrix)), rows, ends, levels)

    def dense_gains(self, matrix: Tensor, rows: np.ndarray | None, levels: Tensor) -> Tensor:
        loop = partial(loops.dense_gains, as_array(matrix), None)
        return _gains(loop, rows, _dense_ends(matrix, rows), levels)

    def stepped_gains(
        self, codes: Tensor, steps: Tensor, rows: np.ndarray, levels: Tensor
    ) -> Tensor:
        loop = partial(loops.dense_gains, as_array(codes), as_array(steps))
        return _gains(loop, rows, _dense_ends(codes, rows), levels)

    def packed_gains(self, matrix: PackedRows, rows: np.ndarray, levels: Tensor) -> Tensor:
        ends = offsets_of(matrix.offsets[rows + 1] - matrix.offsets[rows])
        return _gains(partial(loops.packed_gains, _packed_arrays(matrix)), rows, ends, levels)

    def uncovered_counts(self, matrix: SparseRows, members: np.ndarray, width: int) -> np.ndarray:
        """How many of each row's targets no member of each set has: float64 [sets, rows].

        That is `sparse_gains` where every benefit is 1, without any floors.
        """
        rows, counts = _arrays(matrix), np.empty((len(members), len(matrix)))
        parts = _balanced(rows.offsets, task_count(int(rows.offsets[-1])))
        word = np.uint8 if len(members) == 1 else np.uint64

        def fill(uncovered: np.ndarray, out: np.ndarray, part: slice) -> None:
            offsets = rows.offsets[part.start : part.stop + 1]
            if len(members) == 1:
                loops.count_for_one_set(offsets, rows.targets, uncovered, out[0, part])
            else:
                loops.count_for_64_sets(offsets, rows.targets, uncovered, out, part.start)

        for some in slices_of(len(members), 64):  # Each has one bit of a word for each target.
            is_member = members[some] >= 0
            masks = np.left_shift(word(1), is_member.nonzero()[0].astype(word))
            uncovered = np.full(width, 1 if len(members) == 1 else 2**64 - 1, dtype=word)
            loops.cover(rows, members[some][is_member], masks, uncovered)
            in_parallel(parts, partial(fill, uncovered, counts[some]))
        return counts

    def swap_tables(
        self, matrix: SparseRows, best: Tensor, second: Tensor, owners: Tensor, places: int
    ) -> Tensor:
        tables, rows = np.zeros((len(best), 1 + places, len(matrix))), _arrays(matrix)
        attacks = list(map(BestTwo, as_array(best), as_array(second), as_array(owners)))
        in_parallel(range(len(tables)), lambda a: loops.swap_table(rows, attacks[a], tables[a]))
        return torch.from_numpy(tables)

    def sparse_above(self, matrix: SparseRows, rows: np.ndarray, floor: Tensor) -> SparseRows:
        arrays, ends = _arrays(matrix), offsets_of(matrix.lengths(rows))
        loop = partial(loops.sparse_above, arrays)
        return self._kept(loop, rows, ends, floor, arrays.benefits.dtype)

    def dense_above(self, matrix: Tensor, rows: np.ndarray | None, floor: Tensor) -> SparseRows:
        benefits, ends = as_array(matrix), _dense_ends(matrix, rows)
        return self._kept(partial(loops.dense_above, benefits), rows, ends, floor, benefits.dtype)

    def pack(self, rows: SparseRows, words: Tensor, steps: Tensor, code_bits: int) -> None:
        loops.pack(_arrays(rows), code_bits, words.numpy(), steps.numpy())

    def unpacked(self, matrix: PackedRows, rows: np.ndarray) -> SparseRows:
        offsets = offsets_of(matrix.offsets[rows + 1] - matrix.offsets[rows])
        targets, benefits = np.empty(offsets[-1], np.int32), np.empty(offsets[-1])
        loops.unpack(_packed_arrays(matrix), as_indices(rows), targets, benefits)
        return SparseRows(offsets, torch.from_numpy(targets), torch.from_numpy(benefits))

    def _kept(
        self, loop: _Loop, rows: np.ndarray | None, ends: np.ndarray, floor: Tensor, dtype: np.dtype
    ) -> SparseRows:
        """The entries that `loop` keeps of `rows`, which end at `ends` when laid end to end."""
        chosen, levels = as_indices(rows, len(ends) - 1), as_array(floor)

        def fill(part: slice) -> loops.Kept:
            room = ends[part.stop] - ends[part.start]
            offsets = np.zeros(part.stop - part.start + 1, dtype=np.int64)
            targets, benefits = np.empty(room, dtype=np.int32), np.empty(room, dtype=dtype)
            loop(chosen[part], levels, (offsets, targets, benefits))
            return np.diff(offsets), targets[: offsets[-1]].copy(), benefits[: offsets[-1]].copy()

        tasks = max(task_count(int(ends[-1])), int(ends[-1]) // self.tile)
        parts = zip(*in_parallel(_balanced(ends, tasks), fill), strict=True)
        lengths, targets, benefits = map(np.concatenate, parts)
        return SparseRows(offsets_of(lengths), *map(torch.from_numpy, (targets, benefits)))


def _gains(loop: _Loop, rows: np.ndarray | None, ends: np.ndarray, levels: Tensor) -> Tensor:
    """The gains that `loop` finds for `rows`, which end at `ends` when laid end to end."""
    chosen, floors = as_indices(rows, len(ends) - 1), as_array(levels)
    gains = np.empty((len(floors), len(chosen)))
    parts = _balanced(ends, task_count(int(ends[-1]) * len(floors)))
    in_parallel(parts, lambda part: loop(chosen[part], floors, gains, part.start))
    return torch.from_numpy(gains)


def _dense_ends(matrix: Tensor, rows: np.ndarray | None) -> np.ndarray:
    return np.arange(len(matrix if rows is None else rows) + 1) * matrix.shape[1]


def _balanced(ends: np.ndarray, parts: int) -> list[slice]:
    """Slices of the rows, with about the same number of entries each."""
    if parts == 1:
        return [slice(0, len(ends) - 1)]
    cuts = np.searchsorted(ends, np.arange(1, parts) * ends[-1] // parts).tolist()
    return [slice(*pair) for pair in pairwise([0, *cuts, len(ends) - 1])]


def _packed_arrays(matrix: PackedRows) -> loops.Packed:
    return matrix.offsets, as_array(matrix.words), as_array(matrix.steps), matrix.code_bits


def _arrays(matrix: SparseRows) -> HostRows:
    targets = as_array(matrix.targets).view(np.uint32)
    return HostRows(matrix.offsets, targets, as_array(matrix.benefits).ravel())
