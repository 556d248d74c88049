"""Distances between points, with a spatial index to find the pairs that are close."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # which loads `spatial` only when it is used, so that other commands start sooner
import scipy.sparse

from gpupro.objectives.siting.distances import FEW, TILE, Distances, Rows, require_room_for_pairs

EARTH_RADIUS = 6371.0088  # the mean, in kilometres

_ROUNDING = 1e-13  # relative; a point that is on the radius but for rounding is within it
_SAMPLED_SITES = 256


class Places(Distances):
    """Sites and targets as points: (latitude, longitude) in degrees, or plain coordinates.

    Points on the globe become unit vectors. The straight line between two of those grows with
    the distance over the surface, so one KD-tree serves both metrics.

    `unit` names the unit of distances, and on the globe `metres` is its length. On a plane,
    `system` is the coordinate system of pyproj, if it is known.
    """

    may_hold_codes = False

    def __init__(
        self,
        sites: np.ndarray,
        demand: np.ndarray,
        *,
        on_globe: bool,
        unit: str | None = None,
        metres: float = 1000.0,
        system: Any = None,
    ) -> None:
        self.system = system
        self.unit = ("km" if on_globe else "") if unit is None else unit
        self.earth_radius = EARTH_RADIUS * (1000 / metres)
        self.sites, self.demand, self.on_globe = sites, demand, on_globe
        self.shape = len(sites), len(demand)
        self._sites = unit_vectors(sites) if on_globe else sites
        self._demand = unit_vectors(demand) if on_globe else demand

    def block(self, sites: Rows, targets: slice = slice(None)) -> np.ndarray:
        return self._distances(
            scipy.spatial.distance.cdist(self._sites[sites], self._demand[targets])
        )

    @cached_property
    def largest(self) -> float:
        lines = (
            scipy.spatial.distance.cdist(self._sites[tile], self._demand).max()
            for tile in self.tiles(self.shape[0])
        )
        return float(self._distances(np.array([max(lines)]))[0])

    def is_within(self, distances: np.ndarray, reach: float) -> np.ndarray:
        return distances <= self._distances(np.array([self._line(reach)]))[0]

    def within(self, reach: float, memory: int) -> scipy.sparse.csr_array:
        tree, line = scipy.spatial.KDTree(self._demand), self._line(reach)
        ends = np.cumsum(tree.query_ball_point(self._sites, line, return_length=True))
        require_room_for_pairs(int(ends[-1]), memory)
        # The tree lists pairs at 24 bytes each, so the sites are taken about a tile at a time.
        cuts = np.flatnonzero(np.diff(ends // TILE)) + 1
        parts = []
        for sites in np.split(self._sites, cuts):
            pairs = scipy.spatial.KDTree(sites).sparse_distance_matrix(
                tree, line, output_type="ndarray"
            )
            where = pairs["i"].astype(np.int32), pairs["j"].astype(np.int32)
            entries = self._distances(pairs["v"].copy()), where
            parts.append(scipy.sparse.csr_array(entries, (len(sites), self.shape[1])))
        return scipy.sparse.vstack(parts, format="csr")

    def nearest(self, sites: np.ndarray) -> np.ndarray:
        if len(sites) == 0:
            return super().nearest(sites)
        lines, _ = scipy.spatial.KDTree(self._sites[sites]).query(self._demand)
        return self._distances(lines)

    def nearest_few(self, sites: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        tree = scipy.spatial.KDTree(self._sites[sites])
        lines, places = tree.query(self._demand, range(1, count + 1))
        return self._distances(lines), places

    def has_few_within(self, reach: float) -> bool:
        sample = self._sites[:: math.ceil(self.shape[0] / _SAMPLED_SITES)]
        counts = scipy.spatial.KDTree(self._demand).query_ball_point(
            sample, self._line(reach), return_length=True
        )
        return bool(counts.mean() <= FEW * self.shape[1])

    def _distances(self, lines: np.ndarray) -> np.ndarray:
        """The distances for straight lines of these lengths, which are overwritten."""
        if self.on_globe:
            lines /= 2
            np.arcsin(np.minimum(lines, 1, out=lines), out=lines)
            lines *= 2 * self.earth_radius
        return lines

    def _line(self, distance: float) -> float:
        """The length of the straight line for a distance, with room for rounding."""
        if not self.on_globe:
            return distance * (1 + _ROUNDING)
        return 2 * math.sin(min(distance / self.earth_radius, math.pi) / 2) + _ROUNDING


def unit_vectors(degrees: np.ndarray) -> np.ndarray:
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], 1)
