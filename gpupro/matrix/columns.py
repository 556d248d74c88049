"""The columns of a 0/1 matrix on the host, from which one small set's gains come fastest."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from gpupro.ops.rows import HostRows
from gpupro.runtime.compiling import compiled_in_place, span

_MOST_READ = 0.3  # of all entries; past that, one pass over the rows is faster


class Columns(NamedTuple):
    """Target t is in the rows `items[offsets[t]]` to `items[offsets[t + 1] - 1]`."""

    offsets: np.ndarray
    items: np.ndarray
    lengths: np.ndarray  # [items], float64: of the rows

    @classmethod
    def of(cls, rows: HostRows, width: int) -> "Columns":
        arrays = np.ones(len(rows.targets), dtype=bool), rows.targets.view(np.int32), rows.offsets
        by_target = scipy.sparse.csr_matrix(arrays, (len(rows.offsets) - 1, width)).tocsc()
        items = by_target.indices.astype(np.uint32)
        return cls(by_target.indptr.astype(np.int64), items, np.diff(rows.offsets).astype(float))

    def uncovered_counts(self, rows: HostRows, chosen: np.ndarray) -> np.ndarray | None:
        """How many of each row's targets no row of `chosen` has. None if those have too many."""
        is_covered, covered = np.zeros(len(self.offsets) - 1, bool), np.empty_like(self.offsets)
        count, entries = _list_covered(rows, chosen, self.offsets, is_covered, covered)
        if entries > _MOST_READ * len(self.items):
            return None
        counts = self.lengths.copy()
        _subtract(self, covered[:count], counts)
        return counts


@compiled_in_place
def _list_covered(
    rows: HostRows,
    chosen: np.ndarray,
    column_offsets: np.ndarray,
    is_covered: np.ndarray,
    covered: np.ndarray,
) -> tuple[int, int]:
    """Returns how many targets it listed in `covered`, and the entries in their columns."""
    count, entries = 0, 0
    for row in chosen:
        for entry in span(rows.offsets, row):
            target = rows.targets[entry]
            if not is_covered[target]:
                is_covered[target], covered[count], count = True, target, count + 1
                entries += column_offsets[target + 1] - column_offsets[target]
    return count, entries


@compiled_in_place
def _subtract(columns: Columns, targets: np.ndarray, counts: np.ndarray) -> None:
    for target in targets:
        for entry in span(columns.offsets, target):
            counts[columns.items[entry]] -= 1
