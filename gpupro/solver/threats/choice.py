"""Choosing the attacker that suits what may be lost. It works for every engine."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker, WorstCase
from gpupro.solver.problem import Problem
from gpupro.solver.threats.hazards import HazardAttacker


class Selected(ABC):
    """One selection, as an engine holds it."""

    def __init__(self, problem: Problem, members: np.ndarray) -> None:
        self.problem = problem
        self.members = members

    @abstractmethod
    def attacker_of(self, is_losable: np.ndarray) -> Attacker:
        """It removes any tau of the members in this mask, which has more than tau.

        It knows only those members, but its values count the others too.
        """

    def left_after(self, attacks: np.ndarray) -> np.ndarray:
        """What each attack leaves."""
        return self.problem.oracle.values([self.members[~attack] for attack in attacks])

    @property
    def work_an_attack(self) -> float:
        """Of `left_after`."""
        return self.problem.oracle.work_per_evaluation

    def attacker(self) -> Attacker:
        losses = self.problem.losses
        is_losable = losses.can_lose(self.members)
        if not self.is_attacked_singly:
            return HazardAttacker(self.problem, self.members, self.left_after, self.work_an_attack)
        attacker = self.attacker_of(is_losable)
        return (
            attacker if is_losable.all() else ProtectedAttacker(self.members, is_losable, attacker)
        )

    @property
    def is_attacked_singly(self) -> bool:
        """Whether the adversary takes single members, and must spare some that it could take."""
        losses = self.problem.losses
        if losses.is_plain:
            return True
        return losses.hazards is None and losses.can_lose(self.members).sum() > losses.tau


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
