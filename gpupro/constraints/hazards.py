"""Events that each take several items at once."""

import sys
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import scipy.sparse

from gpupro._checks import Indices, item_indices, real_number
from gpupro._display import format_labels
from gpupro._errors import InputError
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
        """One hazard around each site, named after it, which takes every site within `radius`.

        Args:
            f: A `Siting` from points.
            radius: In the unit of its distances.

        >>> import gpupro
        >>> f = gpupro.Siting.from_points([(0, 0), (0, 1), (0, 5)], metric="euclidean")
        >>> gpupro.optimal_adversary(f, [0, 1, 2], 1, hazards=gpupro.Hazards.within(f, 2)).removed
        [0, 1]
        """
        oracle_of(f)
        travel = travel_of(f)
        if travel is None or not isinstance(travel.distances, Places):
            raise InputError(
                "Hazards.within needs the sites' coordinates, as Siting.from_points has them: "
                "otherwise, list each hazard's items"
            )
        pairs = travel.distances.between_sites().within(
            real_number("radius", radius, 0), sys.maxsize
        )
        hazards = cls([[]])
        near = np.split(pairs.indices.astype(np.int64), pairs.indptr[1:-1])
        has_own_labels = len(set(f.labels)) == f.n
        names = f.labels if has_own_labels else [f"{name} ({i})" for i, name in enumerate(f.labels)]
        hazards._items = dict(zip(names, near, strict=True))
        return hazards

    def __repr__(self) -> str:
        return f"Hazards({format_labels(list(self._items))})"

    def _table_for(self, f: Objective) -> tuple[list[Hashable], scipy.sparse.csr_array]:
        """Their names, and whether each takes each item: [hazards, items]."""
        named = self._items if self._grouping is None else self._grouping.members(f.labels)
        for name, items in named.items():
            if len(items) and items.max() >= f.n:
                item_indices(f"the hazard {name!r}", items, f.n)  # which raises the usual error
        indices = np.concatenate(list(named.values()))
        offsets = np.cumsum([0, *map(len, named.values())])
        entries = np.ones(len(indices), dtype=bool), indices, offsets
        return list(named), scipy.sparse.csr_array(entries, (len(named), f.n))
