"""What users give to `Siting.from_points`: arrays, tables, and GeoPandas' shapes.

Coordinates that cannot be meant: radians, places that were never found, and exchanged axes.

On the globe, points are (latitude, longitude) in degrees.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpupro.core import geometry as _geometry
from gpupro.core.column_names import latitude_and_longitude, x_and_y
from gpupro.core.errors import InputError
from gpupro.core.geometry import at_null_island
from gpupro.objectives.inputs.arrays import (
    as_dense,
    as_pandas,
    is_instance,
    labels_of,
    listed_labels,
    not_finite,
)
from gpupro.objectives.siting.inputs import Given, column_named, is_frame, on_host
from gpupro.objectives.siting.places import Places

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

MOST_DISTORTION = 0.01  # of a projection that is measured as it is. The sphere's own is 0.005

_SITES, _DEMAND = "the sites", "the demand points"
_LARGEST_COORDINATE = 1e150  # its square is still finite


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


def read_points(
    sites: Any, demand: Any, metric: str, weights: Any, unserved: Any, as_is: bool
) -> Given:
    if metric not in ("haversine", "euclidean"):
        raise InputError(f"metric must be haversine or euclidean, not {metric!r}")
    sites = as_pandas(sites)
    demand = sites if demand is None else as_pandas(demand)
    named = [given for given in (weights, unserved) if isinstance(given, str)]
    if named and not is_frame(demand):
        raise InputError(f"{named[0]!r} can only name a column if the demand is a DataFrame")
    weights, unserved = (
        column_named(demand, given).to_numpy() if isinstance(given, str) else given
        for given in (weights, unserved)
    )
    sites, demand = (
        points.drop(columns=named, errors="ignore") if is_frame(points) else points
        for points in (sites, demand)
    )
    read = _from_shapes if _has_shapes(sites) or _has_shapes(demand) else _from_numbers
    places = read(sites, demand, on_globe=metric == "haversine")
    labels, target_labels = _labels(sites, places.shape[0]), _labels(demand, places.shape[1])
    both = (
        Named(places.sites, _SITES, labels, is_frame(sites) or _has_shapes(sites)),
        Named(places.demand, _DEMAND, target_labels, is_frame(demand) or _has_shapes(demand)),
    )
    for given in both if places.on_globe else ():
        require_degrees(given)
    if not as_is:
        refuse_misplaced(*both, on_globe=places.on_globe)
    return Given(places, labels, target_labels, weights, unserved)


def _from_numbers(sites: Any, demand: Any, *, on_globe: bool) -> Places:
    if is_frame(sites) and is_frame(demand) and set(sites.columns) == set(demand.columns):
        demand = demand[sites.columns]
    site_points = _coordinates(sites, _SITES, on_globe)
    demand_points = _coordinates(demand, _DEMAND, on_globe)
    if site_points.shape[1] != demand_points.shape[1]:
        raise InputError(
            f"the sites have {site_points.shape[1]} coordinates each and the demand points "
            f"{demand_points.shape[1]}: give both the same"
        )
    return Places(site_points, demand_points, on_globe=on_globe)


def _coordinates(points: Any, name: str, on_globe: bool) -> np.ndarray:
    """(latitude, longitude) on the globe, and otherwise the numbers as they are."""
    if on_globe and is_frame(points):
        if names := latitude_and_longitude(points.columns):
            points = points[names]
        elif names := x_and_y(points.columns):
            points = points[names[::-1]]
    array = np.array(on_host(as_dense(points, name)), dtype=np.float64)
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array))[0]
        raise not_finite(name, row, array[row, column])
    if on_globe and array.shape[1] != 2:
        raise InputError(
            f"{name} have {array.shape[1]} coordinates each: give (latitude, longitude) in "
            "degrees, or use the metric euclidean"
        )
    if np.abs(array).max() > _LARGEST_COORDINATE:
        raise InputError(f"the coordinates of {name} are too large to square: rescale them")
    return array


def _has_shapes(points: Any) -> bool:
    if is_instance(points, "geopandas", "GeoDataFrame"):
        return points.active_geometry_name in points.columns
    return is_instance(points, "geopandas", "GeoSeries")


def _from_shapes(sites: Any, demand: Any, *, on_globe: bool) -> Places:
    """The sites' coordinate system decides the unit, and the demand is converted to it."""
    site_points, system = _located(sites, _SITES, on_globe)
    demand_points, demand_system = _located(demand, _DEMAND, on_globe)
    if system is None or demand_system is None:
        system = demand_system = system or demand_system
    if system is None:
        return Places(site_points, demand_points, on_globe=False)

    unit, metres = ("km", 1000.0) if system.is_geographic else _geometry.unit_of(system)
    beside_sites = _geometry.converted(demand_points, demand_system, system)
    if not (on_globe and _needs_globe(np.concatenate([site_points, beside_sites]), system)):
        _require_finite(beside_sites, _DEMAND, demand)
        unit = "" if system.is_geographic else unit
        return Places(site_points, beside_sites, on_globe=False, unit=unit, system=system)
    site_degrees = _geometry.converted(site_points, system, _geometry.DEGREES)
    demand_degrees = _geometry.converted(demand_points, demand_system, _geometry.DEGREES)
    _require_finite(site_degrees, _SITES, sites)
    _require_finite(demand_degrees, _DEMAND, demand)
    return Places(
        site_degrees[:, ::-1], demand_degrees[:, ::-1], on_globe=True, unit=unit, metres=metres
    )


def _needs_globe(points: np.ndarray, system: Any) -> bool:
    if not system.is_projected:  # degrees, or a local plane such as a building's
        return bool(system.is_geographic)
    return _geometry.distortion(points, system) > MOST_DISTORTION


def _located(points: Any, name: str, on_globe: bool) -> tuple[np.ndarray, Any]:
    """(x, y) and their coordinate system. Those that name none are degrees on the globe."""
    system = _geometry.coordinate_system(_geometry.DEGREES, name) if on_globe else None
    if not _has_shapes(points):
        if not on_globe and is_frame(points) and (names := x_and_y(points.columns)):
            points = points[names]
        array = _coordinates(points, name, on_globe)
        if array.shape[1] != 2:
            raise InputError(f"{name} have {array.shape[1]} coordinates each: give x and y")
        return array[:, ::-1] if on_globe else array, system
    if len(points) == 0:
        raise InputError(f"{name} are empty: there is no data to select from")
    if points.crs is not None:
        system = _geometry.coordinate_system(points.crs, name)
    in_degrees = system is not None and system.is_geographic
    array = _geometry.centres(points.geometry, in_degrees=in_degrees)
    _require_finite(array, name, points)
    if points.crs is None and on_globe and not _geometry.could_be_degrees(array):
        raise InputError(
            f"{name} have no coordinate system, and are not degrees: name theirs with set_crs, "
            "or use the metric euclidean"
        )
    return array, system


def _require_finite(array: np.ndarray, name: str, points: Any) -> None:
    is_placed = np.isfinite(array).all(axis=1)
    if not is_placed.all():
        label = _labels(points, len(array))[int(is_placed.argmin())]
        raise InputError(
            f"among {name}, {label!r} has no geometry, or one outside of its coordinate system: "
            "drop that row or correct it"
        )


def _labels(points: Any, count: int) -> Sequence[Any]:
    return listed_labels(labels_of(points, None), count)
