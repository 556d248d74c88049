"""A greedy that expects failures: it maximizes the mean value if every pick may fail by chance.

That gives each target as many backups as its worth deserves, which is a good start at a large tau.
"""

from typing import Any

import numpy as np

from gpupro.algorithms.search.with_matrix.working_set import WorkingSet
from gpupro.ops.cpu.order import heap_of, sift_down
from gpupro.ops.rows import HostRows
from gpupro.runtime import costs
from gpupro.runtime.compiling import compiled, span
from gpupro.runtime.effort import Effort

_NEGLIGIBLE = 0.002  # a member is forgotten once the chance that all better ones fail is lower
_DEEPEST = 32


def greedy_expecting(
    working: WorkingSet,
    k: int,
    start: np.ndarray,
    doomed: np.ndarray,
    chance: float,
    effort: Effort,
) -> np.ndarray | None:
    """k items of `working`, or None if the time runs out.

    They include the rows `start`, and the rows `doomed`, which are taken to fail for sure. Every
    other pick fails with `chance`.
    """
    all_fail = np.cumprod(np.r_[1.0, np.full(_DEEPEST - 1, chance)])
    all_fail = all_fail[all_fail >= _NEGLIGIBLE]
    best = np.zeros((len(working.targets), len(all_fail) + 1))  # each target's, from the highest
    bounds = np.full(len(working.items), np.inf)
    bounds[start] = bounds[doomed] = -np.inf
    for row in start:
        _add(working.rows, row, best)
    picks, count = np.empty(k - len(start) - len(doomed), dtype=np.int64), 0
    while count < len(picks):
        if effort.is_late:
            return None
        most_visits = costs.LONGEST_CALL / costs.SCANNED_ENTRY
        made, visits = _pick(working.rows, all_fail, best, bounds, picks[count:], most_visits)
        effort.spend(costs.CALL + costs.SCANNED_ENTRY * visits)
        count += made
    return working.items[np.concatenate([start, doomed, picks])]


@compiled
def _pick(
    rows: HostRows,
    all_fail: np.ndarray,
    best: np.ndarray,
    bounds: np.ndarray,
    picks: np.ndarray,
    most_visits: float,
) -> tuple[int, int]:
    """Lazy greedy picks. Returns how many it made, and the entries that it visited."""
    keys, places, size = heap_of(bounds)
    count, visits, fresh = 0, 0, -1
    while count < len(picks) and (visits < most_visits or count == 0):
        row: Any = np.int64(places[0])
        if row == fresh:
            _add(rows, row, best)
            picks[count], bounds[row] = row, -np.inf
            count, size = count + 1, size - 1
            keys[0], places[0] = keys[size], places[size]
        else:
            gain = 0.0
            for entry in span(rows.offsets, row):
                # The part of a benefit that j members also give counts only if those j all fail.
                target, benefit = rows.targets[entry], rows.benefits[entry]
                for depth in range(len(all_fail)):
                    below = best[target, depth]
                    gain += all_fail[depth] * max(benefit - below, 0.0)
                    benefit, visits = min(benefit, below), visits + 1
                    if benefit == 0:
                        break
            keys[0] = bounds[row] = gain
            fresh, visits = row, visits + 30
        sift_down(keys, places, size, np.int64(0))
    return count, visits


@compiled
def _add(rows: HostRows, row: int, best: np.ndarray) -> None:
    for entry in span(rows.offsets, row):
        target, benefit = rows.targets[entry], rows.benefits[entry]
        for depth in range(best.shape[1]):
            best[target, depth], benefit = (
                max(best[target, depth], benefit),
                min(best[target, depth], benefit),
            )
