"""A greedy that expects failures: it maximizes the mean value if every pick may fail by chance.

That gives each target as many backups as its worth deserves, which is a good start at a large tau.
"""

from typing import Any

import numpy as np

from gpupro.algorithms.run import Run
from gpupro.algorithms.search.with_matrix.working_set import WorkingSet
from gpupro.algorithms.search.within_rules import add_admitted
from gpupro.constraints.ledger import Ledger
from gpupro.ops.cpu.order import heap_of, sift_down
from gpupro.ops.rows import HostRows
from gpupro.runtime import costs
from gpupro.runtime.compiling import compiled, compiled_in_place, span
from gpupro.runtime.effort import Effort

_NEGLIGIBLE = 0.002  # a member is forgotten once the chance that all better ones fail is lower
_DEEPEST = 32


def greedy_expecting(
    run: Run, working: WorkingSet, doomed: int, chance: float, prices: np.ndarray, effort: Effort
) -> np.ndarray | None:
    """A selection from `working`, or None if the time runs out.

    Its first rows are the included items, and then `doomed` ones, which are taken to fail for sure.
    Every other pick fails with `chance`. Under constraints, gains count per `prices` [all items].
    """
    expected, first = _Expected(working, chance, effort), len(run.include) + doomed
    bounds = np.where(np.arange(len(working.items)) < first, -np.inf, np.inf)
    for row in range(len(run.include)):
        expected.add(row)
    if not run.rules.is_size_only:
        ledger = Ledger(run.rules, run.include, run.reserve)
        for item in working.items[len(run.include) : first]:
            ledger.add(item)
        add_admitted(expected, bounds, prices[working.items], ledger)
        return np.array(ledger.picks)
    picks, count = np.empty(run.k - first, dtype=np.int64), 0
    while count < len(picks):
        if effort.is_late:
            return None
        count += expected.pick(bounds, picks[count:])
    return working.items[np.concatenate([np.arange(first), picks])]


class _Expected:
    """The mean value of a growing set of rows."""

    def __init__(self, working: WorkingSet, chance: float, effort: Effort) -> None:
        self.items, self.rows, self.effort = working.items, working.rows, effort
        all_fail = np.cumprod(np.r_[1.0, np.full(_DEEPEST - 1, chance)])
        self.all_fail = all_fail[all_fail >= _NEGLIGIBLE]
        self.best = np.zeros((len(working.targets), len(self.all_fail) + 1))  # from the highest

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        gains, visits = _gains(self.rows, self.all_fail, self.best, places)
        self.effort.spend(costs.CALL / 2 + costs.SCANNED_ENTRY * visits)
        return gains

    def add(self, place: int) -> None:
        _add(self.rows, place, self.best)

    def pick(self, bounds: np.ndarray, picks: np.ndarray) -> int:
        """Fill the start of `picks` greedily, for a short while. Returns how many it made."""
        most_visits = costs.LONGEST_CALL / costs.SCANNED_ENTRY
        made, visits = _pick(self.rows, self.all_fail, self.best, bounds, picks, most_visits)
        self.effort.spend(costs.CALL + costs.SCANNED_ENTRY * visits)
        return made


@compiled_in_place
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
            gain, visited = _gain(rows, all_fail, best, row)
            keys[0] = bounds[row] = gain
            fresh, visits = row, visits + visited + 30
        sift_down(keys, places, size, np.int64(0))
    return count, visits


@compiled
def _gains(
    rows: HostRows, all_fail: np.ndarray, best: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, int]:
    gains, visits = np.empty(len(places)), 0
    for number in range(len(places)):
        gains[number], visited = _gain(rows, all_fail, best, places[number])
        visits += visited
    return gains, visits


@compiled_in_place
def _gain(rows: HostRows, all_fail: np.ndarray, best: np.ndarray, row: int) -> tuple[float, int]:
    gain, visits = 0.0, 0
    for entry in span(rows.offsets, row):
        # The part of a benefit that j members also give counts only if those j all fail.
        target, benefit = rows.targets[entry], rows.benefits[entry]
        for depth in range(len(all_fail)):
            below = best[target, depth]
            gain += all_fail[depth] * max(benefit - below, 0.0)
            benefit, visits = min(benefit, below), visits + 1
            if benefit == 0:
                break
    return gain, visits


@compiled_in_place
def _add(rows: HostRows, row: int, best: np.ndarray) -> None:
    for entry in span(rows.offsets, row):
        target, benefit = rows.targets[entry], rows.benefits[entry]
        for depth in range(best.shape[1]):
            best[target, depth], benefit = (
                max(best[target, depth], benefit),
                min(best[target, depth], benefit),
            )
