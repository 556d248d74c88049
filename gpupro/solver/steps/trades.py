"""Changing a selection's size under constraints, which swaps cannot do.

A trade drops a few members, and then spends what the rules leave on the items that gain most after
the worst attack. So one dear member may give way to several cheap ones, or the other way round.
"""

from dataclasses import replace

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.greedy.within_rules import refilled
from gpupro.solver.problem import Problem

_PATIENCE = 12  # trades in a row that do not pay
_MOST_DROPPED = 3


class TradeSearch:
    """Its attacks are quick ones, so what a selection keeps is only an estimate here."""

    def __init__(self, problem: Problem, tau: int, seed: int) -> None:
        self.problem, self.tau, self.random = problem, tau, np.random.default_rng(seed)
        self._fruitless: Attacked | None = None  # the last start, if no trade improved it

    def records(self, start: Attacked, bounds: BoundSearch, effort: Effort) -> list[Attacked]:
        """Each selection that seems to beat `start` and all before it."""
        if start is self._fruitless and not effort.is_timed:
            return []
        problem, records, prices = self.problem, [start], bounds.prices()
        is_outside = problem.is_free.copy()
        is_outside[start.members] = False
        if problem.rules.has_room_for(start.members)[is_outside].any():
            records += self._better(start, start.members[:0], problem.is_free, prices, effort)
        is_near = problem.is_free.copy()
        if bounds.best is not None:  # the bound has then listed the items that matter
            is_near &= np.isin(
                np.arange(problem.f.n), np.concatenate([bounds.items, start.members])
            )
        misses = 0 if problem.rules.budgets else _PATIENCE
        while misses < _PATIENCE and not effort.is_exhausted:
            current = records[-1]
            if not len(movable := current.members[problem.is_free[current.members]]):
                break
            count = min(len(movable), int(self.random.integers(_MOST_DROPPED)) + 1)
            dropped = self.random.choice(movable, count, replace=False)
            own_prices = prices if self.random.integers(2) else np.ones(problem.f.n)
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
        problem = replace(self.problem, is_free=may_enter)
        members = refilled(problem, current.members[stays], survivors, prices)
        effort.spend((100 + len(survivors)) * costs.CALL + costs.FETCHED_ENTRY * 5 * problem.f.n)
        if members is None:
            return []
        hints = np.array([np.isin(members, current.members[a]) for a in current.worst.attacks[:4]])
        trial = Attacked.greedily(problem, members, self.tau)
        if trial.worst.value > current.worst.value:
            trial = trial.further(effort.part(1, most=0), hints=hints)
        return [trial] if trial.worst.value > current.worst.value else []
