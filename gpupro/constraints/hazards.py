"""Events that each take several items at once."""

import sys
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse

from gpupro._checks import Indices, item_indices, real_number
from gpupro._display import format_labels, format_value
from gpupro._errors import InputError
from gpupro.constraints.discs import Discs
from gpupro.objectives.base import Objective, oracle_of
from gpupro.objectives.facts import travel_of
from gpupro.objectives.inputs.groups import Grouping
from gpupro.objectives.siting.places import Places


class Hazards:
    """What can go wrong. With `hazards=`, tau counts hazards, and each takes all its items.

    Hazards may overlap. An item that is in none, or is `protected`, cannot be lost.

    Args:
        hazards: The indices of each hazard's items, as a dict by name, or as a list.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcd", "abc", "ab"])
    >>> result = gpupro.select(f, 2, 1, hazards=gpupro.Hazards({"flood": [0, 1], "strike": [2]}))
    >>> result.attack.value, result.attack.hazards
    (2.0, ['flood'])
    """

    _discs: Discs | None = None

    def __init__(self, hazards: Mapping[Hashable, Indices] | Iterable[Indices]) -> None:
        if isinstance(hazards, str) or not isinstance(hazards, Iterable):
            raise InputError('Hazards takes a dict or a list of index lists: {"flood": [0, 1]}')
        named = dict(hazards.items()) if hasattr(hazards, "items") else dict(enumerate(hazards))
        if not named:
            raise InputError("there are no hazards: list some, or plan for no loss with tau = 0")
        self._items: dict[Hashable, np.ndarray] = {}
        for name, items in named.items():
            if not isinstance(items, Iterable):
                raise InputError(
                    f"the hazard {name!r} is {items!r}, and not a list of indices: "
                    "for each item's group, use Hazards.per_group"
                )
            self._items[name] = item_indices(f"the hazard {name!r}", items, sys.maxsize)
        self._grouping: Grouping | None = None

    @classmethod
    def per_group(cls, groups: Any) -> Self:
        """One hazard for each group, named after it.

        Args:
            groups: Each item's group: a sequence by position, or a dict or Series by label. An
                item whose group is None or NaN cannot be lost.

        >>> import gpupro
        >>> gpupro.Hazards.per_group(["north", "north", "south"])
        Hazards(['north', 'south'])
        """
        grouping = Grouping(groups, if_overlapping="give Hazards a dict of indices")
        hazards = cls(grouping.places)
        hazards._grouping = grouping
        return hazards

    @classmethod
    def within(cls, f: Objective, radius: float) -> Self:
        """A disc that can be centred anywhere, and takes every site within `radius` of there.

        An attack's `centres` say where the worst discs lie.

        Args:
            f: A `Siting` from points.
            radius: In the unit of its distances.

        >>> import gpupro
        >>> f = gpupro.Siting.from_points([(0, 0), (0, 3), (0, 9)], metric="euclidean")
        >>> attack = gpupro.optimal_adversary(f, [0, 1], 1, hazards=gpupro.Hazards.within(f, 2))
        >>> sorted(attack.removed), attack.centres
        ([0, 1], [(0.0, 1.5)])
        """
        matrix = oracle_of(f).matrix
        travel = travel_of(f)
        if matrix is None or travel is None or not isinstance(travel.distances, Places):
            raise InputError(
                "Hazards.within needs the sites' coordinates, as Siting.from_points has them: "
                "otherwise, list each hazard's items"
            )
        radius = real_number("radius", radius, 0)
        hazards = cls([[]])
        hazards._discs = Discs(travel.distances, radius, f.labels, matrix.host_memory)
        return hazards

    def __repr__(self) -> str:
        if self._discs is not None:
            radius = f"{format_value(self._discs.radius)} {self._discs.unit}".rstrip()
            return f"Hazards(any disc of radius {radius})"
        return f"Hazards({format_labels(list(self._items))})"

    def _for(self, f: Objective) -> "HazardTable | Discs":
        if self._discs is not None:
            if self._discs.n != f.n:
                raise InputError(
                    f"the hazards are for {self._discs.n:,} sites, and the objective has "
                    f"{f.n:,} items: make them with Hazards.within on the same sites"
                )
            return self._discs
        named = self._items if self._grouping is None else self._grouping.members(f.labels)
        for name, items in named.items():
            if len(items) and items.max() >= f.n:
                item_indices(f"the hazard {name!r}", items, f.n)  # which raises the usual error
        indices = np.concatenate(list(named.values()))
        offsets = np.cumsum([0, *map(len, named.values())])
        entries = np.ones(len(indices), dtype=bool), indices, offsets
        return HazardTable(list(named), scipy.sparse.csr_array(entries, (len(named), f.n)))


class HazardTable:
    """Hazards that are listed, and numbered by their rows. It answers as `Discs` does."""

    def __init__(self, names: list[Hashable], table: scipy.sparse.csr_array) -> None:
        self.names = names
        self.table = table  # [hazards, items]
        self.count = len(names)
        self.is_in_none = np.bincount(table.indices, minlength=table.shape[1]) == 0

    def among(self, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The hazards that take some of `items`, and whether each takes each."""
        own = self._by_item[items]
        numbers = np.unique(own.indices).astype(np.int64)
        return numbers, own[:, numbers].toarray().T

    def reach(self, numbers: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Whether each of these hazards takes each of `items`."""
        return np.asarray(self.table[numbers][:, items].toarray())

    @property
    def arrays(self) -> list[np.ndarray]:
        return [self.table.indptr, self.table.indices]

    @cached_property
    def _by_item(self) -> scipy.sparse.csr_array:
        return self.table.T.tocsr()
