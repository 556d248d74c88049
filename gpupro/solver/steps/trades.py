"""Changing a selection's size under constraints, which swaps cannot do.

A trade drops a few members, and then spends what the rules leave on the items that gain most after
the worst attack. So one costly member may give way to several cheap ones, or the other way round.
"""

from dataclasses import replace

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.board import Board
from gpupro.solver.greedy.within_rules import refilled
from gpupro.solver.problem import Problem
from gpupro.solver.steps.base import Step
from gpupro.solver.steps.records import enter_records


class Trades(Step):
    name = "trades"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.random = np.random.default_rng(problem.seed)
        self._fruitless: Attacked | None = None  # the last start, if no trade improved it

    def supports(self, board: Board) -> bool:
        return not board.problem.rules.is_size_only

    def run(self, board: Board, effort: Effort) -> None:
        start = board.best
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
        item_costs = board.bound_search.item_costs()
        return self._traded(board, start, start.members[:0], problem.is_free, item_costs, effort)

    def _records_from(self, board: Board, current: Attacked, effort: Effort) -> list[Attacked]:
        """Random trades. Returns each selection that seems to beat all before it."""
        problem, settings = self.problem, self.problem.settings.trades
        may_enter = problem.is_free & board.bound_search.matters(board.best.members)
        item_costs = board.bound_search.item_costs()
        records: list[Attacked] = []
        misses = 0
        while misses < settings.patience and not effort.is_exhausted:
            movable = current.members[problem.is_free[current.members]]
            if not len(movable):
                break
            count = min(len(movable), int(self.random.integers(settings.most_dropped)) + 1)
            dropped = self.random.choice(movable, count, replace=False)
            is_by_gain_per_cost = self.random.integers(2)
            divisors = item_costs if is_by_gain_per_cost else np.ones(problem.f.n)
            better = self._traded(board, current, dropped, may_enter, divisors, effort)
            if better is None:
                misses += 1
            else:
                records.append(better)
                current, misses = better, 0
        return records

    def _traded(
        self,
        board: Board,
        current: Attacked,
        dropped: np.ndarray,
        may_enter: np.ndarray,
        item_costs: np.ndarray,
        effort: Effort,
    ) -> Attacked | None:
        """The selection after one trade, if it seems to keep more."""
        losses, members = self.problem.losses, current.members
        may_enter = may_enter.copy()
        may_enter[dropped] = False
        stays = ~np.isin(members, dropped)
        is_removed = current.worst.attacks[0]
        survivors = members[stays & ~is_removed]
        narrowed = replace(self.problem.for_greedy, is_free=may_enter)
        traded = refilled(narrowed, members[stays], survivors, item_costs)
        effort.spend(costs.GREEDY_UNDER_RULES + costs.CALL * len(survivors))
        effort.spend(costs.TRADE_ITEM * len(may_enter))
        if traded is None:
            return None
        trial = board.engine.attacked(traded)
        if trial.seems_to_keep > current.seems_to_keep:
            known = current.worst.attacks[: self.problem.settings.attacks.known_starts]
            trial = trial.after_quick_attack(effort, losses.carried_over(known, members, traded))
        return trial if trial.seems_to_keep > current.seems_to_keep else None
