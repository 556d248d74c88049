"""Attacking a weighted sum of objectives of different kinds."""

from dataclasses import replace

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker, WorstCase
from gpupro.solver.engines.general.attacker import GeneralAttacker
from gpupro.solver.problem import Problem

_ROUNDOFF = 1e-14


class TermsAttacker(GeneralAttacker):
    """No attack leaves less than the terms' own worst cases together, which are quick to find."""

    def __init__(
        self,
        problem: Problem,
        members: np.ndarray,
        safe: np.ndarray,
        terms: list[tuple[float, Attacker]],
    ) -> None:
        super().__init__(problem, members, safe)
        self.terms = terms

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        least = 0.0
        first = starts[:1]
        seeds = [first]
        for factor, attacker in self.terms:
            part = effort.part(self.settings.share_a_term, self.settings.work_a_term)
            own = attacker.attack(first, part)
            least += factor * own.lower_bound * (1 - _ROUNDOFF)
            seeds.append(own.attacks[:1])
        worst = super().attack(np.vstack([*seeds, starts[1:]]), effort, refuted_at)
        return replace(worst, lower_bound=min(worst.value, max(worst.lower_bound, least)))
