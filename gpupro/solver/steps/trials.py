"""Judging single swaps for any objective and any losses.

A known attack rules out most items at the cost of one gain each. Only the items that pass all such
attacks need to be attacked themselves.
"""

from typing import NamedTuple, Self

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.engine import Engine
from gpupro.solver.greedy.lazy import LazyGains


class KnownAttack(NamedTuple):
    """An attack, as it applies to a selection with any one member swapped."""

    places: np.ndarray  # a mask of those that it takes
    hazards: np.ndarray | None = None

    @classmethod
    def of(cls, attacked: Attacked, number: int) -> Self:
        worst = attacked.worst
        return cls(worst.attacks[number], None if worst.hazards is None else worst.hazards[number])


class SwapTrials:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.problem = problem = engine.problem
        self.settings = problem.settings.every_swap
        self._work_of_a_state = costs.STATE_EVALUATIONS * problem.oracle.work_per_evaluation
        self._work_of_a_state += costs.STATE_TARGET * engine.matrix_width

    def known_attacks(self, attacked: Attacked) -> list[KnownAttack]:
        count = min(len(attacked.worst.attacks), self.settings.most_attacks)
        return [KnownAttack.of(attacked, number) for number in range(count)]

    def candidates(self, current: Attacked, effort: Effort) -> np.ndarray:
        """All free items or, if the work allows too few turns of those, the ones that gain most."""
        problem, members = self.problem, current.members
        turn = len(members) * self._work_of_gains(len(problem.free))
        share = effort.work / (self.settings.fewest_turns * turn)
        if share >= 1:
            return problem.free
        count = max(self.settings.fewest_candidates, int(share * len(problem.free)))
        oracle = problem.oracle.stand_in
        state = oracle.state(members[~current.worst.attacks[0]])
        leaders = LazyGains(oracle, problem.is_free_outside(members)).leaders(state, count)
        effort.spend(self._work_of_gains(count))
        return np.union1d(leaders, members[problem.is_free[members]])

    def left(
        self,
        attack: KnownAttack,
        members: np.ndarray,
        place: int,
        items: np.ndarray,
        to_beat: float,
        effort: Effort,
    ) -> np.ndarray:
        """What `attack` leaves with each of `items` in `place`, where that is above `to_beat`."""
        oracle, losses = self.problem.oracle, self.problem.losses
        if attack.hazards is not None:
            survives = ~losses.taken_by(attack.hazards, items)
        elif attack.places[place]:
            survives = ~losses.can_lose(items)
        else:
            survives = np.ones(len(items), dtype=bool)
        stays = ~attack.places
        stays[place] = False
        state = oracle.state(members[stays])
        without = state.total()
        left = np.full(len(items), without)
        effort.spend(self._work_of_gains(int(survives.sum())))
        if survives.any() and not oracle.has_exact_bounds:
            survives[survives] = without + state.bounds_of(items[survives]) > to_beat
        if survives.any():
            left[survives] += state.gains_of(items[survives])
        return left

    def attacked(
        self, members: np.ndarray, effort: Effort, hints: np.ndarray | None = None
    ) -> Attacked:
        """`members` after a quick attack."""
        effort.spend(costs.ENTERED_SELECTION + costs.ATTACKED_STATES * self._work_of_a_state)
        with self.problem.oracle.charged_to(effort):
            attacked = self.engine.attacked(members)
        return attacked.after_quick_attack(effort, hints)

    def _work_of_gains(self, count: int) -> float:
        return self._work_of_a_state + count * self.problem.oracle.work_per_gain
