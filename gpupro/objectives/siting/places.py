"""Distances between points, with a spatial index to find the pairs that are close."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # which loads `spatial` only when it is used, so that other commands start sooner
import scipy.sparse

from gpupro.core.compiling import compiled_in_place
from gpupro.core.errors import TooLargeError
from gpupro.objectives.siting.distances import FEW, TILE, Distances, Rows, require_room_for_pairs

EARTH_RADIUS = 6371.0088  # the mean, in kilometres

# With more pairs than this, every pass over them takes a minute, and a search makes many.
MOST_PAIRS = 2_500_000_000
# Pairs within reach are kept in one list. A longer one takes a single call seconds to copy.
MOST_NEAR_PAIRS = 200_000_000

_PAIRS_COUNTED_AT_ONCE = 32 * TILE  # so that Ctrl-C is heard within a few tenths of a second
_ROUNDING = 1e-13  # relative; a point that is on the radius but for rounding is within it
# A sample of so many sites tells the number of near pairs, to within this factor.
_SAMPLED_SITES, _SAMPLING_ERROR = 256, 2


@dataclass(eq=False)
class Places(Distances):
    """Sites and targets as points: (latitude, longitude) in degrees, or plain coordinates.

    Points on the globe become unit vectors. The straight line between two of those grows with
    the distance over the surface, so one KD-tree serves both metrics.

    `unit` names the unit of distances, and on the globe `metres` is its length. On a plane,
    `system` is the coordinate system of pyproj, if it is known.
    """

    may_hold_codes = False

    sites: np.ndarray
    demand: np.ndarray
    on_globe: bool
    unit: str = ""
    metres: float = 1000.0
    system: Any = None

    def __post_init__(self) -> None:
        self.unit = self.unit or ("km" if self.on_globe else "")
        self.earth_radius = EARTH_RADIUS * (1000 / self.metres)
        self.shape = len(self.sites), len(self.demand)
        both = self.sites, self.demand
        self._sites, self._demand = map(unit_vectors, both) if self.on_globe else both

    def block(self, sites: Rows, targets: slice = slice(None)) -> np.ndarray:
        if not self.on_globe:
            return scipy.spatial.distance.cdist(self._sites[sites], self._demand[targets])
        points, (x, y, z) = self._sites[sites], self._demand_by_axis[:, targets]
        sines = np.empty((len(points), len(x)))
        _half_chords(points, x, y, z, sines)
        return self._arcs(sines)

    @cached_property
    def _demand_by_axis(self) -> np.ndarray:
        return np.ascontiguousarray(self._demand.T)

    @cached_property
    def largest(self) -> float:
        """No two points are further apart than by way of the middle, which rules out most pairs."""
        middle = self._sites.mean(0)
        site_spans = np.linalg.norm(self._sites - middle, axis=1)
        spans = np.linalg.norm(self._demand - middle, axis=1)
        order, outermost = np.argsort(spans), np.argsort(-site_spans)
        demand, spans = self._demand[order], spans[order]
        longest = 0.0
        for tile in self.tiles(self.shape[0]):
            sites = outermost[tile]
            first = spans.searchsorted(longest * (1 - _ROUNDING) - site_spans[sites[0]])
            lines = scipy.spatial.distance.cdist(self._sites[sites], demand[first:])
            longest = lines.max(initial=longest)
        return float(self._distances(np.array([longest]))[0])

    def for_many_passes(self) -> "Places":
        if (pairs := self.shape[0] * self.shape[1]) > MOST_PAIRS:
            raise TooLargeError(
                f"{self.shape[0]:,} sites and {self.shape[1]:,} targets make {pairs:,} pairs, and "
                f"the limit is {MOST_PAIRS:,}: use fewer sites, or leave out far pairs with a "
                "small radius= (--radius) or unserved= (--unserved)"
            )
        return self

    def is_within(self, distances: np.ndarray, reach: float) -> np.ndarray:
        return distances <= self._distances(np.array([self._line(reach)]))[0]

    def within(self, reach: float, memory: int) -> scipy.sparse.csr_array:
        tree, line = scipy.spatial.KDTree(self._demand), self._line(reach)
        # A sample refuses at once what is sure to be too much.
        _require_room_for_near_pairs(int(self._likely_pairs(tree, line) / _SAMPLING_ERROR), memory)
        step = max(1, _PAIRS_COUNTED_AT_ONCE // self.shape[1])
        counts, total = [], 0
        for first in range(0, self.shape[0], step):
            some = self._sites[first : first + step]
            counts.append(tree.query_ball_point(some, line, return_length=True))
            total += int(counts[-1].sum())
            _require_room_for_near_pairs(total, memory)
        ends = np.concatenate(counts).cumsum()
        # The tree lists pairs at 24 bytes each, so the sites are taken about a tile at a time.
        cuts = np.flatnonzero(np.diff(ends // TILE)) + 1
        parts = []
        for sites in np.split(self._sites, cuts):
            own = scipy.spatial.KDTree(sites)
            pairs = own.sparse_distance_matrix(tree, line, output_type="ndarray")
            where = pairs["i"].astype(np.int32), pairs["j"].astype(np.int32)
            entries = self._distances(pairs["v"].copy()), where
            parts.append(scipy.sparse.csr_array(entries, (len(sites), self.shape[1])))
        return scipy.sparse.vstack(parts, format="csr")

    def nearest(self, sites: np.ndarray) -> np.ndarray:
        return self.nearest_few(sites, 1)[0][:, 0] if len(sites) else super().nearest(sites)

    def nearest_few(self, sites: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        tree = scipy.spatial.KDTree(self._sites[sites])
        parts = np.array_split(self._demand, math.ceil(self.shape[1] * count / TILE))
        lines, places = zip(*(tree.query(part, range(1, count + 1)) for part in parts), strict=True)
        return self._distances(np.concatenate(lines)), np.concatenate(places)

    def has_few_within(self, reach: float) -> bool:
        pairs = self._likely_pairs(scipy.spatial.KDTree(self._demand), self._line(reach))
        return pairs <= FEW * self.shape[0] * self.shape[1]

    def _likely_pairs(self, tree: Any, line: float) -> float:
        sample = self._sites[:: math.ceil(self.shape[0] / _SAMPLED_SITES)]
        return float(tree.query_ball_point(sample, line, return_length=True).mean() * self.shape[0])

    def _distances(self, lines: np.ndarray) -> np.ndarray:
        """The distances for straight lines of these lengths."""
        return self._arcs(np.minimum(lines / 2, 1)) if self.on_globe else lines

    def _arcs(self, sines: np.ndarray) -> np.ndarray:
        """Overwrite half the chords of the unit sphere with the distances over the Earth."""
        return np.multiply(np.arcsin(sines, out=sines), 2 * self.earth_radius, out=sines)

    def _line(self, distance: float) -> float:
        """The length of the straight line for a distance, with room for rounding."""
        if not self.on_globe:
            return distance * (1 + _ROUNDING)
        return 2 * math.sin(min(distance / self.earth_radius, math.pi) / 2) + _ROUNDING


def _require_room_for_near_pairs(count: int, memory: int) -> None:
    if count > MOST_NEAR_PAIRS:
        raise TooLargeError(
            f"over {MOST_NEAR_PAIRS:,} pairs of a site and a target are within reach, which is the "
            "limit: use fewer points, or a smaller radius= (--radius) or unserved= (--unserved)"
        )
    require_room_for_pairs(count, memory)


def unit_vectors(degrees: np.ndarray) -> np.ndarray:
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], 1)


@compiled_in_place
def _half_chords(
    points: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray, halves: np.ndarray
) -> None:
    """Differences keep the digits of near points, which a matrix product would cancel."""
    for site in range(len(points)):
        a, b, c, row = points[site, 0], points[site, 1], points[site, 2], halves[site]
        for target in range(len(row)):
            dx, dy, dz = a - x[target], b - y[target], c - z[target]
            row[target] = min(0.5 * np.sqrt(dx * dx + dy * dy + dz * dz), 1.0)
