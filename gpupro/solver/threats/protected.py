"""Attacking a selection of which some members cannot be lost."""

from dataclasses import replace

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker, WorstCase


class ProtectedAttacker(Attacker):
    """It translates for an attacker that knows only the members in the mask `is_losable`."""

    def __init__(self, members: np.ndarray, is_losable: np.ndarray, inner: Attacker) -> None:
        super().__init__(members, inner.tau, inner.total)
        self.inner = inner
        self.places = np.flatnonzero(is_losable)

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        order, left = self.inner.greedy(None if within is None else within[self.places])
        return self.places[order].tolist(), left

    def first_case(self) -> WorstCase:
        return self._widened(self.inner.first_case())

    def greedy_case(self) -> WorstCase:
        return self._widened(self.inner.greedy_case())

    def quick_bound(self) -> float:
        return self.inner.quick_bound()

    def local_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        return self._widened(self.inner.local_attack(self._narrowed(starts), effort))

    def quick_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        return self._widened(self.inner.quick_attack(self._narrowed(starts), effort))

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        return self._widened(self.inner.attack(self._narrowed(starts), effort, refuted_at))

    def _narrowed(self, attacks: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(attacks[:, self.places])

    def _widened(self, worst: WorstCase) -> WorstCase:
        attacks = np.zeros((len(worst.attacks), len(self.members)), dtype=bool)
        attacks[:, self.places] = worst.attacks
        return replace(worst, attacks=attacks)
