"""Searching for the thresholds that give one strategy a low bound."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from gpupro.objectives.contract.benefit_matrix import BenefitMatrix
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.all_gains import AllGains
from gpupro.solver.bounds.counting import all_gains, counting_for
from gpupro.solver.bounds.proof import Proof, Strategy, Thresholds
from gpupro.solver.bounds.survivors import Survivors
from gpupro.solver.engines.matrix.bound.updates import Walk, update_thresholds
from gpupro.solver.engines.matrix.ranking import Ranking, levels_at
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.problem import Problem


class Descent:
    """Each round updates thresholds on the items that have led so far. A check then sees all."""

    def __init__(
        self,
        problem: Problem,
        matrix: BenefitMatrix,
        strategy: Strategy,
        ranking: Ranking,
        size: int,
    ) -> None:
        """It starts near the good selection that `ranking` ranks, which has about `size` items."""
        self.problem = problem
        self.matrix = matrix
        self.strategy = strategy
        self.size = size
        self.counting = counting_for(problem)
        self.settings = settings = problem.settings.thresholds
        self._prices = np.zeros(len(problem.rules.lower))

        layers = len(strategy.weights)
        # A rank that no member has would make the strides depend on any constant in the benefits.
        ranks = np.arange(self.ranking_depth(layers)).clip(max=ranking.members.max(initial=1))
        ranked = np.array([levels_at(ranking, rank) for rank in ranks.tolist()])
        mean_gap = (ranked[0] - ranked[1]).sum() / max(1, np.count_nonzero(ranked[0]))
        own_gaps = ranked[0] - ranked[2]
        self.strides = settings.own_gap_weight * own_gaps + settings.mean_gap_weight * mean_gap
        self.thresholds = np.rint((ranked[:layers] + ranked[1:-1]) / 2)  # [layers, targets]
        self.rate = settings.first_rate
        self.rounds = 0
        self.estimates = [math.inf]  # after each round, the bound on the items that it used

    @classmethod
    def near(
        cls, problem: Problem, matrix: BenefitMatrix, members: np.ndarray, size: int
    ) -> "Descent":
        """For an adversary that removes nothing."""
        ranking = Ranking.of(matrix, members, cls.ranking_depth(layers=1))
        return cls(problem, matrix, Strategy.aiming(0), ranking, size)

    @staticmethod
    def ranking_depth(layers: int) -> int:
        """A layer starts between its own rank and the next, and strides need a third rank."""
        return layers + 2

    def proof(self, spare: int | None = None) -> Proof:
        if spare is None:
            spare = self.size + self.settings.spare_items
        proof = self.counting.proof(self._stacked(), spare, self._prices)
        if proof.prices is not None:
            self._prices = proof.prices
        return proof

    def gains(self) -> AllGains:
        return all_gains(self.problem, self._stacked())

    def advance(self, items: np.ndarray, intensity: int, effort: Effort) -> None:
        """One round on the free `items`, of which the first matter most."""
        items = self.problem.with_required(items)
        survivors = partial(self.counting.survivors, aimed=self.strategy.aimed, prices=self._prices)
        self.advance_on(items, survivors, self.settings.updates_a_round * intensity, effort)

    def advance_on(
        self,
        items: np.ndarray,
        survivors_of: Callable[[np.ndarray], Survivors],
        updates: int,
        effort: Effort,
    ) -> None:
        """One round on as many of `items` as there is room for, which `survivors_of` is given."""
        needed = min(self.size, len(items))
        working = WorkingSet.of(self.problem, self.matrix, items, needed, self.floor(), effort)
        walk = self.walk_on(working)
        rates = self.rate * (1 - (1 - self.settings.cooling) * np.arange(updates) / updates)
        lowest = self.update(working, walk, survivors_of(working.items), rates, math.inf, effort)
        self.finish(working, walk)
        of_floor = self.strategy.constant(np.full(len(self.thresholds), working.floor.sum()))
        self.estimates = [*self.estimates, lowest + of_floor]
        self.rate *= self.settings.cooling
        self.rounds += 1

    def floor(self) -> np.ndarray:
        """No threshold falls under this in the next round."""
        farthest_fall = self.settings.farthest_fall * self.rate * self.strides
        return np.rint(self.thresholds.min(0) - farthest_fall).clip(min=0)

    def finish(self, working: WorkingSet, walk: Walk) -> None:
        """Take the best thresholds of `walk`."""
        # No item in use is above the floor at the other targets, so their thresholds fall to it.
        self.thresholds = np.tile(working.floor, (len(self.thresholds), 1))
        self.thresholds[:, working.targets] += walk.best

    def walk_on(self, working: WorkingSet) -> Walk:
        """Rows hold what is above the floor, so thresholds are counted from there too."""
        targets = working.targets
        start = np.ascontiguousarray(self.thresholds[:, targets] - working.floor[targets])
        return Walk(
            thresholds=start,
            drift=np.zeros_like(start),
            best=start.copy(),
            ceiling=working.highest_benefits(),
            strides=self.strides[targets],
            is_safe=~self.problem.losses.can_lose(working.items),
            momentum=self.settings.momentum,
            steepest=self.settings.steepest,
        )

    def update(
        self,
        working: WorkingSet,
        walk: Walk,
        survivors: Survivors,
        rates: np.ndarray,
        lowest: float,
        effort: Effort,
    ) -> float:
        """Once for each of `rates`. Returns the lowest bound on `working`'s rows, or `lowest`."""
        rows, weights = working.rows, self.strategy.weights
        entries = len(rows.targets) + costs.UPDATED_TARGET * len(working.targets)
        cost = len(weights) * costs.SCANNED_ENTRY * entries + self.counting.update_cost
        at_once = max(1, int(costs.LONGEST_CALL // (cost + 1)))
        for first in range(0, len(rates), at_once):
            some = rates[first : first + at_once]
            lowest = update_thresholds(rows, survivors, weights, walk, some, lowest)
            effort.spend(costs.CALL + cost * len(some))
            if effort.is_exhausted:
                break
        return lowest

    def restart(self) -> None:
        """Make long updates again, from the thresholds reached."""
        self.rate = self.settings.first_rate * self.settings.cooling
        self.rounds = 1

    def is_behind(self, others: list["Descent"], scale: float) -> bool:
        """Whether it has had one round, and can already be given up.

        Under a budget, the first round sees too few items, so its estimate is too low. If it is
        even so above that of another descent's later round, this one cannot catch up.
        """
        has_had_one_round = len(self.estimates) == 2
        if not (self.problem.rules.budgets and has_had_one_round):
            return False
        later = [other.estimate for other in others if other.rounds > 1]
        return self.outlook(scale) > min(later, default=math.inf)

    @property
    def has_cases(self) -> bool:
        """Whether a `CaseSearch` can go on from here, which makes half of the rounds needless."""
        return bool(self.strategy.aimed and self.problem.rules.budgets)

    @property
    def rounds_left(self) -> int:
        rounds = self.problem.settings.bound.rounds
        return (rounds // 2 if self.has_cases else rounds) - self.rounds

    @property
    def estimate(self) -> float:
        return self.estimates[-1]

    def outlook(self, scale: float) -> float:
        """The lowest bound that further rounds are likely to reach. `scale` is the search's."""
        before, last = self.estimates[-2:]
        progress = self.settings.first_progress * scale if before == math.inf else before - last
        return last - self.settings.progress_to_come * max(0.0, progress)

    def _stacked(self) -> Thresholds:
        levels = self.thresholds[0] if self.strategy.is_plain else self.thresholds
        return Thresholds(self.strategy, self.matrix.over(levels), self.thresholds.sum(1))
