"""A selection as an adversary sees it. An attack is a boolean mask over its members."""

from dataclasses import dataclass

import numpy as np

from gpupro.objectives.contract.oracle import Oracle
from gpupro.runtime.effort import Effort


@dataclass(frozen=True)
class Outcome:
    """The attacks found, the worst first, and what is known of the worst possible."""

    attacks: np.ndarray  # [attacks, members]
    left: np.ndarray  # [attacks], in the oracle's units
    least: float  # no attack leaves less

    @classmethod
    def of(cls, attacks: np.ndarray, left: np.ndarray, least: float) -> "Outcome":
        """Sorted, and without repeats. Of equally bad attacks, the earlier comes first."""
        distinct = np.sort(np.unique(attacks, axis=0, return_index=True)[1])
        order = distinct[np.argsort(left[distinct], kind="stable")]
        return cls(attacks[order], left[order], min(float(least), float(left.min())))

    @property
    def value(self) -> float:
        return float(self.left[0])

    @property
    def is_proved(self) -> bool:
        return self.least >= self.value


class Attacker:
    total: float  # the value before any attack

    def __init__(self, oracle: Oracle, members: np.ndarray, tau: int) -> None:
        self.oracle = oracle
        self.members = members
        self.tau = tau

    def left_without_each(self, removed: np.ndarray, left: float, among: np.ndarray) -> np.ndarray:
        """What is left if each of the members `among` joins `removed`, which leaves `left`."""
        raise NotImplementedError

    def quick_bound(self) -> float:
        """A value that no attack gets under, found without any search."""
        raise NotImplementedError

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> Outcome:
        """Improve the attacks `starts`, which may be short of tau, and then search exhaustively.

        The search ends early if the effort runs out, or an attack leaves `refuted_at` or less.
        """
        raise NotImplementedError

    def blur(self, left: float) -> float:
        """How far rounding the input may have moved `left`, where that is enough to matter."""
        return 0.0

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        """Remove the most harmful member, tau times: their positions, and what is left."""
        removed, order, left = np.zeros(len(self.members), dtype=bool), [], self.total
        for _ in range(self.tau):
            among = np.flatnonzero(~removed if within is None else within & ~removed)
            values = self.left_without_each(removed, left, among)
            order.append(int(among[values.argmin()]))
            removed[order[-1]], left = True, float(values.min())
        return order, left

    def worst(self, effort: Effort) -> Outcome:
        """`attack`, started from the greedy one."""
        start = np.zeros((1, len(self.members)), dtype=bool)
        start[0, self.greedy()[0]] = True
        return self.attack(start, effort)
