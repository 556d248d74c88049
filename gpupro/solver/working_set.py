"""The rows of the few items that a search works on, brought to the host."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gpupro.core import costs
from gpupro.core.compiling import compiled_in_place, span
from gpupro.core.devices import require_memory
from gpupro.core.effort import Effort
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.ops.rows import HostRows

# A local search leaves out the benefits that rank this far below the least that an attack leaves a
# target. So many of its members may then leave before values are overstated.
SPARE_DEPTH = 3
# On more entries than this, a search would hardly move.
_MOST_ENTRIES = 12_000_000

_BYTES_PER_ENTRY = 48  # by row, by column, and while they are joined
_HIGHEST_COUNT = 255  # that a byte holds

Sources = Iterable[tuple[BenefitMatrix, np.ndarray]]  # matrices, each with its floor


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
        matrix: BenefitMatrix,
        items: np.ndarray,
        needed: int,
        floor: np.ndarray,
        effort: Effort,
    ) -> "WorkingSet":
        """The first `needed` of `items`, and as many of the others as memory and time allow."""
        affordable = matrix.host_memory // _BYTES_PER_ENTRY
        most_entries = min(_MOST_ENTRIES, affordable)
        parts = []
        entries = 0
        for part in matrix.parts(items):
            if part.start >= max(1, needed) and (entries > most_entries or effort.is_late):
                break
            parts.append(matrix.rows(items[part], floor))
            entries += len(parts[-1].targets)
        rows = HostRows.stack(parts)
        job = f"a search among the rows of {needed:,} items"
        require_memory(_BYTES_PER_ENTRY * rows.offsets[needed], matrix.host_memory, job, "lower k")
        fitting = int(rows.offsets.searchsorted(most_entries, "right")) - 1
        count = max(needed, fitting)
        rows = rows.part(slice(0, count))
        effort.spend(costs.FETCHED_ROWS + costs.FETCHED_ENTRY * len(rows.targets))
        return cls(items[:count], rows, _compact(rows, needed, floor), floor)

    def highest_benefits(self) -> np.ndarray:
        highest, entries = np.zeros(len(self.targets)), slice(self.rows.offsets[-1])
        np.maximum.at(highest, self.rows.targets[entries], self.rows.benefits[entries])
        return highest


def working_sets(
    sources: Sources, items: np.ndarray, needed: int, effort: Effort
) -> list[WorkingSet]:
    """On the same items."""
    each = []
    for matrix, floor in sources:
        each.append(WorkingSet.of(matrix, items, needed, floor, effort))
        items = each[-1].items
    return [replace(one, items=items, rows=one.rows.part(slice(0, len(items)))) for one in each]


def _compact(rows: HostRows, first: int, floor: np.ndarray) -> np.ndarray:
    """Subtract the floor and number the targets in use from 0, in place. Returns those targets.

    They are sorted by which of the `first` rows serves them best, so that a row's targets lie near
    each other in memory. Ties go by how many of those rows have them. Loops over a target's members
    then repeat their lengths, which the processor predicts far better.
    """
    counts, owners = np.zeros(len(floor), np.uint8), np.zeros(len(floor), np.uint16)
    _survey(rows, first, counts, owners, np.zeros(len(floor)))
    used = np.flatnonzero(counts)
    used = used[np.lexsort((counts[used], owners[used]))]
    numbers = np.zeros(len(floor), np.uint32)
    numbers[used] = np.arange(len(used))
    _renumber(rows, numbers, floor)
    return used


@compiled_in_place
def _survey(
    rows: HostRows, first: int, counts: np.ndarray, owners: np.ndarray, best: np.ndarray
) -> None:
    """A count is 0 for a target not in use, and else 1 more than its entries in the `first` rows.

    An owner is the one of those rows with the `best` benefit. Both only decide an order, so it does
    no harm that they may not fit their types.
    """
    for target in rows.targets:
        counts[target] = 1
    for row in range(first):
        for entry in span(rows.offsets, row):
            target, benefit = rows.targets[entry], rows.benefits[entry]
            counts[target] = min(counts[target] + 1, _HIGHEST_COUNT)
            owners[target] = row if benefit > best[target] else owners[target]
            best[target] = max(best[target], benefit)


@compiled_in_place
def _renumber(rows: HostRows, numbers: np.ndarray, floor: np.ndarray) -> None:
    for entry in range(len(rows.targets)):
        rows.benefits[entry] -= floor[rows.targets[entry]]
        rows.targets[entry] = numbers[rows.targets[entry]]
