"""Loops over each target's few best benefits, which `best[target]` has from the highest down."""

import numpy as np

from gpupro.ops.rows import HostRows
from gpupro.runtime.compiling import compiled, compiled_in_place, compiled_sums, span


@compiled_in_place
def insert_row(rows: HostRows, row: int, best: np.ndarray) -> None:
    for entry in span(rows.offsets, row):
        benefit, ranked = rows.benefits[entry], best[rows.targets[entry]]
        for rank in range(len(ranked)):
            ranked[rank], benefit = max(ranked[rank], benefit), min(ranked[rank], benefit)


@compiled
def ranked_gains(
    rows: HostRows, places: np.ndarray, best: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """For each row, the sum over the first ranks of a weight times the row's gain at that rank."""
    gains, by_rank = np.zeros(len(places)), np.empty(len(weights))
    for number in range(len(places)):
        _gains_by_rank(rows, places[number], best, by_rank)
        for rank in range(len(weights)):
            gains[number] += weights[rank] * by_rank[rank]
    return gains


@compiled_sums
def _gains_by_rank(rows: HostRows, row: int, best: np.ndarray, gains: np.ndarray) -> None:
    for rank in range(len(gains)):
        gains[rank] = 0.0
    for entry in span(rows.offsets, row):
        benefit, ranked = rows.benefits[entry], best[rows.targets[entry]]
        for rank in range(len(gains)):
            gains[rank] += max(benefit - ranked[rank], 0.0)
