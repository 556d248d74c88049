"""The operators for the CPU: they split the rows among threads, and call the compiled loops."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from gpupro.core.threads import even_slices, in_parallel, task_count
from gpupro.ops.cpu import loops
from gpupro.ops.cpu.screens import HostRounding, HostScreens
from gpupro.ops.cpu.sets import HostSetOperators
from gpupro.ops.reference import Operators
from gpupro.ops.rows import SparseRows, offsets_of
from gpupro.ops.screens import PackedRows

Kept = tuple[np.ndarray, np.ndarray, np.ndarray]  # offsets, targets and benefits, to be filled


class NumbaOperators(HostScreens, HostRounding, HostSetOperators, Operators):
    name = "Numba"

    def sparse_gains(self, matrix: SparseRows, rows: np.ndarray | None, levels: Tensor) -> Tensor:
        chosen, arrays, floors = _listed(rows, len(matrix)), _arrays(matrix), _array(levels)
        gains = np.empty((len(levels), len(chosen)))
        ends = matrix.offsets if rows is None else offsets_of(matrix.lengths(rows))
        in_parallel(
            _balanced(ends, task_count(int(ends[-1]) * len(levels))),
            lambda part: loops.sparse_gains(*arrays, chosen[part], floors, gains, part.start),
        )
        return torch.from_numpy(gains)

    def dense_gains(self, matrix: Tensor, rows: np.ndarray | None, levels: Tensor) -> Tensor:
        chosen, benefits, floors = _listed(rows, len(matrix)), _array(matrix), _array(levels)
        gains = np.empty((len(levels), len(chosen)))
        in_parallel(
            even_slices(len(chosen), task_count(len(chosen) * floors.size)),
            lambda part: loops.dense_gains(benefits, chosen[part], floors, gains, part.start),
        )
        return torch.from_numpy(gains)

    def uncovered_counts(self, matrix: SparseRows, members: np.ndarray, width: int) -> np.ndarray:
        """How many of each row's targets no member of each set has: float64 [sets, rows].

        That is `sparse_gains` where every benefit is 1, without any floors.
        """
        (offsets, targets, _), sets = _arrays(matrix), len(members)
        counts = np.empty((sets, len(matrix)))
        parts = _balanced(offsets, task_count(int(offsets[-1])))

        def count(first: int) -> None:
            """For up to 64 sets, each of which has one bit of a word for each target."""
            word = np.uint8 if sets == 1 else np.uint64
            is_member = members[first : first + 64] >= 0
            masks = np.left_shift(word(1), is_member.nonzero()[0].astype(word))
            uncovered = np.full(width, 1 if sets == 1 else 2**64 - 1, dtype=word)
            loops.cover(offsets, targets, members[first : first + 64][is_member], masks, uncovered)

            def fill(part: slice) -> None:
                own, out = offsets[part.start : part.stop + 1], counts[first : first + 64]
                if sets == 1:
                    loops.count_for_one_set(own, targets, uncovered, out[0, part])
                else:
                    loops.count_for_64_sets(own, targets, uncovered, out, part.start)

            in_parallel(parts, fill)

        for first in range(0, sets, 64):
            count(first)
        return counts

    def swap_tables(
        self, matrix: SparseRows, best: Tensor, second: Tensor, owners: Tensor, places: int
    ) -> Tensor:
        tables, arrays = np.zeros((len(best), 1 + places, len(matrix))), _arrays(matrix)
        by_attack = zip(_array(best), _array(second), _array(owners), tables, strict=True)
        in_parallel(list(by_attack), lambda attack: loops.swap_table(*arrays, *attack))
        return torch.from_numpy(tables)

    def sparse_above(self, matrix: SparseRows, rows: np.ndarray, floor: Tensor) -> SparseRows:
        chosen, arrays, floors = _listed(rows), _arrays(matrix), _array(floor)
        return self._kept(
            offsets_of(matrix.lengths(rows)),
            arrays[2].dtype,
            lambda part, kept: loops.sparse_above(*arrays, chosen[part], floors, kept),
        )

    def dense_above(self, matrix: Tensor, rows: np.ndarray | None, floor: Tensor) -> SparseRows:
        chosen, benefits, floors = _listed(rows, len(matrix)), _array(matrix), _array(floor)
        return self._kept(
            np.arange(len(chosen) + 1) * len(floors),
            benefits.dtype,
            lambda part, kept: loops.dense_above(benefits, chosen[part], floors, kept),
        )

    def pack(self, rows: SparseRows, words: Tensor, steps: Tensor, code_bits: int) -> None:
        loops.pack(*_arrays(rows), code_bits, words.numpy(), steps.numpy())

    def unpacked(self, matrix: PackedRows, rows: np.ndarray) -> SparseRows:
        offsets = offsets_of(matrix.offsets[rows + 1] - matrix.offsets[rows])
        targets, benefits = np.empty(offsets[-1], np.int32), np.empty(offsets[-1])
        loops.unpack(*_packed_arrays(matrix), _listed(rows), targets, benefits)
        return SparseRows(offsets, torch.from_numpy(targets), torch.from_numpy(benefits))

    def packed_gains(self, matrix: PackedRows, rows: np.ndarray, levels: Tensor) -> Tensor:
        chosen, arrays, floors = _listed(rows), _packed_arrays(matrix), _array(levels)
        gains = np.empty((len(levels), len(chosen)))
        ends = offsets_of(matrix.offsets[chosen + 1] - matrix.offsets[chosen])
        in_parallel(
            _balanced(ends, task_count(int(ends[-1]) * len(levels))),
            lambda part: loops.packed_gains(*arrays, chosen[part], floors, gains, part.start),
        )
        return torch.from_numpy(gains)

    def stepped_gains(
        self, codes: Tensor, steps: Tensor, rows: np.ndarray, levels: Tensor
    ) -> Tensor:
        chosen, matrix, floors = _listed(rows), (_array(codes), _array(steps)), _array(levels)
        gains = np.empty((len(levels), len(chosen)))
        in_parallel(
            even_slices(len(chosen), task_count(len(chosen) * floors.size)),
            lambda part: loops.stepped_gains(*matrix, chosen[part], floors, gains, part.start),
        )
        return torch.from_numpy(gains)

    def _kept(
        self, ends: np.ndarray, dtype: np.dtype, keep: Callable[[slice, Kept], None]
    ) -> SparseRows:
        """The entries that `keep` writes, for rows that have at most `ends` of them."""

        def fill(part: slice) -> Kept:
            room = ends[part.stop] - ends[part.start]
            offsets = np.zeros(part.stop - part.start + 1, dtype=np.int64)
            targets, benefits = np.empty(room, dtype=np.int32), np.empty(room, dtype=dtype)
            keep(part, (offsets, targets, benefits))
            return np.diff(offsets), targets[: offsets[-1]].copy(), benefits[: offsets[-1]].copy()

        tasks = max(task_count(int(ends[-1])), int(ends[-1]) // self.tile)
        parts = zip(*in_parallel(_balanced(ends, tasks), fill), strict=True)
        lengths, targets, benefits = map(np.concatenate, parts)
        return SparseRows(
            offsets_of(lengths), torch.from_numpy(targets), torch.from_numpy(benefits)
        )


def _balanced(ends: np.ndarray, parts: int) -> list[slice]:
    """Slices of the rows, with about the same number of entries each."""
    if parts == 1:
        return [slice(0, len(ends) - 1)]
    cuts = np.searchsorted(ends, np.arange(1, parts) * ends[-1] // parts).tolist()
    return [slice(*pair) for pair in pairwise([0, *cuts, len(ends) - 1])]


def _listed(rows: np.ndarray | None, count: int = 0) -> np.ndarray:
    """Always the same kind of array, because Numba compiles again for every other kind."""
    return np.arange(count) if rows is None else np.ascontiguousarray(rows, dtype=np.int64)


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.contiguous().numpy()


def _packed_arrays(matrix: PackedRows) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    return matrix.offsets, _array(matrix.words), _array(matrix.steps), matrix.code_bits


def _arrays(matrix: SparseRows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return matrix.offsets, _array(matrix.targets).view(np.uint32), _array(matrix.benefits).ravel()
