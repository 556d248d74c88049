"""What may be lost. Attacks, swaps and bounds all ask this object.

Up to tau hazards strike, and each takes its items. Without a table of hazards, each item is a
hazard by itself. An attack is a row of booleans, which marks the members that it removes.
"""

import zlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse

from gpupro._checks import Indices, whole_number
from gpupro._errors import InputError
from gpupro._threat import Threat
from gpupro.constraints.hazards import Hazards
from gpupro.objectives.base import Objective

NO_HAZARD = -1  # fills a list of fewer than tau hazards


@dataclass(frozen=True, eq=False)
class Losses:
    tau: int = 0
    is_safe: np.ndarray | None = None  # [items]: protected, or in no hazard. None if no item is
    hazards: scipy.sparse.csr_array | None = None  # [hazards, items], without the safe items
    names: list[Hashable] | None = None  # of the hazards
    given: Threat | None = None  # the user's arguments, which a result keeps

    @classmethod
    def of(cls, f: Objective, tau: int, protected: Indices | None, hazards: Hazards | None) -> Self:
        tau = whole_number("tau", tau)
        given = Threat(tau).changed(f.n, protected, hazards)
        is_safe = np.zeros(f.n, dtype=bool)
        is_safe[list(given.protected)] = True
        names = table = None
        if hazards is not None:
            if not isinstance(hazards, Hazards):
                raise InputError(
                    f"hazards must be gpupro.Hazards, not {type(hazards).__name__}: wrap lists of "
                    "indices in Hazards(...), and each item's group in Hazards.per_group(...)"
                )
            names, table = hazards._table_for(f)
            table.data[is_safe[table.indices]] = False
            table.eliminate_zeros()
            is_safe = np.bincount(table.indices, minlength=f.n) == 0
        if tau == 0:
            return cls(names=names, given=given)
        return cls(tau, is_safe if is_safe.any() else None, table, names, given)

    @property
    def is_plain(self) -> bool:
        """Whether any tau members may be lost, and no more."""
        return self.is_safe is None and self.hazards is None

    @property
    def least_size(self) -> int:
        """A smaller selection is sure to keep nothing."""
        return self.tau + 1 if self.is_plain else 1

    def of_single_items(self) -> Self:
        """Any tau items that are not safe. A hazard can take each of those, and maybe more."""
        return replace(self, hazards=None, names=None)

    def can_lose(self, items: np.ndarray) -> np.ndarray:
        return np.ones(len(items), dtype=bool) if self.is_safe is None else ~self.is_safe[items]

    def most_removed(self, members: np.ndarray) -> int:
        """No attack takes more of `members`."""
        losable = int(self.can_lose(members).sum())
        if self.hazards is None:
            return min(self.tau, losable)
        taken = np.sort(self._by_item[members].sum(0))[::-1]
        return min(int(taken[: self.tau].sum()), losable)

    def reach_among(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The hazards that take some of `members`, and which ones: [those hazards, members].

        Without a table, a hazard has the number of its item.
        """
        if self.hazards is None:
            is_losable = self.can_lose(members)
            return members[is_losable], np.eye(len(members), dtype=bool)[is_losable]
        own = self._by_item[members]
        numbers = np.unique(own.indices).astype(np.int64)
        return numbers, np.ascontiguousarray(own[:, numbers].toarray().T)

    def taken_by(self, hazards: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Whether any of `hazards` takes each of `items`."""
        hazards = hazards[hazards != NO_HAZARD]
        if self.hazards is None:
            return np.isin(items, hazards) & self.can_lose(items)
        offsets, indices = self.hazards.indptr, self.hazards.indices
        is_taken = np.zeros(self.hazards.shape[1], dtype=bool)
        for hazard in hazards:
            is_taken[indices[offsets[hazard] : offsets[hazard + 1]]] = True
        return is_taken[items]

    def names_of(self, hazards: np.ndarray | None) -> list[Hashable] | None:
        if self.names is None:
            return None
        struck = [] if hazards is None else hazards[hazards != NO_HAZARD].tolist()
        return [self.names[hazard] for hazard in struck]

    def carried_over(self, attacks: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """`attacks` on the members `old`, as attacks on the members `new`. They may be short."""
        return np.array([np.isin(new, old[attack]) for attack in attacks])

    def checksum(self) -> int:
        """Equal on ranks that were given the same losses."""
        arrays = [np.array(self.tau)]
        if self.is_safe is not None:
            arrays.append(self.is_safe)
        if self.hazards is not None:
            arrays += [self.hazards.indptr, self.hazards.indices]
        return zlib.crc32(b"".join(array.tobytes() for array in arrays))

    def __str__(self) -> str:
        if self.hazards is None:
            return f"the loss of {self.tau}"
        return "1 hazard" if self.tau == 1 else f"{self.tau} hazards"

    @cached_property
    def _by_item(self) -> scipy.sparse.csr_array:
        assert self.hazards is not None
        return self.hazards.T.tocsr()
