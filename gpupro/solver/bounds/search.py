"""Searching for a low upper bound, among the strategies and their thresholds."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpupro.constraints.ledger import Ledger
from gpupro.objectives.contract.oracle import BenefitMatrix
from gpupro.objectives.contract.sums import ConcaveSums
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.proof import Proof, Strategy, proof_at
from gpupro.solver.engines.matrix.bound.cases import CaseSearch, leaders_first
from gpupro.solver.engines.matrix.bound.descent import ROUNDS, Descent
from gpupro.solver.engines.matrix.ranking import Ranking
from gpupro.solver.engines.sums.tangents import TangentDescent
from gpupro.solver.problem import Problem

_PREFIXES = 8
_GUIDE_DEPTH = 7
_WORTHWHILE = 0.01  # of the gap
_WIDE_GAP = 0.02  # of the bound; later selections will likely narrow a wider one
_MOST_CASE_ROUNDS = 24


def quick_bound(problem: Problem, tau: int, guide: np.ndarray) -> float:
    """In the oracle's units, from the states of the empty set and of the good selection `guide`."""
    return min(_proof_given(problem, tau, items).bound for items in (guide[:0], guide))


class BoundSearch:
    """`bound` is always valid, and only falls. `guide` is a good selection to search near."""

    def __init__(self, problem: Problem, tau: int, guide: np.ndarray) -> None:
        self.problem, self.tau, self.guide = problem, tau, guide
        self.bound = quick_bound(problem, tau, guide)
        self.items = np.setdiff1d(
            guide, problem.include
        )  # the free items that have led, latest first
        self.best: Descent | None = None  # as it was when it gave the lowest bound
        self.proof = Proof(math.inf, guide[:0], np.zeros(0))  # at its thresholds
        self._tangents: TangentDescent | None = None

    def favourite(self) -> np.ndarray:
        """The selection that the bound expects most of: the leaders that the rules admit."""
        problem, leaders = self.problem, self.proof.leaders
        if problem.rules.is_size_only:
            return np.concatenate([problem.include, leaders])[: problem.k]
        ledger = Ledger(problem.rules, problem.include, problem.reserve)
        for item in leaders:
            ledger.add(item)
        return np.concatenate([ledger.picks, ledger.reserve]).astype(np.int64)

    def charges(self) -> np.ndarray | None:
        """[items]: what each costs at the bound's prices, under constraints."""
        prices = self.proof.prices
        return None if prices is None else self.problem.rules.amounts @ prices

    def prices(self) -> np.ndarray:
        """[items]: what each costs a selection in budgets and places, and always above 0."""
        rules, prices = self.problem.rules, self.proof.prices
        if prices is None or not (prices := prices[: len(rules.budgets) + 1].clip(min=0)).any():
            return rules.shares
        charges = rules.amounts[:, : len(prices)] @ prices
        return charges + 1e-9 * charges.max()

    def tighten(
        self,
        effort: Effort,
        is_enough: Callable[[], bool] = lambda: False,
        steps_factor: int = 1,
        kept: float = math.inf,
    ) -> None:
        """Search until the effort is spent, more work is unlikely to pay, or `is_enough()`.

        If a selection is known to keep `kept`, the gap to that decides what still pays.
        """
        if (sums := self.problem.oracle.sums) is not None:
            self._move_tangents(sums, effort, is_enough, steps_factor)
            return
        if (matrix := self.problem.oracle.matrix) is None:
            self._try_prefixes(effort)
            return
        descents = [] if effort.is_exhausted else self._started(matrix, effort)
        while descents:
            for descent in descents:
                if effort.is_exhausted or is_enough():
                    return
                if descent.is_behind(descents):
                    continue
                share = effort.part(1 / (ROUNDS - descent.rounds + len(descents) - 1))
                descent.advance(self.items, steps_factor, share)
                self._check(descent, effort)
            descents = self._promising(descents, min(self.bound - kept, _WIDE_GAP * self.bound))
        self._split(effort, is_enough, steps_factor)

    def _promising(self, descents: list[Descent], gap: float) -> list[Descent]:
        """Those that may still close a worthwhile share of `gap`."""
        # A first estimate has seen few items, so it may be far too low, and the next no better.
        leading = min([math.inf, *(one.estimates[-1] for one in descents if one.rounds > 1)])
        worthwhile = self.bound - _WORTHWHILE * max(0.0, gap)
        return [
            one
            for one in descents
            if one.rounds_left > 0
            and one.outlook <= min(leading, worthwhile if one.rounds > 2 else self.bound)
        ]

    def _split(self, effort: Effort, is_enough: Callable[[], bool], steps_factor: int) -> None:
        best, pricing = self.best, self.proof.pricing
        if best is None or pricing is None or not best.has_cases:
            return
        cases = CaseSearch(best, pricing)
        for _ in range(_MOST_CASE_ROUNDS * steps_factor):
            if effort.is_exhausted or is_enough() or not cases.advance(steps_factor, effort):
                return
            self.bound = min(self.bound, max(0.0, cases.bounds.max()))

    def _started(self, matrix: BenefitMatrix[Any], effort: Effort) -> list[Descent]:
        if self.best is not None:
            descent = copy.copy(self.best)
            descent.restart()
            return [descent]
        # Aiming at the highest gains suits data in which a few items stand out. Removing at random
        # suits data in which every item has a near copy. So both are tried, and mixtures.
        problem, tau, guide = self.problem, self.tau, Ranking.of(matrix, self.guide, _GUIDE_DEPTH)
        aims = dict.fromkeys([tau, 0, tau // 2, *([tau // 6] if tau >= 12 else [])])
        strategies = filter(None, (Strategy.of(problem.k, tau, aimed) for aimed in aims))
        descents = [
            Descent(problem, matrix, strategy, guide, len(self.guide)) for strategy in strategies
        ]
        if tau and len(self.guide) > tau:
            # Aiming has several local minima. This start ignores the picks that are aimed at.
            rest = Ranking.of(matrix, self.guide[tau:], _GUIDE_DEPTH)
            descents.append(Descent(problem, matrix, descents[0].strategy, rest, len(self.guide)))
        for descent in descents[:2]:
            if not effort.is_late:
                self._check(descent, effort)
        return descents

    def _check(self, descent: Descent, effort: Effort) -> None:
        """Evaluate the descent's thresholds on all items, and add their leaders to `items`."""
        if self._record(descent.proof(), effort):
            self.best = copy.copy(descent)

    def _record(self, proof: Proof, effort: Effort) -> bool:
        """Returns whether it is the lowest so far."""
        effort.spend(costs.CALL * 20)
        if is_lowest := proof.bound < self.proof.bound:
            self.proof = proof
        self.bound = min(self.bound, proof.bound)
        self.items = leaders_first(proof.leaders, self.items)
        return is_lowest

    def _move_tangents(
        self, sums: ConcaveSums, effort: Effort, is_enough: Callable[[], bool], steps_factor: int
    ) -> None:
        self._tangents = self._tangents or TangentDescent(self.problem, sums, self.tau, self.guide)
        for turn in range(ROUNDS):
            if effort.is_exhausted or is_enough():
                return
            if turn:
                self._tangents.advance(self.items, steps_factor, effort.part(1 / (ROUNDS - turn)))
            self._record(self._tangents.proof(), effort)

    def _try_prefixes(self, effort: Effort) -> None:
        """Without a matrix, states are sets: starts of the guide, less its first tau or not."""
        for stop in np.unique(np.linspace(1, len(self.guide), _PREFIXES).astype(int))[::-1]:
            for start in sorted({0, min(self.tau, stop)}):
                if not effort.is_exhausted:
                    with self.problem.oracle.charged_to(effort):
                        proof = _proof_given(self.problem, self.tau, self.guide[start:stop])
                    self.bound = min(self.bound, proof.bound)


def _proof_given(problem: Problem, tau: int, items: np.ndarray) -> Proof:
    state = problem.oracle.state(items)
    return proof_at(
        problem, Strategy(tau, np.ones(1)), state, np.array([problem.oracle.value(state)])
    )
