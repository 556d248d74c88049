"""Changing a selection's size under constraints, which swaps cannot do.

A trade drops some members, and then spends what the rules leave on the items that gain most after
the worst attack. So one costly member may give way to several cheap ones, or the other way round.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.growth import Growth
from gpupro.algorithms.lazy import LazyGains, highest
from gpupro.algorithms.problem import Problem
from gpupro.constraints.feasibility import cheapest_completion
from gpupro.constraints.ledger import Ledger
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import Board, Step
from gpupro.solver.search.swaps import enter_records

# Each trade costs a run of greedy. So only so many of the costliest members are traded for cheaper
# items, and room is made for only so many of the items that gain most.
_COSTLY_MEMBERS = 4
_NEWCOMERS = 6
# The trades stop after so many random ones in a row that do not pay.
_RANDOM_TRADES = 12
# A random trade drops at most so many members, so that it keeps most of a good selection.
_MOST_DROPPED = 3
# The attack on a trade starts from so many of the worst attacks before it.
_HINTS = 4


class _Trade(NamedTuple):
    start: np.ndarray  # the members that stay, and a newcomer if there is one
    item_costs: np.ndarray  # [items]: the rest is spent by gain per these


class Trades(Step):
    name = "trades"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem.for_greedy
        self.random = np.random.default_rng(problem.seed)
        self._fruitless: Attacked | None = None  # the last start, if no trade improved it

    def supports(self, board: Board) -> bool:
        return not board.problem.rules.is_size_only

    def run(self, board: Board, effort: Effort) -> None:
        start = board.incumbent
        if start is self._fruitless and not effort.is_timed:
            return
        records = []
        if (filled := self._filled_up(board, start, effort)) is not None:
            records.append(filled)
        if self.problem.rules.budgets:
            records += self._records_from(board, filled or start, effort)
        self._fruitless = None if records else start
        enter_records(records, board)

    def _filled_up(self, board: Board, start: Attacked, effort: Effort) -> Attacked | None:
        """`start` with whatever items still fit, if that raises its upper bound."""
        problem = self.problem
        is_outside = problem.is_free_outside(start.members)
        if not problem.rules.has_room_for(start.members)[is_outside].any():
            return None
        trade = _Trade(start.members, board.bound_search.item_costs())
        return self._traded(board, start, trade, problem.is_free, effort)

    def _records_from(self, board: Board, current: Attacked, effort: Effort) -> list[Attacked]:
        """Makes each trade that pays. Returns every selection that this passes through."""
        may_enter = self.problem.is_free & board.bound_search.matters(board.incumbent.members)
        item_costs = board.bound_search.item_costs()
        records: list[Attacked] = []
        trades = self._trades_of(current, may_enter, item_costs, effort)
        while not effort.is_exhausted and (trade := next(trades, None)) is not None:
            if (better := self._traded(board, current, trade, may_enter, effort)) is not None:
                records.append(better)
                current = better
                trades = self._trades_of(current, may_enter, item_costs, effort)
        return records

    def _trades_of(
        self, current: Attacked, may_enter: np.ndarray, item_costs: np.ndarray, effort: Effort
    ) -> Iterator[_Trade]:
        """Costly items matter most and random trades seldom move them, so they come first."""
        members = current.members
        movable = members[self.problem.is_free[members]]
        if not len(movable):
            return
        for member in movable[highest(item_costs[movable], _COSTLY_MEMBERS)]:
            yield _Trade(members[members != member], item_costs)

        for newcomer in self._newcomers(current, may_enter):
            start = self._with_room_made(movable, newcomer, item_costs, effort)
            if start is not None:
                yield _Trade(start, item_costs)

        for _ in range(_RANDOM_TRADES):
            count = min(len(movable), int(self.random.integers(_MOST_DROPPED)) + 1)
            dropped = self.random.choice(movable, count, replace=False)
            is_by_gain_per_cost = self.random.integers(2)
            divisors = item_costs if is_by_gain_per_cost else np.ones(self.problem.f.n)
            yield _Trade(members[~np.isin(members, dropped)], divisors)

    def _newcomers(self, current: Attacked, may_enter: np.ndarray) -> np.ndarray:
        """The items that gain most after the worst attack, whatever they cost."""
        form, members = self.problem.form, current.members
        gains = LazyGains(form, may_enter & self.problem.is_free_outside(members))
        survivors = members[~current.worst.attacks[0]]
        return gains.leaders(form.state(survivors), _NEWCOMERS)

    def _with_room_made(
        self, movable: np.ndarray, newcomer: int, item_costs: np.ndarray, effort: Effort
    ) -> np.ndarray | None:
        """`newcomer`, and the members that gain most per cost for as long as they fit beside it."""
        is_movable = np.zeros(self.problem.f.n, dtype=bool)
        is_movable[movable] = True
        start = np.append(self.problem.include, newcomer)
        return self._refilled(start, start, is_movable, item_costs, effort)

    def _traded(
        self, board: Board, current: Attacked, trade: _Trade, may_enter: np.ndarray, effort: Effort
    ) -> Attacked | None:
        """The selection after one trade, if its upper bound is higher."""
        members = current.members
        may_enter = may_enter.copy()
        may_enter[members] = False
        removed = members[current.worst.attacks[0]]
        survivors = trade.start[~np.isin(trade.start, removed)]
        traded = self._refilled(trade.start, survivors, may_enter, trade.item_costs, effort)
        if traded is None:
            return None
        trial = board.engine.attacked(traded)
        if trial.upper_bound > current.upper_bound:
            known = current.worst.attacks[:_HINTS]
            hints = np.array([np.isin(traded, members[attack]) for attack in known])
            trial = trial.after_quick_attack(effort, hints)
        return trial if trial.upper_bound > current.upper_bound else None

    def _refilled(
        self,
        start: np.ndarray,
        survivors: np.ndarray,
        may_enter: np.ndarray,
        item_costs: np.ndarray,
        effort: Effort,
    ) -> np.ndarray | None:
        """`start`, and the items that gain most given `survivors`, for as long as any fits.

        None if no way is found to meet the lower limits.
        """
        effort.spend(costs.GREEDY_UNDER_RULES + costs.CALL * len(survivors))
        effort.spend(costs.TRADE_ITEM * len(may_enter))
        problem = replace(self.problem, is_free=may_enter)
        reserve = cheapest_completion(problem.rules, start, problem.is_free_outside(start))
        if reserve is None:
            return None
        ledger = Ledger(problem.rules, start, reserve)
        return Growth(problem, survivors).finish_within(ledger, item_costs)
