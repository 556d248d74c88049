"""Searching for the thresholds that give one strategy a low bound."""

import math
from typing import Any

import numpy as np

from gpupro.adversaries.with_matrix.ranking import Ranking, level
from gpupro.algorithms.bounds.priced import survivors_among
from gpupro.algorithms.bounds.steps import Walk, take_steps
from gpupro.algorithms.bounds.thresholds import Proof, Strategy, proof_at
from gpupro.algorithms.run import Run
from gpupro.algorithms.search.with_matrix.working_set import WorkingSet
from gpupro.objectives.contract.oracle import BenefitMatrix
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort

ROUNDS = 8

_STEPS = 60  # in a round
_SPARE_ITEMS = 100
_FIRST_RATE = 0.2  # of a target's typical gap between benefits
_COOLING = 0.58  # of the rate, from one round to the next
_REACH = 15  # how far a threshold may fall in one round, in that round's first steps


class Descent:
    """Each round takes steps on the items that have led so far, and then checks all items."""

    def __init__(
        self, run: Run, matrix: BenefitMatrix[Any], strategy: Strategy, guide: Ranking, size: int
    ) -> None:
        """`guide` ranks a good selection of `size`, two deeper than the strategy has levels."""
        self.run, self.matrix, self.strategy = run, matrix, strategy
        self.size, self._cap, depth = size, 0.0 if strategy.aimed else np.inf, len(strategy.weights)
        ranked = np.array([level(guide, place) for place in range(depth + 2)])
        mean_gap = (ranked[0] - ranked[1]).sum() / max(1, np.count_nonzero(ranked[0]))
        self.gaps = 0.3 * (ranked[0] - ranked[2]) + 0.7 * mean_gap
        self.thresholds = np.rint((ranked[:depth] + ranked[1:-1]) / 2)  # [levels, targets]
        self.rate, self.rounds = _FIRST_RATE, 0
        self.estimates = [math.inf]  # after each round, the bound on the items that it used

    def proof(self, spare: int | None = None) -> Proof:
        spare = self.size + _SPARE_ITEMS if spare is None else spare
        state = self.matrix.state_at(self.thresholds)
        proof = proof_at(self.run, self.strategy, state, self.thresholds.sum(1), spare)
        self._cap = proof.cap
        return proof

    def advance(self, items: np.ndarray, steps_factor: int, effort: Effort) -> None:
        """One round on the free `items`, of which the first matter most."""
        run, thresholds = self.run, self.thresholds
        floor = np.rint(thresholds.min(0) - _REACH * self.rate * self.gaps).clip(min=0)
        items = np.concatenate([run.include, run.reserve, items[~np.isin(items, run.reserve)]])
        working = WorkingSet.of(self.matrix, items, min(self.size, len(items)), floor, effort)
        # Rows hold what is above the floor, so thresholds are counted from there too.
        reached, floor = working.targets, floor[working.targets]
        start = np.ascontiguousarray(thresholds[:, reached] - floor)
        ceiling = working.highest_benefits()
        walk = Walk(
            start, np.zeros_like(start), start.copy(), 0 * floor, ceiling, self.gaps[reached]
        )

        steps = _STEPS * steps_factor
        rates = self.rate * (1 - (1 - _COOLING) * np.arange(steps) / steps)
        cost = len(start) * costs.SCANNED_ENTRY * (len(working.rows.targets) + 2 * len(reached))
        cost += costs.CALL * (0.5 if run.rules.is_size_only else 5)
        at_once = max(1, int(costs.LONGEST_CALL // (cost + 1)))
        survivors = survivors_among(run, working.items, self.strategy.aimed, self._cap)
        lowest = math.inf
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
        self.estimates.append(lowest + levels * working.floor.sum())
        self.rate, self.rounds = self.rate * _COOLING, self.rounds + 1

    def restart(self) -> None:
        """Take long steps again, from the thresholds reached."""
        self.rate, self.rounds = _FIRST_RATE * _COOLING, 1

    @property
    def outlook(self) -> float:
        """The lowest bound that further rounds are likely to reach."""
        before, last = self.estimates[-2:]
        return last - 3 * max(0.0, before - last)
