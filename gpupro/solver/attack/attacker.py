"""The contract of an attacker, which finds the worst removal from one selection.

An attack is a row of booleans, as `losses.py` defines it. Values are in the form's units.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupro.core.effort import Effort

SLOW_STARTS = 3  # Without a matrix, improving a start is slow, so only this many are used.
_KNOWN_STARTS = 4  # A further search starts from so many of the attacks known, and as many hints.


@dataclass(frozen=True)
class WorstCase:
    """The attacks found, the worst first, and what is known of the worst possible."""

    attacks: np.ndarray  # [attacks, members]
    left: np.ndarray  # [attacks]
    lower_bound: float  # no attack leaves less
    hazards: np.ndarray | None = None  # [attacks, tau]: those that make each, if they are known
    is_exhaustive: bool = False  # every attack was tried, which proves the worst for any function

    @classmethod
    def of(
        cls,
        attacks: np.ndarray,
        left: np.ndarray,
        lower_bound: float,
        hazards: np.ndarray | None = None,
        is_exhaustive: bool = False,
    ) -> "WorstCase":
        """Sorted, and without repeats. Of equally bad attacks, the earlier comes first."""
        order = np.argsort(left, kind="stable")
        order = order[first_of_each(attacks[order])]
        lower_bound = min(float(lower_bound), float(left.min()))
        hazards = None if hazards is None else hazards[order]
        return cls(attacks[order], left[order], lower_bound, hazards, is_exhaustive)

    def with_also(self, other: "WorstCase") -> "WorstCase":
        """What both know of the same selection."""
        hazards = None
        if self.hazards is not None and other.hazards is not None:
            hazards = np.vstack([self.hazards, other.hazards])
        return WorstCase.of(
            np.vstack([self.attacks, other.attacks]),
            np.concatenate([self.left, other.left]),
            max(self.lower_bound, other.lower_bound),
            hazards,
            self.is_exhaustive or other.is_exhaustive,
        )

    def at_least(self, lower_bound: float) -> Self:
        """With the knowledge that no attack leaves less than `lower_bound`."""
        return replace(self, lower_bound=min(self.value, max(self.lower_bound, lower_bound)))

    @property
    def value(self) -> float:
        """What the worst attack found leaves."""
        return float(self.left[0])

    @property
    def is_proved(self) -> bool:
        return self.lower_bound >= self.value


@dataclass(eq=False)
class Attacker(ABC):
    """Attacks the items `members`, which are worth `total` before that, `tau` times."""

    members: np.ndarray
    tau: int
    total: float

    @abstractmethod
    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        """Remove the most harmful member, tau times: their positions, and what is left.

        Only members in the mask `within` are removed. Ties go to the earliest member.
        """

    @abstractmethod
    def greedy_case(self) -> WorstCase:
        """The greedy attack, with a lower bound that takes no search."""

    @abstractmethod
    def quick_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        """Fill up the attacks `starts`, which may be short of tau, and improve them by swaps.

        Its work is counted in `effort`, but only the deadline stops it.
        """

    @abstractmethod
    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        """Improve the attacks `starts`, and then search exhaustively.

        The search ends early if the effort runs out, or an attack leaves `refuted_at` or less.
        """

    def first_case(self) -> WorstCase:
        """What a search starts from."""
        return self.greedy_case()

    def _greedy_case(self, quick_bound: Callable[[], float]) -> WorstCase:
        """From `greedy`, which finds the worst single removal."""
        order, left = self.greedy()
        attack = np.zeros((1, len(self.members)), dtype=bool)
        attack[0, order] = True
        return WorstCase.of(attack, np.array([left]), left if self.tau <= 1 else quick_bound())


def first_of_each(attacks: np.ndarray) -> np.ndarray:
    """The positions of the attacks that repeat no earlier one, in order."""
    first: dict[bytes, int] = {}
    for position, attack in enumerate(attacks):
        first.setdefault(attack.tobytes(), position)
    return np.array(list(first.values()), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Attacked:
    """A selection, with what is known of its worst case."""

    attacker: Attacker
    worst: WorstCase

    @property
    def members(self) -> np.ndarray:
        return self.attacker.members

    @property
    def upper_bound(self) -> float:
        """What the worst attack found leaves. A further attack can only lower it."""
        return self.worst.value

    @property
    def lower_bound(self) -> float:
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
        known = self.worst.attacks[:_KNOWN_STARTS]
        return known if hints is None else np.concatenate([known, hints[:_KNOWN_STARTS]])

    def _knowing(self, found: WorstCase) -> Self:
        return replace(self, worst=found.at_least(self.lower_bound))
