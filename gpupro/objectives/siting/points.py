"""What users give to `Siting.from_points`: arrays, tables, and GeoPandas' shapes."""

from typing import Any

import numpy as np

from gpupro.core import geometry
from gpupro.core.column_names import latitude_and_longitude, x_and_y
from gpupro.core.errors import InputError
from gpupro.objectives.inputs import arrays
from gpupro.objectives.siting.checks import NamedPoints, refuse_misplaced, require_degrees
from gpupro.objectives.siting.inputs import Given, column_named
from gpupro.objectives.siting.places import Places

MOST_DISTORTION = 0.01  # of a projection that is measured as it is. The sphere's own is 0.005

_SITES, _DEMAND = "the sites", "the demand points"
_LARGEST_COORDINATE = 1e150  # its square is still finite


def read_points(
    sites: Any, demand: Any, metric: str, weights: Any, unserved: Any, as_is: bool
) -> Given:
    if metric not in ("haversine", "euclidean"):
        raise InputError(f"metric must be haversine or euclidean, not {metric!r}")
    sites = arrays.as_pandas(sites)
    demand = sites if demand is None else arrays.as_pandas(demand)
    named = [given for given in (weights, unserved) if isinstance(given, str)]
    if named and not arrays.is_frame(demand):
        raise InputError(f"{named[0]!r} can only name a column if the demand is a DataFrame")
    weights, unserved = (
        column_named(demand, given).to_numpy() if isinstance(given, str) else given
        for given in (weights, unserved)
    )
    sites, demand = (
        points.drop(columns=named, errors="ignore") if arrays.is_frame(points) else points
        for points in (sites, demand)
    )
    read = _from_shapes if _has_shapes(sites) or _has_shapes(demand) else _from_numbers
    places = read(sites, demand, on_globe=metric == "haversine")
    both = _named(places.sites, _SITES, sites), _named(places.demand, _DEMAND, demand)
    for given in both if places.on_globe else ():
        require_degrees(given)
    if not as_is:
        refuse_misplaced(*both, on_globe=places.on_globe)
    return Given(places, both[0].labels, both[1].labels, weights, unserved)


def _from_numbers(sites: Any, demand: Any, *, on_globe: bool) -> Places:
    are_frames = arrays.is_frame(sites) and arrays.is_frame(demand)
    if are_frames and set(sites.columns) == set(demand.columns):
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
    if on_globe and arrays.is_frame(points):
        if names := latitude_and_longitude(points.columns):
            points = points[names]
        elif names := x_and_y(points.columns):
            points = points[names[::-1]]
    array = np.array(arrays.on_host(arrays.as_dense(points, name)), dtype=np.float64)
    arrays.require_within(array, name)
    if on_globe and array.shape[1] != 2:
        raise InputError(
            f"{name} have {array.shape[1]} coordinates each: give (latitude, longitude) in "
            "degrees, or use the metric euclidean"
        )
    if np.abs(array).max() > _LARGEST_COORDINATE:
        raise InputError(f"the coordinates of {name} are too large to square: rescale them")
    return array


def _has_shapes(points: Any) -> bool:
    if arrays.is_instance(points, "geopandas", "GeoDataFrame"):
        return points.active_geometry_name in points.columns
    return arrays.is_instance(points, "geopandas", "GeoSeries")


def _from_shapes(sites: Any, demand: Any, *, on_globe: bool) -> Places:
    """The sites' coordinate system decides the unit, and the demand is converted to it."""
    site_points, system = _located(sites, _SITES, on_globe)
    demand_points, demand_system = _located(demand, _DEMAND, on_globe)
    if system is None or demand_system is None:
        system = demand_system = system or demand_system
    if system is None:
        return Places(site_points, demand_points, on_globe=False)

    unit, metres = ("km", 1000.0) if system.is_geographic else geometry.unit_of(system)
    beside_sites = geometry.converted(demand_points, demand_system, system)
    if not (on_globe and _needs_globe(np.concatenate([site_points, beside_sites]), system)):
        unit = "" if system.is_geographic else unit
        return Places(site_points, beside_sites, on_globe=False, unit=unit, system=system)
    site_degrees = geometry.converted(site_points, system, geometry.DEGREES)
    demand_degrees = geometry.converted(demand_points, demand_system, geometry.DEGREES)
    return Places(site_degrees[:, ::-1], demand_degrees[:, ::-1], True, unit, metres)


def _needs_globe(points: np.ndarray, system: Any) -> bool:
    if not system.is_projected:  # degrees, or a local plane such as a building's
        return bool(system.is_geographic)
    return geometry.distortion(points, system) > MOST_DISTORTION


def _located(points: Any, name: str, on_globe: bool) -> tuple[np.ndarray, Any]:
    """(x, y) and their coordinate system. Those that name none are degrees on the globe."""
    system = geometry.coordinate_system(geometry.DEGREES, name) if on_globe else None
    if not _has_shapes(points):
        if not on_globe and arrays.is_frame(points) and (names := x_and_y(points.columns)):
            points = points[names]
        array = _coordinates(points, name, on_globe)
        if array.shape[1] != 2:
            raise InputError(f"{name} have {array.shape[1]} coordinates each: give x and y")
        return array[:, ::-1] if on_globe else array, system
    if len(points) == 0:
        raise InputError(f"{name} are empty: there is no data to select from")
    if points.crs is not None:
        system = geometry.coordinate_system(points.crs, name)
    in_degrees = system is not None and system.is_geographic
    array = geometry.centres(points.geometry, in_degrees=in_degrees)
    _named(array, name, points)  # which refuses a missing shape
    if points.crs is None and on_globe and not geometry.could_be_degrees(array):
        raise InputError(
            f"{name} have no coordinate system, and are not degrees: name theirs with set_crs, "
            "or use the metric euclidean"
        )
    return array, system


def _named(array: np.ndarray, name: str, points: Any) -> NamedPoints:
    """`array` has the coordinates of the user's `points`, and each of those must have some."""
    labels = arrays.listed_labels(arrays.labels_of(points, None), len(array))
    if not (is_placed := np.isfinite(array).all(axis=1)).all():
        raise InputError(
            f"among {name}, {labels[int(is_placed.argmin())]!r} has no geometry, or one outside "
            "of its coordinate system: drop that row or correct it"
        )
    return NamedPoints(array, name, labels, arrays.is_frame(points) or _has_shapes(points))
