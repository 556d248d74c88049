"""Distances between points, with a spatial index to find the pairs that are close."""

import math
import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # which loads `spatial` only when it is used, so that other commands start sooner
import scipy.sparse

from gpupro._errors import InputError
from gpupro.objectives.siting.distances import TILE, Distances, Rows, require_room_for_pairs

EARTH_RADIUS = 6371.0088  # the mean, in kilometres

_LATITUDES = ("lat", "latitude")
_LONGITUDES = ("lon", "long", "lng", "longitude")
_FILLERS = ("deg", "degrees", "dd", "decimal", "wgs")
_ROUNDING = 1e-13  # relative; a point that is on the radius but for rounding is within it
_FEW = 0.2  # of all pairs
_SAMPLED_SITES = 256


class Places(Distances):
    """Sites and targets as points: (latitude, longitude) in degrees, or plain coordinates.

    Points on the globe become unit vectors. The straight line between two of those grows with
    the distance over the surface, so one KD-tree serves both metrics.
    """

    def __init__(self, sites: np.ndarray, demand: np.ndarray, *, on_globe: bool) -> None:
        self.sites, self.demand, self.on_globe = sites, demand, on_globe
        self.shape = len(sites), len(demand)
        self._sites = _unit_vectors(sites) if on_globe else sites
        self._demand = _unit_vectors(demand) if on_globe else demand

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

    def has_few_within(self, reach: float) -> bool:
        sample = self._sites[:: math.ceil(self.shape[0] / _SAMPLED_SITES)]
        counts = scipy.spatial.KDTree(self._demand).query_ball_point(
            sample, self._line(reach), return_length=True
        )
        return bool(counts.mean() <= _FEW * self.shape[1])

    def _distances(self, lines: np.ndarray) -> np.ndarray:
        """The distances for straight lines of these lengths, which are overwritten."""
        if self.on_globe:
            lines /= 2
            np.arcsin(np.minimum(lines, 1, out=lines), out=lines)
            lines *= 2 * EARTH_RADIUS
        return lines

    def _line(self, distance: float) -> float:
        """The length of the straight line for a distance, with room for rounding."""
        if not self.on_globe:
            return distance * (1 + _ROUNDING)
        return 2 * math.sin(min(distance / EARTH_RADIUS, math.pi) / 2) + _ROUNDING


def latitude_and_longitude(names: Iterable[Any]) -> list[Any] | None:
    """The one column that is named like a latitude and the one named like a longitude.

    >>> latitude_and_longitude(["town", "Long", "Lat (deg)"])
    ['Lat (deg)', 'Long']
    """
    names = list(names)
    found = [[n for n in names if _is_named(n, words)] for words in (_LATITUDES, _LONGITUDES)]
    return [found[0][0], found[1][0]] if len(found[0]) == len(found[1]) == 1 else None


def check_degrees(points: np.ndarray, name: str, labels: Any) -> None:
    if points.shape[1] != 2:
        raise InputError(
            f"{name} have {points.shape[1]} coordinates each: give (latitude, longitude) in "
            "degrees, or use the metric euclidean"
        )
    for axis, (word, least, most) in enumerate([("latitude", -90, 90), ("longitude", -180, 360)]):
        if (is_outside := (points[:, axis] < least) | (points[:, axis] > most)).any():
            row = int(is_outside.argmax())
            raise InputError(
                f"among {name}, {labels[row]!r} has the {word} "
                f"{points[row, axis]:g}, which is not from {least} to {most}: give the latitude "
                "first and the longitude second, in degrees, or use the metric euclidean"
            )


def _is_named(name: Any, accepted: tuple[str, ...]) -> bool:
    """Also "store_lat" and "decimalLatitude", but not "long_term_debt"."""
    words = [word for word in words_of(name) if word not in _FILLERS]
    return bool(words) and words[-1] in accepted


def words_of(name: Any) -> list[str]:
    """A column's name as words in lower case.

    >>> words_of("DestinationName"), words_of("POP2000_total")
    (['destination', 'name'], ['pop', 'total'])
    """
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))]


def _unit_vectors(degrees: np.ndarray) -> np.ndarray:
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], 1)
