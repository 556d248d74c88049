"""The rows of the few items that a search works on, brought to the host."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpupro.objectives.contract.oracle import BenefitMatrix
from gpupro.ops.cpu.loops import sparse_raise
from gpupro.ops.rows import HostRows
from gpupro.runtime import costs
from gpupro.runtime.compiling import compiled_in_place
from gpupro.runtime.devices import require_memory
from gpupro.runtime.effort import Effort

_BYTES_PER_ENTRY = 48  # by row, by column, and while they are joined
_MOST_ENTRIES = 12_000_000  # a search on more would hardly move


@dataclass(frozen=True)
class WorkingSet:
    """Row r is the item `items[r]`, and holds by how much its benefits exceed `floor`.

    Only the targets with such an entry are kept: column c of `rows` is the target `targets[c]`.
    """

    items: np.ndarray
    rows: HostRows
    targets: np.ndarray
    floor: np.ndarray  # [all targets]

    @classmethod
    def of(
        cls,
        matrix: BenefitMatrix[Any],
        items: np.ndarray,
        needed: int,
        floor: np.ndarray,
        effort: Effort,
    ) -> Self:
        """The first `needed` of `items`, and as many of the others as memory and time allow."""
        parts, entries, count = [], 0, 0
        for part in matrix.parts(items):
            if count >= needed and effort.is_late:
                break
            parts.append(matrix.rows(items[part], floor))
            entries, count = entries + len(parts[-1].targets), part.stop
            if count >= needed and entries > min(
                _MOST_ENTRIES, matrix.host_memory // _BYTES_PER_ENTRY
            ):
                break
        offsets, targets, benefits = HostRows.stack(parts)
        job = f"a search among the rows of {needed:,} items"
        require_memory(_BYTES_PER_ENTRY * offsets[needed], matrix.host_memory, job, "lower k")
        most = min(_MOST_ENTRIES, matrix.host_memory // _BYTES_PER_ENTRY)
        count = max(needed, int(offsets.searchsorted(most, "right")) - 1)
        rows = HostRows(offsets[: count + 1], targets[: offsets[count]], benefits[: offsets[count]])
        effort.spend(5 * costs.CALL + costs.FETCHED_ENTRY * len(rows.targets))
        return cls(items[:count], rows, _compact(rows, needed, floor), floor)

    def highest_benefits(self) -> np.ndarray:
        every, state = np.arange(len(self.items)), np.zeros((1, len(self.targets)))
        sparse_raise(*self.rows, every, 0 * every, state)
        return state[0]


def _compact(rows: HostRows, first: int, floor: np.ndarray) -> np.ndarray:
    """Subtract the floor and number the targets in use from 0, in place. Returns those targets.

    They are sorted by how many of the `first` rows have them. Loops over a target's members then
    repeat their lengths, which the processor predicts far better.
    """
    counts = np.zeros(len(floor), np.uint8)
    _count(rows.targets, rows.offsets[first], counts)
    used = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
    numbers = np.zeros(len(floor), np.uint32)
    numbers[used] = np.arange(len(used))
    _renumber(rows, numbers, floor)
    return used


@compiled_in_place
def _count(targets: np.ndarray, counted: int, counts: np.ndarray) -> None:
    """0 for a target not in use; else 1 more than its entries among the first `counted`."""
    for entry in range(len(targets)):
        counts[targets[entry]] = min(max(counts[targets[entry]], 1) + (entry < counted), 255)


@compiled_in_place
def _renumber(rows: HostRows, numbers: np.ndarray, floor: np.ndarray) -> None:
    for entry in range(len(rows.targets)):
        rows.benefits[entry] -= floor[rows.targets[entry]]
        rows.targets[entry] = numbers[rows.targets[entry]]
