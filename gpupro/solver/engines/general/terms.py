"""Attacking a weighted sum of objectives of different kinds."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpupro.objectives.contract.oracle import Oracle
from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker, WorstCase
from gpupro.solver.engines.general.attacker import GeneralAttacker

_WORK_A_TERM = 2e8
_ROUNDOFF = 1e-14


class TermsAttacker(GeneralAttacker):
    """No attack leaves less than the terms' own worst cases together, which are quick to find."""

    def __init__(
        self,
        oracle: Oracle[Any],
        members: np.ndarray,
        tau: int,
        terms: list[tuple[float, Attacker]],
    ) -> None:
        super().__init__(oracle, members, tau)
        self.terms = terms

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        if effort.work <= 0:
            return super().attack(starts, effort, refuted_at)
        least, seeds = 0.0, [starts[:1]]
        for factor, attacker in self.terms:
            own = attacker.attack(starts[:1], effort.part(0.2, _WORK_A_TERM))
            least += factor * own.lower_bound * (1 - _ROUNDOFF)
            seeds.append(own.attacks[:1])
        worst = super().attack(np.vstack([*seeds, starts[1:]]), effort, refuted_at)
        return replace(worst, lower_bound=min(worst.value, max(worst.lower_bound, least)))
