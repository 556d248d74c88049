"""Changing a selection's size under constraints, which swaps cannot do.

A trade drops some members, and then spends what the rules leave on the items that gain most after
the worst attack. So one costly member may give way to several cheap ones, or the other way round.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.growth import refilled
from gpupro.algorithms.lazy import LazyGains, highest
from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import Board
from gpupro.solver.search.step import Step
from gpupro.solver.search.swaps import enter_records


class Trade(NamedTuple):
    start: np.ndarray  # the members that stay, and a newcomer if there is one
    item_costs: np.ndarray  # [items]: the rest is spent by gain per these


class Trades(Step):
    name = "trades"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem.for_greedy
        self.settings = problem.settings.trades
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
        """`start` with whatever items still fit, if that seems to keep more."""
        problem = self.problem
        is_outside = problem.is_free_outside(start.members)
        if not problem.rules.has_room_for(start.members)[is_outside].any():
            return None
        trade = Trade(start.members, board.bound_search.item_costs())
        return self._traded(board, start, trade, problem.is_free, effort)

    def _records_from(self, board: Board, current: Attacked, effort: Effort) -> list[Attacked]:
        """Makes each trade that pays. Returns every selection that seems to beat all before it."""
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
    ) -> Iterator[Trade]:
        """Costly items matter most and random trades seldom move them, so they come first."""
        members = current.members
        movable = members[self.problem.is_free[members]]
        if not len(movable):
            return
        for member in movable[highest(item_costs[movable], self.settings.costly_members)]:
            yield Trade(members[members != member], item_costs)

        for newcomer in self._newcomers(current, may_enter):
            start = self._with_room_made(movable, newcomer, item_costs, effort)
            if start is not None:
                yield Trade(start, item_costs)

        for _ in range(self.settings.random_trades):
            count = min(len(movable), int(self.random.integers(self.settings.most_dropped)) + 1)
            dropped = self.random.choice(movable, count, replace=False)
            is_by_gain_per_cost = self.random.integers(2)
            divisors = item_costs if is_by_gain_per_cost else np.ones(self.problem.f.n)
            yield Trade(members[~np.isin(members, dropped)], divisors)

    def _newcomers(self, current: Attacked, may_enter: np.ndarray) -> np.ndarray:
        """The items that gain most after the worst attack, whatever they cost."""
        form, members = self.problem.form, current.members
        gains = LazyGains(form, may_enter & self.problem.is_free_outside(members))
        survivors = members[~current.worst.attacks[0]]
        return gains.leaders(form.state(survivors), self.settings.newcomers)

    def _with_room_made(
        self, movable: np.ndarray, newcomer: int, item_costs: np.ndarray, effort: Effort
    ) -> np.ndarray | None:
        """`newcomer`, and the members that gain most per cost for as long as they fit beside it."""
        is_movable = np.zeros(self.problem.f.n, dtype=bool)
        is_movable[movable] = True
        start = np.append(self.problem.include, newcomer)
        return self._refilled(start, start, is_movable, item_costs, effort)

    def _traded(
        self, board: Board, current: Attacked, trade: Trade, may_enter: np.ndarray, effort: Effort
    ) -> Attacked | None:
        """The selection after one trade, if it seems to keep more."""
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
            known = current.worst.attacks
            hints = self.problem.losses.carried_over(known, members, traded)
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
        effort.spend(costs.GREEDY_UNDER_RULES + costs.CALL * len(survivors))
        effort.spend(costs.TRADE_ITEM * len(may_enter))
        return refilled(replace(self.problem, is_free=may_enter), start, survivors, item_costs)
