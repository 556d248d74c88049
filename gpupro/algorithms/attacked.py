"""A selection together with what is known of its worst case."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupro._budget import Budget
from gpupro.adversaries.attacks import expose
from gpupro.adversaries.exposure import Exposure, Outcome
from gpupro.algorithms.run import Run

SPARE_DEPTH = 2  # of a ranking: scoring a swap takes one more member away, and trying it another

_STARTS = 4


@dataclass(frozen=True, eq=False)
class Attacked:
    exposure: Exposure
    outcome: Outcome

    @classmethod
    def greedily(cls, run: Run, members: np.ndarray, tau: int) -> Self:
        exposure = expose(run.oracle, members, tau, SPARE_DEPTH)
        order, left = exposure.greedy()
        attack = np.isin(np.arange(len(members)), order)
        least = left if tau <= 1 else exposure.quick_bound()
        return cls(exposure, Outcome.of(attack[None], np.array([left]), least))

    @property
    def members(self) -> np.ndarray:
        return self.exposure.members

    def further(self, budget: Budget, refuted_at: float = -np.inf) -> Self:
        """After a search for worse attacks, which proves the worst if the budget allows."""
        if self.outcome.is_proved:
            return self
        found = self.exposure.attack(self.outcome.attacks[:_STARTS], budget, refuted_at)
        least = min(found.value, max(found.least, self.outcome.least))
        return replace(self, outcome=replace(found, least=least))
