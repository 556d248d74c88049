"""Events that each take several items at once: listed ones, or every disc of one radius.

The centres from which a disc takes certain sites form a region, whose corners lie one radius from
two of those sites. So a disc can be moved until two sites are on its rim, and lose none. The disc
with the number i n + j has the sites i and j on its rim, and its centre to the right of the way
from i to j. The disc i n + i has the site i on its rim.
"""

import math
import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from operator import and_
from typing import Any, Self

import numpy as np
import scipy  # which loads `spatial` only when it is used
import scipy.sparse

from gpupro.core.devices import require_memory
from gpupro.core.display import format_labels, format_value
from gpupro.core.errors import Indices, InputError, TooLargeError, item_indices, real_number
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.facts import travel_of
from gpupro.objectives.inputs.labelled import Grouping
from gpupro.objectives.siting.distances import TILE
from gpupro.objectives.siting.places import Places, unit_vectors
from gpupro.ops.sets import slices_of

# A disc is placed as if its radius were this share larger, and takes what is within twice that
# margin. So rounding cannot save a site that lies on the rim.
_MARGIN = 1e-9
_ROUNDOFF = 1e-14  # A distance may be off by this share of the largest coordinate.

_MOST_CELLS = 10**9  # A larger table of which disc takes which pick would take too long to attack.
_BYTES_PER_BIT, _BYTES_PER_CELL = 0.5, 3  # of that table: packed, and with an attacker's copies
_CENTRING_STEPS = 200  # They bring a reported centre close to the middle of the sites taken.
_COARSEST_DIGIT = 0.02  # The last digit of a reported centre is worth at most so many radii.
_MOST_DIGITS = 17  # Float64 has no more.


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

    _discs: "Discs | None" = None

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
        matrix = form_of(f).matrix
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


class Discs:
    """Points are held in three dimensions: unit vectors on the globe, and (x, y, 0) otherwise."""

    count = math.inf

    def __init__(self, places: Places, radius: float, labels: Sequence[Any], memory: int) -> None:
        self.sites = sites = places.sites
        if sites.shape[1] > 2:
            raise InputError(
                f"a disc lies in a plane or on the globe, and the sites have {sites.shape[1]} "
                "coordinates each: give two, or list each hazard's sites"
            )
        self.radius, self.labels, self.memory = radius, labels, memory
        self.on_globe, self.unit = places.on_globe, places.unit
        self.n = len(sites)
        if self.on_globe:
            self.points = unit_vectors(sites)
            self.arc = min(radius / places.earth_radius * (1 + _MARGIN) + _ROUNDOFF, math.pi)
            self.line = 2 * math.sin(self.arc / 2) * (1 + _MARGIN) + _ROUNDOFF
        else:
            self.points = np.pad(sites, ((0, 0), (0, 3 - sites.shape[1])))
            roundoff = _ROUNDOFF * float(np.abs(sites).max())
            self.arc = radius * (1 + _MARGIN) + roundoff
            self.line = self.arc * (1 + _MARGIN) + roundoff

    def among(self, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A disc for each largest set of `items` that one can take, and those sets as masks."""
        found: dict[bytes, int] = {}
        for numbers in self._candidates(items):
            for tile in slices_of(len(numbers), TILE // max(1, len(items))):
                rows = np.packbits(self.reach(numbers[tile], items), axis=1)
                for number, row in zip(numbers[tile].tolist(), rows, strict=True):
                    found.setdefault(row.tobytes(), number)
                self._require_room(len(found), len(items), _BYTES_PER_BIT)
        bits = np.frombuffer(b"".join(found), np.uint8).reshape(len(found), (len(items) + 7) // 8)
        kept = widest(bits)
        self._require_room(len(kept), len(items), _BYTES_PER_CELL)
        reach = np.unpackbits(bits[kept], axis=1, count=len(items)).view(bool)
        return np.array(list(found.values()), dtype=np.int64)[kept], reach

    def reach(self, numbers: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Whether each of these discs takes each of `items`."""
        return self._lines(self._centres(numbers), items) <= self.line

    def described(self, number: int, items: np.ndarray) -> tuple[Hashable, tuple[float, float]]:
        """The name and the centre of a disc that takes all that this one takes of `items`.

        It is moved to the middle of those, and has as few digits as will do.
        """
        numbers = np.array([number])
        taken = items[self.reach(numbers, items)[0]]
        middle = self._middle(self._centres(numbers)[0], taken)
        x, y, z = middle.tolist()
        exact, radius = (x, y), self.arc
        if self.on_globe:
            exact = math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))
            radius = math.degrees(radius)
        fewest = max(0, math.ceil(-math.log10(_COARSEST_DIGIT * radius))) if radius else 0
        for digits in range(fewest, fewest + _MOST_DIGITS):
            centre = round(exact[0], digits) + 0.0, round(exact[1], digits) + 0.0
            point = unit_vectors(np.array([centre])) if self.on_globe else np.array([[*centre, 0]])
            if self._lines(point, taken).max() <= self.line:
                break
        nearest = self.labels[int(self._lines(point, np.arange(self.n)).argmin())]
        place = self._written(centre)
        return f"{place} near {nearest}" if isinstance(nearest, str) else place, centre

    @property
    def arrays(self) -> list[np.ndarray]:
        return [self.sites, np.array(self.radius)]

    def _written(self, centre: tuple[float, float]) -> str:
        first, second = (np.format_float_positional(one, trim="-") for one in centre)
        if not self.on_globe:
            return f"({first}, {second})"
        north, east = "S" if centre[0] < 0 else "N", "W" if centre[1] < 0 else "E"
        return f"{first.lstrip('-')} {north} {second.lstrip('-')} {east}"

    def _candidates(self, items: np.ndarray) -> Iterator[np.ndarray]:
        """Turn a disc around each site on its rim. It holds most just before a site leaves it."""
        for tile in slices_of(len(items), TILE // max(1, 8 * len(items))):
            pivots = items[tile]
            lines = self._lines(self.points[pivots], items)
            rows, columns = np.nonzero((lines > 0) & (lines <= 2 * self.line))
            bearings, cosines = self._bearings(pivots[rows], items[columns])
            crosses = np.abs(cosines) < 1
            rows, others = rows[crosses], items[columns[crosses]]
            bearings, spreads = bearings[crosses], np.arccos(cosines[crosses])
            # The first half of these events are sites that enter, and the others sites that leave.
            angles = np.concatenate([bearings - spreads, bearings + spreads]) % math.tau
            owners = np.tile(rows, 2)
            order = np.lexsort((angles, owners))
            owners, enters = owners[order], order < len(rows)
            following = np.arange(1, len(order) + 1)
            is_last = np.diff(owners, append=-1) != 0
            following[is_last] = owners.searchsorted(owners[is_last])
            fullest = order[enters & ~enters[following]]
            yield pivots[rows[fullest]] * self.n + others[fullest]
            yield np.delete(pivots, rows) * (self.n + 1)

    def _centres(self, numbers: np.ndarray) -> np.ndarray:
        pivots, others = np.divmod(numbers, self.n)
        bearings, cosines = self._bearings(pivots, others)
        angles = (bearings - np.arccos(cosines.clip(-1, 1)))[:, None]
        first, second = self._axes(pivots)
        heading = np.cos(angles) * first + np.sin(angles) * second
        if self.on_globe:
            return math.cos(self.arc) * self.points[pivots] + math.sin(self.arc) * heading
        return self.points[pivots] + self.arc * heading

    def _bearings(self, pivots: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The direction from each pivot to its other site, and the cosine of the angle from there
        to the centre of a disc with both on its rim."""
        steps = self.points[others] - self.points[pivots]
        first, second = self._axes(pivots)
        bearings = np.arctan2((steps * second).sum(1), (steps * first).sum(1))
        lines = np.linalg.norm(steps, axis=1)
        if not self.on_globe:
            return bearings, lines / (2 * self.arc or 1)
        half_arcs = np.arctan2(
            lines, np.linalg.norm(self.points[others] + self.points[pivots], axis=1)
        )
        return bearings, np.tan(half_arcs) / math.tan(self.arc)

    def _axes(self, pivots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """East and north at each of these sites."""
        if not self.on_globe:
            return np.array([[1.0, 0, 0]]), np.array([[0, 1.0, 0]])
        x, y, z = self.points[pivots].T
        ring = np.hypot(x, y)  # never 0, since no float is a right angle
        x, y = x / ring, y / ring
        return np.stack([-y, x, 0 * x], 1), np.stack([-z * x, -z * y, ring], 1)

    def _middle(self, start: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Near the centre of the smallest disc around `items` (Badoiu and Clarkson 2003), and no
        further from them than `start` is."""
        best, least = start, math.inf
        point = total = start
        for step in range(_CENTRING_STEPS):
            lines = self._lines(point[None], items)[0]
            if lines.max() < least:
                best, least = point, lines.max()
            total = (total if step else 0) + self.points[items[lines.argmax()]]
            point = total / ((np.linalg.norm(total) or math.nan) if self.on_globe else step + 1)
        return best

    def _lines(self, points: np.ndarray, items: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.spatial.distance.cdist(points, self.points[items]))

    def _require_room(self, discs: int, picks: int, bytes_each: float) -> None:
        job = f"trying {discs:,} or more discs on {picks:,} picks"
        cure = "use fewer picks or a smaller radius"
        if discs * picks > _MOST_CELLS:
            raise TooLargeError(f"{job} is past the limit of {_MOST_CELLS:,} pairs: {cure}")
        require_memory(bytes_each * discs * picks, self.memory, job, cure)


def widest(bits: np.ndarray) -> np.ndarray:
    """The positions of the sets that no other contains, in order. Each is a row of packed bits."""
    sizes = np.array([int.from_bytes(row.tobytes()).bit_count() for row in bits], dtype=np.int64)
    holders = [0] * (8 * bits.shape[1])  # for each element, the sets kept that have it, as bits
    kept: list[int] = []
    for position in np.argsort(-sizes, kind="stable").tolist():
        elements = np.unpackbits(bits[position]).nonzero()[0].tolist()
        own = 1 << len(kept)
        if not reduce(and_, map(holders.__getitem__, elements), own - 1):
            kept.append(position)
            for element in elements:
                holders[element] |= own
    return np.sort(np.array(kept, dtype=np.int64))
