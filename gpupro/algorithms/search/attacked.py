"""A selection together with what is known of its worst case."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupro.adversaries.attacker import Attacker, Outcome
from gpupro.adversaries.attacks import attacker_of
from gpupro.algorithms.run import Run
from gpupro.runtime.effort import Effort

SPARE_DEPTH = 2  # of a ranking: scoring a swap takes one more member away, and trying it another

_STARTS = 4


@dataclass(frozen=True, eq=False)
class Attacked:
    attacker: Attacker
    outcome: Outcome

    @classmethod
    def greedily(cls, run: Run, members: np.ndarray, tau: int) -> Self:
        attacker = attacker_of(run.oracle, members, tau, SPARE_DEPTH)
        order, left = attacker.greedy()
        attack = np.isin(np.arange(len(members)), order)
        least = left if tau <= 1 else attacker.quick_bound()
        return cls(attacker, Outcome.of(attack[None], np.array([left]), least))

    @property
    def members(self) -> np.ndarray:
        return self.attacker.members

    def further(self, effort: Effort, refuted_at: float = -np.inf) -> Self:
        """After a search for worse attacks, which proves the worst if the effort allows."""
        if self.outcome.is_proved:
            return self
        found = self.attacker.attack(self.outcome.attacks[:_STARTS], effort, refuted_at)
        least = min(found.value, max(found.least, self.outcome.least))
        return replace(self, outcome=replace(found, least=least))
