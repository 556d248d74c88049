"""Choosing the attacker that suits what may be lost. It works for every engine."""

from abc import ABC, abstractmethod

import numpy as np

from gpupro.solver.attacker import Attacker
from gpupro.solver.problem import Problem
from gpupro.solver.threats.hazards import HazardAttacker
from gpupro.solver.threats.protected import ProtectedAttacker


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
