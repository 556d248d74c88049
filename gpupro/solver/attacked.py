"""A selection together with what is known of its worst case."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker, WorstCase
from gpupro.solver.settings import AttackSettings


@dataclass(frozen=True, eq=False)
class Attacked:
    attacker: Attacker
    worst: WorstCase
    settings: AttackSettings

    @property
    def members(self) -> np.ndarray:
        return self.attacker.members

    @property
    def seems_to_keep(self) -> float:
        """What the worst attack found leaves. A further attack can only lower it."""
        return self.worst.value

    @property
    def surely_keeps(self) -> float:
        """What no attack gets under."""
        return self.worst.lower_bound

    @property
    def loss(self) -> float:
        """What the worst attack found takes."""
        return self.attacker.total - self.worst.value

    def after_quick_attack(self, effort: Effort, hints: np.ndarray | None = None) -> Self:
        """It starts from the attacks known so far, and from the attacks `hints`."""
        if self.worst.is_proved:
            return self
        return self._knowing(self.attacker.quick_attack(self._starts(hints), effort))

    def after_full_attack(
        self, effort: Effort, refuted_at: float = -np.inf, hints: np.ndarray | None = None
    ) -> Self:
        """It proves the worst if the effort allows. With no work left, it makes a quick attack."""
        if self.worst.is_proved or not effort.has_work_left:
            return self.after_quick_attack(effort, hints)
        return self._knowing(self.attacker.attack(self._starts(hints), effort, refuted_at))

    def _starts(self, hints: np.ndarray | None) -> np.ndarray:
        count = self.settings.known_starts
        known = self.worst.attacks[:count]
        return known if hints is None else np.concatenate([known, hints[:count]])

    def _knowing(self, found: WorstCase) -> Self:
        lower_bound = max(found.lower_bound, self.worst.lower_bound)
        return replace(self, worst=replace(found, lower_bound=min(found.value, lower_bound)))
