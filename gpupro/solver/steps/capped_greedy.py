"""Starts under a budget, from a greedy by gain per cost that counts a gain only up to a cap.

The largest items are the ones that get lost, so money spent on gains above the cap is wasted.
"""

import math
from typing import NamedTuple

import numpy as np

from gpupro.constraints.ledger import Ledger
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.greedy.within_rules import grow
from gpupro.solver.steps.base import Step


class CappedGreedy(Step):
    """The search for a good cap starts at the bound's own, and changes it more while that pays."""

    name = "capped greedy"

    def supports(self, board: Board) -> bool:
        return bool(board.problem.rules.budgets)

    def run(self, board: Board, effort: Effort) -> None:
        pricing = board.bound_search.proof.pricing
        if board.intensity > 1 or pricing is None or not 0 < pricing.cap < np.inf:
            return
        settings = board.problem.settings.starts
        best_start = board.best.seems_to_keep
        far_behind = best_start - settings.far_behind * board.bound_search.scale(best_start)
        caps = _Caps(board, pricing.cap, effort)
        caps.kept(0)
        if caps.tried and caps.tried[0].spent < settings.mostly_spent:
            for share in settings.raises:
                caps.kept(-share * math.log2(caps.tried[0].spent))

        def finest_change(exponent: float) -> float:
            is_far_behind = caps.kept(exponent) < far_behind
            return settings.coarse_change if is_far_behind else settings.finest_change

        best = max(caps.tried, key=caps.kept, default=0)
        change = max(settings.first_change, finest_change(best))
        while change >= finest_change(best):
            for exponent in best + change, best - change:
                if caps.kept(exponent) > caps.kept(best):
                    best = exponent
                    change *= 2
                    break
            else:
                change /= 2


class _Outcome(NamedTuple):
    kept: float
    spent: float  # a share of the budgets


class _Caps:
    """The caps tried so far. Each is `first_cap` times 2 to some exponent."""

    def __init__(self, board: Board, first_cap: float, effort: Effort) -> None:
        self.board, self.first_cap, self.effort = board, first_cap, effort
        self.tried: dict[float, _Outcome] = {}
        self._item_costs = board.bound_search.item_costs()

    def kept(self, exponent: float) -> float:
        """What that cap's selection seems to keep, or -inf if no more caps may be tried."""
        has_room = len(self.tried) < self.board.problem.settings.starts.most_caps
        if exponent not in self.tried and has_room and not self.effort.is_exhausted:
            self.tried[exponent] = self._outcome(self.first_cap * 2**exponent)
        return self.tried[exponent].kept if exponent in self.tried else -np.inf

    def _outcome(self, cap: float) -> _Outcome:
        problem = self.board.problem.for_greedy
        ledger = Ledger(problem.rules, problem.include, problem.reserve)
        grow(problem, ledger, problem.oracle.state(problem.include), self._item_costs, cap=cap)
        self.effort.spend(costs.GREEDY_UNDER_RULES + costs.GREEDY_UNDER_RULES_ITEM * problem.f.n)
        members = np.array(ledger.picks, dtype=np.int64)
        kept = self.board.enter(members).seems_to_keep
        return _Outcome(kept, problem.rules.shares[members].sum())
