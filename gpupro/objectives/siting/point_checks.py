"""Coordinates that cannot be meant: radians, places that were never found, and exchanged axes.

On the globe, points are (latitude, longitude) in degrees.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpupro._errors import InputError
from gpupro._geometry import at_null_island

_AS_IS = "or pass as_is=True if this is meant"

_LAST_SEA_EAST = 5.5  # degrees of longitude; near the equator, no land lies from -π up to here
_SETTLED_LATITUDES = -60, 72  # hardly anyone lives beyond
_MADE_UP_DECIMALS = 2  # coordinates with no more digits may be those of an example
_LEAST_PROJECTED = 1e4  # coordinates on a national grid are larger
_FEWEST_POINTS = 3  # fewer have no extent to speak of
_FEWEST_FOR_STRAYS = 6
_BULK = 0.8  # the share of points that make up an extent, without the strays
_APART = 2  # times their extents, from which two sets of points are in different regions
_STRAY = 6  # times the extent, from which a point is in another region


class Named(NamedTuple):
    points: np.ndarray
    name: str  # such as "the sites"
    labels: Sequence[Any]
    is_table: bool  # which a geocoder may have filled in, whereas an array may be made up


def require_degrees(given: Named) -> None:
    points, name, labels, _ = given
    for axis, (word, least, most) in enumerate([("latitude", -90, 90), ("longitude", -180, 360)]):
        if (is_outside := (points[:, axis] < least) | (points[:, axis] > most)).any():
            row = int(is_outside.argmax())
            cause = ", so the two may be exchanged" if _could_be_exchanged(points[[row]]) else ""
            raise InputError(
                f"among {name}, {labels[row]!r} has the {word} {points[row, axis]:g}, which is "
                f"not from {least} to {most}{cause}: give the latitude first and the longitude "
                "second, in degrees, or use the metric euclidean"
            )


def refuse_misplaced(sites: Named, demand: Named, *, on_globe: bool) -> None:
    is_same = np.array_equal(sites.points, demand.points)
    both = [sites] if is_same else [sites, demand]
    if on_globe:
        for given in both:
            _refuse_radians(given)
    elif not _is_on_a_grid(sites.points):
        return
    _refuse_origin(both, on_globe)
    if not is_same:
        _refuse_exchanged_demand(sites.points, demand.points)
    for given in both:
        _refuse_exchanged_rows(given)
    if on_globe:
        _refuse_polar(sites)


def _is_measured(points: np.ndarray) -> bool:
    return not np.allclose(points, points.round(_MADE_UP_DECIMALS), rtol=1e-7, atol=0)


def _is_on_a_grid(points: np.ndarray) -> bool:
    """Whether these are eastings and northings, far from the origin of their projection."""
    if points.shape[1] != 2 or len(points) < _FEWEST_POINTS:
        return False
    centre, extent = _centre_and_extent(points)
    return bool(np.hypot(*centre) > max(_LEAST_PROJECTED, _STRAY * extent))


def _could_be_exchanged(points: np.ndarray) -> bool:
    return bool(np.abs(points[:, 0]).max() <= 180 and np.abs(points[:, 1]).max() <= 90)


def _centre_and_extent(points: np.ndarray) -> tuple[np.ndarray, float]:
    centre = np.median(points, axis=0)
    return centre, float(np.quantile(np.hypot(*(points - centre).T), _BULK, method="lower"))


def _refuse_radians(given: Named) -> None:
    latitudes, longitudes = given.points.T
    is_at_sea = -math.pi <= longitudes.min() and longitudes.max() <= _LAST_SEA_EAST
    if is_at_sea and np.abs(latitudes).max() <= math.pi / 2 and _is_measured(given.points):
        raise InputError(
            f"{given.name} seem to be in radians, since as degrees they all lie in the sea near "
            "0, 0: multiply them by 180 / pi, or use the metric euclidean for points on a plane, "
            f"{_AS_IS}"
        )


def _refuse_origin(both: list[Named], on_globe: bool) -> None:
    points = np.concatenate([given.points for given in both])
    is_lost = at_null_island(points) if on_globe else (points == 0).all(axis=1)
    centre, extent = _centre_and_extent(points)
    is_remote = np.hypot(*centre) > _APART * extent
    for given, rows in zip(both, np.split(is_lost, [len(both[0].points)]), strict=False):
        if rows.any() and (given.is_table or is_remote):
            cure = " (skip_missing=True does so for a file)" if on_globe else ""
            raise InputError(
                f"{_subject(given, rows)} at 0, 0, far from all others, where places that could "
                f"not be found are often put: correct such rows or leave them out{cure}, {_AS_IS}"
            )


def _refuse_exchanged_demand(sites: np.ndarray, demand: np.ndarray) -> None:
    if max(len(sites), len(demand)) < _FEWEST_POINTS:
        return
    (centre, extent), (other, other_extent) = map(_centre_and_extent, (sites, demand))
    gap, gap_if_exchanged = math.dist(centre, other), math.dist(centre, other[::-1])
    if _APART * gap_if_exchanged <= _APART * (extent + other_extent) < gap:
        raise InputError(
            "the demand points lie far from the sites, but among them once their two coordinates "
            f"are exchanged: give both in the same order, {_AS_IS}"
        )


def _refuse_exchanged_rows(given: Named) -> None:
    if len(given.points) < _FEWEST_FOR_STRAYS:
        return
    centre, extent = _centre_and_extent(given.points)
    is_stray = np.hypot(*(given.points - centre).T) > _STRAY * extent
    would_fit = np.hypot(*(given.points[:, ::-1] - centre).T) <= _APART * extent
    if (rows := is_stray & would_fit).any():
        raise InputError(
            f"{_subject(given, rows)} far from the others, but among them once the two "
            f"coordinates are exchanged: correct such rows, {_AS_IS}"
        )


def _refuse_polar(given: Named) -> None:
    """The longitudes of India and of America's east are latitudes of the polar seas."""
    south, north = _SETTLED_LATITUDES
    latitude, longitude = np.median(given.points, axis=0)
    is_polar = not south < latitude < north and south < longitude < north
    if is_polar and _could_be_exchanged(given.points) and _is_measured(given.points):
        raise InputError(
            f"{given.name} lie near a pole, around latitude {latitude:.0f} and longitude "
            f"{longitude:.0f}, so the two may be exchanged: give the latitude first, {_AS_IS}"
        )


def _subject(given: Named, is_meant: np.ndarray) -> str:
    first, *others = np.flatnonzero(is_meant).tolist()
    verb = f"and {len(others):,} more are" if others else "is"
    return f"among {given.name}, {given.labels[first]!r} {verb}"
