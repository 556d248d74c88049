"""The swaps worth considering near a selection, and what each would leave after given attacks."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gpupro.adversaries.attacks import attacker_of
from gpupro.constraints.rules import Rules
from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker
from gpupro.solver.greedy.lazy import LazyGains
from gpupro.solver.problem import Problem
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


class GeneralNeighbourhood(Neighbourhood):
    """For any objective: a few items that gain most after the worst attacks, scored one by one."""

    pool_size = 6
    leaders_per_state = 8

    def __init__(self, problem: Problem, tau: int, effort: Effort) -> None:
        self.oracle, self.tau, self.effort = problem.oracle, tau, effort
        self._move = b""  # the members and choices for which the next two hold
        self._candidates = np.arange(0)
        self._tables: dict[bytes, tuple[float, np.ndarray]] = {}  # by attack

    def attacker(self, members: np.ndarray) -> Attacker:
        return attacker_of(self.oracle, members, self.tau)

    def best_swap(self, members: np.ndarray, attacks: np.ndarray, choices: Choices) -> Swap | None:
        oracle, may_leave = self.oracle, choices.may_leave
        with oracle.charged_to(self.effort):
            if (move := members.tobytes() + may_leave.tobytes()) != self._move:
                may_enter = choices.may_enter & choices.rules.may_replace_any(members, may_leave)
                states = (oracle.state(members[~attack]) for attack in attacks[:2])
                found = [
                    LazyGains(oracle, may_enter).leaders(s, self.leaders_per_state) for s in states
                ]
                self._move, self._candidates, self._tables = (
                    move,
                    np.unique(np.concatenate(found)),
                    {},
                )
            scores = Scores.of([self._table(members, attack, may_leave) for attack in attacks])
        return choices.best(members, self._candidates, scores, np.arange(len(attacks)), attacks)

    def _table(
        self, members: np.ndarray, attack: np.ndarray, may_leave: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """What `attack` leaves, and how each swap changes that: [places, candidates]."""
        if attack.tobytes() not in self._tables:
            oracle, changes = self.oracle, np.zeros((len(members), len(self._candidates)))
            left = oracle.value(oracle.state(members[~attack]))
            for place in np.flatnonzero(may_leave & ~attack):
                if self.effort.is_late:
                    break
                state = oracle.state(members[~attack & (members != members[place])])
                changes[place] = oracle.value(state) - left + oracle.gains(state, self._candidates)
            self._tables[attack.tobytes()] = left, changes
        return self._tables[attack.tobytes()]
