"""Searching for the thresholds that give one strategy a low bound."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpupro.objectives.contract.oracle import BenefitMatrix
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.all_gains import AllGains
from gpupro.solver.bounds.proof import Proof, Strategy, all_gains, proof_at
from gpupro.solver.bounds.survivors import Survivors, survivors_among
from gpupro.solver.engines.matrix.bound.moves import Walk, take_steps
from gpupro.solver.engines.matrix.ranking import Ranking, level
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.problem import Problem

ROUNDS = 8

_STEPS = 60  # in a round
_SPARE_ITEMS = 100
_FIRST_RATE = 0.2  # of a target's typical gap between benefits
_COOLING = 0.58  # of the rate, from one round to the next
_FIRST_PROGRESS = 0.005
_REACH = 15  # how far a threshold may fall in one round, in that round's first steps


class Descent:
    """Each round takes steps on the items that have led so far, and then checks all items."""

    def __init__(
        self,
        problem: Problem,
        matrix: BenefitMatrix[Any],
        strategy: Strategy,
        guide: Ranking,
        size: int,
    ) -> None:
        """`guide` ranks a good selection of `size`, two deeper than the strategy has levels."""
        self.problem, self.matrix, self.strategy = problem, matrix, strategy
        self.size, depth = size, len(strategy.weights)
        self._prices = np.zeros(len(problem.rules.lower))
        ranked = np.array([level(guide, place) for place in range(depth + 2)])
        mean_gap = (ranked[0] - ranked[1]).sum() / max(1, np.count_nonzero(ranked[0]))
        self.gaps = 0.3 * (ranked[0] - ranked[2]) + 0.7 * mean_gap
        self.thresholds = np.rint((ranked[:depth] + ranked[1:-1]) / 2)  # [levels, targets]
        self.rate, self.rounds = _FIRST_RATE, 0
        self.estimates = [math.inf]  # after each round, the bound on the items that it used

    def proof(self, spare: int | None = None) -> Proof:
        spare = self.size + _SPARE_ITEMS if spare is None else spare
        proof = proof_at(self.problem, self.strategy, *self._stacked(), spare, self._prices)
        self._prices = self._prices if proof.prices is None else proof.prices
        return proof

    def gains(self) -> AllGains:
        return all_gains(self.problem, self.strategy, *self._stacked())

    def advance(self, items: np.ndarray, steps_factor: int, effort: Effort) -> None:
        """One round on the free `items`, of which the first matter most."""
        problem, aimed = self.problem, self.strategy.aimed
        items = problem.with_required(items)
        survivors_of = partial(survivors_among, problem, aimed=aimed, prices=self._prices)
        self.advance_on(items, survivors_of, _STEPS * steps_factor, effort)

    def advance_on(
        self,
        items: np.ndarray,
        survivors_of: Callable[[np.ndarray], Survivors],
        steps: int,
        effort: Effort,
    ) -> None:
        """One round on as many of `items` as there is room for, which `survivors_of` is given."""
        problem, thresholds = self.problem, self.thresholds
        floor = np.rint(thresholds.min(0) - _REACH * self.rate * self.gaps).clip(min=0)
        working = WorkingSet.of(self.matrix, items, min(self.size, len(items)), floor, effort)
        # Rows hold what is above the floor, so thresholds are counted from there too.
        reached, floor = working.targets, floor[working.targets]
        start = np.ascontiguousarray(thresholds[:, reached] - floor)
        ceiling = working.highest_benefits()
        walk = Walk(
            start, np.zeros_like(start), start.copy(), 0 * floor, ceiling, self.gaps[reached]
        )

        rates = self.rate * (1 - (1 - _COOLING) * np.arange(steps) / steps)
        cost = len(start) * costs.SCANNED_ENTRY * (len(working.rows.targets) + 2 * len(reached))
        cost += costs.CALL * (0.5 if problem.rules.is_size_only else 2)
        at_once = max(1, int(costs.LONGEST_CALL // (cost + 1)))
        survivors, lowest = survivors_of(working.items), math.inf
        for first in range(0, steps, at_once):
            some = rates[first : first + at_once]
            lowest = take_steps(working.rows, survivors, self.strategy.weights, walk, some, lowest)
            effort.spend(costs.CALL + cost * len(some))
            if effort.is_exhausted:
                break

        # No item in use is above the floor at the other targets, so their thresholds fall to it.
        self.thresholds = np.tile(working.floor, (len(start), 1))
        self.thresholds[:, reached] += walk.best
        levels = self.strategy.weights @ np.arange(1.0, len(start) + 1)
        self.estimates = [*self.estimates, lowest + levels * working.floor.sum()]
        self.rate, self.rounds = self.rate * _COOLING, self.rounds + 1

    def restart(self) -> None:
        """Take long steps again, from the thresholds reached."""
        self.rate, self.rounds = _FIRST_RATE * _COOLING, 1

    def is_behind(self, others: list["Descent"]) -> bool:
        """Under a budget a first estimate is too low, so one above a later estimate has lost."""
        later = [one.estimates[-1] for one in others if one.rounds > 1]
        is_first = bool(self.problem.rules.budgets) and len(self.estimates) == 2
        return is_first and self.outlook > min(later, default=math.inf)

    @property
    def has_cases(self) -> bool:
        """Whether a `CaseSearch` can go on from here, which makes later rounds needless."""
        return bool(self.strategy.aimed and self.problem.rules.budgets)

    @property
    def rounds_left(self) -> int:
        return (ROUNDS // 2 if self.has_cases else ROUNDS) - self.rounds

    @property
    def progress(self) -> float:
        """How much the last round lowered the estimate. After the first, that is a guess."""
        before, last = self.estimates[-2:]
        return _FIRST_PROGRESS * last if before == math.inf else before - last

    @property
    def outlook(self) -> float:
        """The lowest bound that further rounds are likely to reach."""
        return self.estimates[-1] - 3 * max(0.0, self.progress)

    def _stacked(self) -> tuple[Any, np.ndarray]:
        """The thresholds as states, and their values."""
        return self.matrix.state_at(self.thresholds), self.thresholds.sum(1)
