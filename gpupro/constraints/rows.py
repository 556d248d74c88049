"""The rules as a sparse table, and the compiled loops that check a selection against it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from gpupro.runtime.compiling import compiled, compiled_in_place, span


class Rows(NamedTuple):
    """A sparse table of amounts for compiled loops, by row or by item, with the rows' limits."""

    offsets: np.ndarray
    indices: np.ndarray
    amounts: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, table: scipy.sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> "Rows":
        return cls(
            table.indptr.astype(np.int64), table.indices.astype(np.int64), table.data, lower, upper
        )

    def without_entries(self, row: int) -> "Rows":
        entries = slice(self.offsets[row], self.offsets[row + 1])
        offsets = self.offsets.copy()
        offsets[row + 1 :] -= entries.stop - entries.start
        indices = np.delete(self.indices, entries)
        amounts = np.delete(self.amounts, entries)
        return Rows(offsets, indices, amounts, self.lower, self.upper)


@compiled
def summed_amounts(by_item: Rows, items: np.ndarray) -> np.ndarray:
    """[rows]: what `items` use of each."""
    used = np.zeros(len(by_item.lower))
    for item in items:
        for entry in span(by_item.offsets, item):
            used[by_item.indices[entry]] += by_item.amounts[entry]
    return used


@compiled
def fit_in(by_item: Rows, room: np.ndarray) -> np.ndarray:
    """[items]: whether each, by itself, fits in the `room` of every row."""
    fits = np.ones(len(by_item.offsets) - 1, np.bool_)
    for item in range(len(fits)):
        for entry in span(by_item.offsets, item):
            fits[item] &= by_item.amounts[entry] <= room[by_item.indices[entry]]
    return fits


@compiled_in_place
def keep_quotas(
    by_item: Rows,
    counts: np.ndarray,
    members: np.ndarray,
    candidates: np.ndarray,
    is_allowed: np.ndarray,
) -> None:
    """Unmark the swaps that break a quota. The members have `counts` of each."""
    offsets, quotas, _, lower, upper = by_item
    for place in range(len(members)):
        short = 0  # quotas that fall under their lower limits without the member
        for entry in span(offsets, members[place]):
            quota = quotas[entry]
            counts[quota] -= 1
            if counts[quota] < lower[quota]:
                short += 1
        for number in range(len(candidates)):
            restored = 0
            for entry in span(offsets, candidates[number]):
                quota = quotas[entry]
                is_allowed[place, number] &= counts[quota] < upper[quota]
                if counts[quota] < lower[quota]:
                    restored += 1
            is_allowed[place, number] &= restored == short
        for entry in span(offsets, members[place]):
            counts[quotas[entry]] += 1
