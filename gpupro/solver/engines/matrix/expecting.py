"""A greedy that expects failures: it maximizes the mean value if every pick may fail by chance.

That gives each target as many backups as its worth deserves, which is a good start at a large tau.
"""

from typing import Any, NamedTuple

import numpy as np

from gpupro.constraints.ledger import Ledger
from gpupro.ops.cpu.order import heap_of, sift_down
from gpupro.ops.rows import HostRows
from gpupro.runtime import costs
from gpupro.runtime.compiling import compiled, compiled_in_place, compiled_sums, span
from gpupro.runtime.effort import Effort
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.greedy.within_rules import add_admitted
from gpupro.solver.problem import Problem
from gpupro.solver.settings import StartSettings


def greedy_expecting(
    problem: Problem,
    working: WorkingSet,
    sure_to_fail: np.ndarray,
    chance: float,
    item_costs: np.ndarray,
    effort: Effort,
) -> np.ndarray | None:
    """A selection from `working`, or None if the time runs out.

    Its first rows are the included items. The items `sure_to_fail` are picked next. Every other
    pick fails with `chance`. Under constraints, gains count per `item_costs` [all items].
    """
    expected = _Expected(working, chance, problem.settings.starts, effort)
    first = np.concatenate([problem.include, sure_to_fail])
    bounds = np.where(np.isin(working.items, first), -np.inf, np.inf)
    for row in range(len(problem.include)):
        expected.add(row)
    if not problem.rules.is_size_only:
        ledger = Ledger(problem.rules, problem.include, problem.reserve)
        for item in sure_to_fail:
            ledger.add(item)
        add_admitted(expected, bounds, item_costs[working.items], ledger)
        return np.array(ledger.picks)
    picks = np.empty(problem.k - len(first), dtype=np.int64)
    count = 0
    while count < len(picks):
        if effort.is_late:
            return None
        count += expected.pick(bounds, picks[count:])
    return np.concatenate([first, working.items[picks]])


class _Members(NamedTuple):
    """The mean benefit of a target is the sum over j of `weights[j]` times its j best benefits."""

    weights: np.ndarray  # [depths]
    best: np.ndarray  # [targets, depths], from the highest
    excess: np.ndarray  # [depths]: room for one row's sums


class _Expected:
    """The mean value of a growing set of rows."""

    def __init__(
        self, working: WorkingSet, chance: float, settings: StartSettings, effort: Effort
    ) -> None:
        self.items, self.rows, self.effort = working.items, working.rows, effort
        all_fail = np.cumprod(np.r_[1.0, np.full(settings.deepest - 1, chance)])
        weights = -np.diff(all_fail[all_fail >= settings.negligible_chance], append=0)
        best = np.zeros((len(working.targets), len(weights)))
        self._members = _Members(weights, best, np.empty(len(weights)))
        self._entry_cost = costs.SCANNED_ENTRY * (
            costs.EXPECTED_ENTRY + len(weights) / costs.DEPTHS_AT_ONCE
        )

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        gains = np.empty(len(places))
        entries = _gains(self.rows, self._members, places, gains)
        self.effort.spend(costs.EXPECTED_GAINS + self._entry_cost * entries)
        return gains

    def add(self, place: int) -> None:
        _add(self.rows, place, self._members.best)

    def pick(self, bounds: np.ndarray, picks: np.ndarray) -> int:
        """Fill the start of `picks` greedily, for a short while. Returns how many it made."""
        most_entries = costs.LONGEST_CALL / self._entry_cost
        made, entries = _pick(self.rows, self._members, bounds, picks, most_entries)
        self.effort.spend(costs.CALL + self._entry_cost * entries)
        return made


@compiled
def _pick(
    rows: HostRows, members: _Members, bounds: np.ndarray, picks: np.ndarray, most_entries: float
) -> tuple[int, int]:
    """Lazy greedy picks. Returns how many it made, and the entries that it read."""
    keys, places, size = heap_of(bounds)
    count, entries, fresh = 0, 0, -1
    while count < len(picks) and (entries < most_entries or count == 0):
        row: Any = np.int64(places[0])
        if row == fresh:
            _add(rows, row, members.best)
            picks[count], bounds[row] = row, -np.inf
            count, size = count + 1, size - 1
            keys[0], places[0] = keys[size], places[size]
        else:
            keys[0] = bounds[row] = _gain(rows, members, row)
            fresh = row
            entries += rows.offsets[row + 1] - rows.offsets[row] + costs.EXPECTED_ROW
        sift_down(keys, places, size, np.int64(0))
    return count, entries


@compiled_in_place
def _gains(rows: HostRows, members: _Members, places: np.ndarray, gains: np.ndarray) -> int:
    """Returns the entries that it read."""
    entries = 0
    for number in range(len(places)):
        gains[number] = _gain(rows, members, places[number])
        entries += rows.offsets[places[number] + 1] - rows.offsets[places[number]]
    return entries


@compiled_in_place
def _gain(rows: HostRows, members: _Members, row: int) -> float:
    _sum_excess(rows, row, members.best, members.excess)
    gain = 0.0
    for depth in range(len(members.weights)):
        gain += members.weights[depth] * members.excess[depth]
    return gain


@compiled_sums
def _sum_excess(rows: HostRows, row: int, best: np.ndarray, excess: np.ndarray) -> None:
    for depth in range(len(excess)):
        excess[depth] = 0.0
    for entry in span(rows.offsets, row):
        benefit, ranked = rows.benefits[entry], best[rows.targets[entry]]
        for depth in range(len(excess)):
            excess[depth] += max(benefit - ranked[depth], 0.0)


@compiled_in_place
def _add(rows: HostRows, row: int, best: np.ndarray) -> None:
    for entry in span(rows.offsets, row):
        benefit, ranked = rows.benefits[entry], best[rows.targets[entry]]
        for depth in range(len(ranked)):
            ranked[depth], benefit = max(ranked[depth], benefit), min(ranked[depth], benefit)
