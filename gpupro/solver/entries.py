"""The selections found so far, compared by the worst attack known for each."""

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.problem import Problem

_MOST_KEPT = 5


class Entries:
    """A further attack can only lower an entry's value, so only the leader needs attacking."""

    def __init__(self, problem: Problem, tau: int) -> None:
        self.problem, self.tau = problem, tau
        self._entries: list[Attacked] = []

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def leader(self) -> Attacked:
        return max(self._entries, key=_standing)

    @property
    def safest(self) -> Attacked:
        """The entry that is proved to keep most."""
        return max(self._entries, key=lambda entry: _standing(entry)[::-1])

    def add(self, members: np.ndarray, effort: Effort, hints: np.ndarray | None = None) -> Attacked:
        """Enter a selection, after an attack with `effort` that also starts from `hints`."""
        entry = Attacked.greedily(self.problem, members, self.tau)
        effort.spend(10 * costs.CALL)
        if not effort.is_late:
            to_beat = self.safest.worst.lower_bound if self._entries else -np.inf
            entry = entry.further(effort, to_beat, hints)
        self._entries = sorted([*self._entries, entry], key=_standing, reverse=True)
        safest = self.safest
        self._entries = [
            e for place, e in enumerate(self._entries) if place < _MOST_KEPT or e is safest
        ]
        return entry

    def attack_leader(self, effort: Effort) -> None:
        """Attack the leader. If another entry then leads, attack that one too, each only once."""
        done: list[Attacked] = []
        while not (leader := self.leader).worst.is_proved and leader not in done:
            if done and effort.is_late:
                break
            done.append(leader.further(effort.part(0.7)))
            self._entries[self._entries.index(leader)] = done[-1]


def _standing(entry: Attacked) -> tuple[float, float]:
    return entry.worst.value, entry.worst.lower_bound
