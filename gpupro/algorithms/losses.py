"""What may be lost. Attacks, swaps and bounds all ask this object.

Up to tau hazards strike, and each takes its items. Unless hazards are given, each item is a
hazard by itself. An attack is a row of booleans, which marks the members that it removes.
"""

import math
import zlib
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from gpupro.constraints.hazards import Discs, Hazards, HazardTable
from gpupro.core.errors import Indices, InputError, whole_number
from gpupro.core.units import Threat
from gpupro.objectives.base import Objective

NO_HAZARD = -1  # fills a list of fewer than tau hazards


@dataclass(frozen=True, eq=False)
class Losses:
    # Annealing and the bound dodge any disc that they are not told of. So they are told of all
    # discs among at most so many items, and among fewer if the discs would be more than this.
    items_for_discs: ClassVar[int] = 600
    most_discs: ClassVar[int] = 2_500

    tau: int = 0
    is_safe: np.ndarray | None = None  # [items]: protected, or in no hazard. None if no item is
    hazards: HazardTable | Discs | None = None  # None at tau = 0. They may cover safe items
    given: Threat | None = None  # the user's arguments, which a result keeps
    _last_reach: dict[bytes, tuple[np.ndarray, np.ndarray]] = field(
        default_factory=dict, init=False
    )

    @classmethod
    def of(cls, f: Objective, tau: int, protected: Indices | None, hazards: Hazards | None) -> Self:
        tau = whole_number("tau", tau)
        given = Threat(tau).changed(f.n, protected, hazards)
        is_safe = np.zeros(f.n, dtype=bool)
        is_safe[list(given.protected)] = True
        events = None
        if hazards is not None:
            if not isinstance(hazards, Hazards):
                raise InputError(
                    f"hazards must be gpupro.Hazards, not {type(hazards).__name__}: wrap lists of "
                    "indices in Hazards(...), and each item's group in Hazards.per_group(...)"
                )
            events = hazards._for(f)
            if isinstance(events, HazardTable):
                is_safe |= events.is_in_none
        if tau == 0:
            return cls(given=given)
        return cls(tau, is_safe if is_safe.any() else None, events, given)

    @property
    def is_plain(self) -> bool:
        """Whether any tau members may be lost, and no more."""
        return self.is_safe is None and self.hazards is None

    @property
    def has_discs(self) -> bool:
        """Whether hazards can strike anywhere, so that those among many items are too many."""
        return isinstance(self.hazards, Discs)

    @property
    def least_size(self) -> int:
        """A smaller selection is sure to keep nothing."""
        return self.tau + 1 if self.is_plain else 1

    def of_single_items(self) -> Self:
        """Any tau items that are not safe. A hazard can take each of those, and maybe more."""
        return replace(self, hazards=None)

    def can_lose(self, items: np.ndarray) -> np.ndarray:
        return np.ones(len(items), dtype=bool) if self.is_safe is None else ~self.is_safe[items]

    def most_removed(self, members: np.ndarray) -> int:
        """No attack takes more of `members`."""
        losable = int(self.can_lose(members).sum())
        if self.hazards is None:
            return min(self.tau, losable)
        taken = np.sort(self.reach_among(members)[1].sum(1))[::-1]
        return min(int(taken[: self.tau].sum()), losable)

    def attack_count(self, size: int) -> float:
        """How many attacks it takes to cover all selections of `size`. Discs have no end."""
        choices = size if self.hazards is None else self.hazards.count
        return math.comb(choices, min(self.tau, choices)) if isinstance(choices, int) else choices

    def reach_among(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The hazards that take some of `members`, and which ones: [those hazards, members].

        A disc may be left out if another takes all that it does. Without hazards, each has the
        number of its item.
        """
        is_losable = self.can_lose(members)
        if self.hazards is None:
            return members[is_losable], np.eye(len(members), dtype=bool)[is_losable]
        # One attack asks several times about the same members.
        if (known := self._last_reach.get(members.tobytes())) is None:
            numbers, of_losable = self.hazards.among(members[is_losable])
            reach = np.zeros((len(numbers), len(members)), dtype=bool)
            reach[:, is_losable] = of_losable
            self._last_reach.clear()
            known = self._last_reach[members.tobytes()] = numbers, reach
        return known

    def discs_among_first(
        self, items: np.ndarray, count: int, most_discs: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first `count` of `items` and all discs among them, or fewer if those are too many."""
        while True:
            some = items[:count]
            discs, _ = self.reach_among(some)
            if len(discs) <= most_discs:
                return some, discs
            # The discs grow at most with the square of the items.
            count = int(len(some) * math.sqrt(most_discs / len(discs))) - 1

    def sampled_attacks(self, items: np.ndarray, count: int) -> np.ndarray:
        """Some attacks by hazards on `items`, which are too many to find the worst among."""
        hit = np.random.default_rng(0).choice(items, (count, self.tau))
        struck = (self.reach_among(np.unique(some))[0][: self.tau] for some in hit)
        return np.stack([self.taken_by(hazards, items) for hazards in struck])

    def taken_by(self, hazards: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Whether any of `hazards` takes each of `items`."""
        hazards = hazards[hazards != NO_HAZARD]
        if self.hazards is None:
            return np.isin(items, hazards) & self.can_lose(items)
        return np.asarray(self.reach_of(hazards, items).any(0))

    def taken_by_each(self, attacks: np.ndarray, items: np.ndarray) -> np.ndarray:
        """`taken_by` for each row of hazards in `attacks`: [attacks, items]."""
        is_taken = np.zeros((len(attacks), len(items)), dtype=bool)
        for hazards in attacks.T:
            strikes = hazards != NO_HAZARD
            is_taken[strikes] |= self.reach_of(hazards[strikes], items)
        return is_taken

    def reach_of(self, hazards: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Whether each of the given `hazards` takes each of `items`."""
        assert self.hazards is not None
        return self.hazards.reach(hazards, items) & self.can_lose(items)

    def described(
        self, hazards: np.ndarray | None, members: np.ndarray
    ) -> tuple[list[Hashable] | None, list[tuple[float, float]] | None]:
        """The names of the hazards that struck `members`, and their centres if they are discs."""
        if self.given is None or self.given.hazards is None:
            return None, None
        struck = [] if hazards is None else hazards[hazards != NO_HAZARD].tolist()
        if isinstance(self.hazards, Discs):
            losable = members[self.can_lose(members)]
            discs = [self.hazards.described(number, losable) for number in struck]
            return [name for name, _ in discs], [centre for _, centre in discs]
        return [] if self.hazards is None else [self.hazards.names[one] for one in struck], None

    def checksum(self) -> int:
        """Equal on ranks that were given the same losses."""
        arrays = [np.array(self.tau)]
        if self.is_safe is not None:
            arrays.append(self.is_safe)
        if self.hazards is not None:
            arrays += self.hazards.arrays
        return zlib.crc32(b"".join(array.tobytes() for array in arrays))

    def __str__(self) -> str:
        if self.hazards is None:
            return f"the loss of {self.tau}"
        return "1 hazard" if self.tau == 1 else f"{self.tau} hazards"


def without_repeats(items: np.ndarray) -> np.ndarray:
    """Each item at its first place."""
    _, first_places = np.unique(items, return_index=True)
    return items[np.sort(first_places)]


def leaders_first(leaders: np.ndarray, items: np.ndarray) -> np.ndarray:
    """`leaders`, and then the others of `items` in ascending order."""
    return np.concatenate([leaders, np.setdiff1d(items, leaders)])
