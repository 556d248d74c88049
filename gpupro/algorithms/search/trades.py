"""Changing a selection's size under constraints, which swaps cannot do.

A trade drops a few members, and then spends what the rules leave on the items that gain most after
the worst attack. So one dear member may give way to several cheap ones, or the other way round.
"""

from dataclasses import replace

import numpy as np

from gpupro.algorithms.bounds.search import BoundSearch
from gpupro.algorithms.run import Run
from gpupro.algorithms.search.attacked import Attacked
from gpupro.algorithms.search.within_rules import refilled
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort

_PATIENCE = 12  # trades in a row that do not pay
_MOST_DROPPED = 3


class TradeSearch:
    """Its attacks are quick ones, so what a selection keeps is only an estimate here."""

    def __init__(self, run: Run, tau: int, seed: int) -> None:
        self.run, self.tau, self.random = run, tau, np.random.default_rng(seed)
        self._fruitless: Attacked | None = None  # the last start, if no trade improved it

    def records(self, start: Attacked, bounds: BoundSearch, effort: Effort) -> list[Attacked]:
        """Each selection that seems to beat `start` and all before it."""
        if start is self._fruitless and not effort.is_timed:
            return []
        run, records, prices = self.run, [start], bounds.prices()
        is_outside = run.is_free.copy()
        is_outside[start.members] = False
        if run.rules.has_room_for(start.members)[is_outside].any():
            records += self._better(start, start.members[:0], run.is_free, prices, effort)
        is_near = run.is_free.copy()
        if bounds.best is not None:  # the bound has then listed the items that matter
            is_near &= np.isin(np.arange(run.f.n), np.concatenate([bounds.items, start.members]))
        misses = 0 if run.rules.budgets else _PATIENCE
        while misses < _PATIENCE and not effort.is_exhausted:
            current = records[-1]
            if not len(movable := current.members[run.is_free[current.members]]):
                break
            count = min(len(movable), int(self.random.integers(_MOST_DROPPED)) + 1)
            dropped = self.random.choice(movable, count, replace=False)
            own_prices = prices if self.random.integers(2) else np.ones(run.f.n)
            better = self._better(current, dropped, is_near, own_prices, effort)
            records, misses = records + better, 0 if better else misses + 1
        self._fruitless = None if records[1:] else start
        return records[1:]

    def _better(
        self,
        current: Attacked,
        dropped: np.ndarray,
        may_enter: np.ndarray,
        prices: np.ndarray,
        effort: Effort,
    ) -> list[Attacked]:
        """The selection after one trade, if it seems to keep more."""
        may_enter, stays = may_enter.copy(), ~np.isin(current.members, dropped)
        may_enter[dropped] = False
        survivors = current.members[stays & ~current.worst.attacks[0]]
        run = replace(self.run, is_free=may_enter)
        members = refilled(run, current.members[stays], survivors, prices)
        effort.spend((100 + len(survivors)) * costs.CALL + costs.FETCHED_ENTRY * 5 * run.f.n)
        if members is None:
            return []
        hints = np.array([np.isin(members, current.members[a]) for a in current.worst.attacks[:4]])
        trial = Attacked.greedily(run, members, self.tau)
        if trial.worst.value > current.worst.value:
            trial = trial.further(effort.part(1, most=0), hints=hints)
        return [trial] if trial.worst.value > current.worst.value else []
