"""The swaps worth considering near a selection, and what each would leave after given attacks."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gpupro.constraints.rules import Rules
from gpupro.solver.attacker import Attacker
from gpupro.solver.problem import Problem
from gpupro.solver.swaps.scores import Scores, Table, best_scored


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


class TableNeighbourhood(Neighbourhood):
    """It chooses candidates for each move, and computes a table for each attack in that move."""

    def __init__(self, problem: Problem) -> None:
        self.settings = problem.settings.neighbourhoods
        self.pool_size = self.settings.small_pool
        self._move = b""  # the members and choices for which the next two hold
        self._candidates = np.arange(0)
        self._tables: dict[bytes, Table] = {}  # by attack

    def best_swap(self, members: np.ndarray, attacks: np.ndarray, choices: Choices) -> Swap | None:
        move = members.tobytes() + choices.may_leave.tobytes()
        if move != self._move:
            fits = choices.rules.may_replace_any(members, choices.may_leave)
            self._candidates = self._choose_candidates(members, attacks, choices.may_enter & fits)
            self._move = move
            self._tables = {}
        for attack in attacks:
            if attack.tobytes() not in self._tables:
                table = self._table(members, attack, self._candidates, choices)
                self._tables[attack.tobytes()] = table
        scores = Scores.of([self._tables[attack.tobytes()] for attack in attacks])
        return choices.best(members, self._candidates, scores, np.arange(len(attacks)), attacks)

    @abstractmethod
    def _choose_candidates(
        self, members: np.ndarray, attacks: np.ndarray, may_enter: np.ndarray
    ) -> np.ndarray:
        """The items that are worth scoring, from among the mask `may_enter`."""

    @abstractmethod
    def _table(
        self, members: np.ndarray, attack: np.ndarray, candidates: np.ndarray, choices: Choices
    ) -> Table:
        """Only the places that `choices` lets leave need be filled."""
