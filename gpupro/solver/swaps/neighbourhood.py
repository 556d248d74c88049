"""The swaps worth considering near a selection, and what each would leave after given attacks."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gpupro.constraints.rules import Rules
from gpupro.solver.attacker import Attacker
from gpupro.solver.swaps.scores import Scores, best_scored


class Swap(NamedTuple):
    place: int  # in the selection
    item: int  # that takes it
    left: np.ndarray  # after each attack of the pool


class Choices(NamedTuple):
    """What a move may change, and how it compares swaps."""

    may_leave: np.ndarray  # [places]
    may_enter: np.ndarray  # [all items]
    softness: float  # see `best_scored`
    rules: Rules

    def best(
        self,
        members: np.ndarray,
        candidates: np.ndarray,
        scores: Scores,
        slots: np.ndarray,
        attacks: np.ndarray,
    ) -> Swap | None:
        """The allowed swap with the best `scores`, where `attacks[a]` has the slot `slots[a]`."""
        is_allowed = self.may_leave[:, None] & self.may_enter[candidates]
        if not self.rules.is_size_only:
            is_allowed &= self.rules.allows_swaps(members, candidates)
        place, choice = best_scored(scores, slots, attacks, is_allowed, self.softness)
        if place < 0:
            return None
        return Swap(place, candidates[choice], scores.after(slots, attacks, place, choice))


class Neighbourhood(ABC):
    """Its values may be estimates, and may differ from the oracle's by a constant."""

    pool_size: int  # how many attacks are worth scoring against

    @abstractmethod
    def attacker(self, members: np.ndarray) -> Attacker:
        """For the selection at the centre, or one reached from it by swaps."""

    @abstractmethod
    def best_swap(self, members: np.ndarray, attacks: np.ndarray, choices: Choices) -> Swap | None:
        """The allowed swap that does best against `attacks`, of which the first is the worst."""
