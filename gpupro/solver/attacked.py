"""A selection together with what is known of its worst case."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupro.adversaries.attacks import attacker_of
from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker, WorstCase
from gpupro.solver.problem import Problem

_STARTS = 4


@dataclass(frozen=True, eq=False)
class Attacked:
    attacker: Attacker
    worst: WorstCase

    @classmethod
    def greedily(cls, problem: Problem, members: np.ndarray, tau: int) -> Self:
        attacker = attacker_of(problem.oracle, members, tau)
        return cls(attacker, attacker.greedy_case())

    @property
    def members(self) -> np.ndarray:
        return self.attacker.members

    def further(
        self, effort: Effort, refuted_at: float = -np.inf, hints: np.ndarray | None = None
    ) -> Self:
        """After a search for worse attacks, which proves the worst if the effort allows.

        The search starts from the attacks known so far, and from the attacks `hints`.
        """
        if self.worst.is_proved:
            return self
        starts = self.worst.attacks[:_STARTS]
        starts = starts if hints is None else np.concatenate([starts, hints[:_STARTS]])
        if effort.work > 0:
            found = self.attacker.attack(starts, effort, refuted_at)
        else:
            found = self.attacker.quick_attack(starts, effort)
        lower_bound = min(found.value, max(found.lower_bound, self.worst.lower_bound))
        return replace(self, worst=replace(found, lower_bound=lower_bound))
