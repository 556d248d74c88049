"""Shapes and coordinate systems, through the libraries of the extra `geo`.

Points are arrays of (x, y), so a longitude comes before its latitude.
"""

from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from gpupro.core.errors import InputError

DEGREES = "EPSG:4326"

# A projection's scale changes slowly, so a sample of the points shows it.
_SAMPLED_POINTS = 1000
# There is no land within so many degrees of 0, 0.
_OPEN_SEA = 4
# A map's scale is constant along a step as short as this.
_STEP_METRES = 100


def geo_library(name: str, reason: str) -> ModuleType:
    """The library `name`. `reason` starts the error if it is missing, as in "a.shp has shapes"."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"{reason}, which needs {name}: install it with pip install 'gpupro[geo]'"
        ) from None


def coordinate_system(given: Any, owner: str) -> Any:
    """The horizontal part of whatever pyproj takes for a coordinate system."""
    pyproj = geo_library("pyproj", f"{owner} names a coordinate system")
    try:
        return pyproj.CRS.from_user_input(given).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{owner} names an unknown coordinate system, {str(given)[:80]}: "
            f"save it in a known one, such as {DEGREES}"
        ) from None


def centres(shapes: Any, *, in_degrees: bool) -> np.ndarray:
    """The centroid of each of shapely's shapes, or NaN if it is missing or empty."""
    import shapely

    shapes = np.array(shapes, dtype=object)
    if in_degrees:
        west, _, east, _ = shapely.bounds(shapes).T
        crosses_date_line = east - west > 180
        shapes[crosses_date_line] = shapely.transform(
            shapes[crosses_date_line], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]])
        )
    points = np.full((len(shapes), 2), np.nan)
    found, rows = shapely.get_coordinates(shapely.centroid(shapes), return_index=True)
    points[rows] = found
    return points


def could_be_degrees(points: np.ndarray) -> bool:
    """Whether each x could be a longitude and each y a latitude. Missing points do not count."""
    x, y = points.T
    return not ((x < -180) | (x > 360) | (np.abs(y) > 90)).any()


def look_like_degrees(points: np.ndarray) -> bool:
    """Whether (x, y) could be degrees, and are neither a grid's nor those of a unit square."""
    has_fractions = bool((points != np.rint(points)).any())
    return has_fractions and could_be_degrees(points) and float(np.abs(points).max()) > 1


def at_null_island(degrees: np.ndarray) -> np.ndarray:
    """Which points are at 0, 0 and far from all others, where geocoders put what they miss."""
    is_zero = (degrees == 0).all(axis=1)
    others = degrees[~is_zero & np.isfinite(degrees).all(axis=1)]
    is_real_data = len(others) > 1 and bool((others != np.rint(others)).any())
    if not (is_real_data and np.abs(others).max(axis=1).min() > _OPEN_SEA):
        is_zero[:] = False
    return np.asarray(is_zero)


def converted(points: np.ndarray, source: Any, target: Any) -> np.ndarray:
    """Points in another coordinate system. One that has no place there becomes infinite."""
    import pyproj

    if source == target:
        return points
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        names = [pyproj.CRS(system).name for system in (source, target)]
        raise InputError(
            f"points cannot be converted from {names[0]} to {names[1]}: "
            "give them all in one coordinate system of the Earth"
        ) from None
    x, y = transformer.transform(points[:, 0].tolist(), points[:, 1].tolist())
    return np.column_stack([x, y])


def unit_of(system: Any) -> tuple[str, float]:
    """The name of a plane's unit, and its length in metres."""
    axis = system.axis_info[0]
    short_names = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}
    return short_names.get(axis.unit_name, axis.unit_name), axis.unit_conversion_factor


def distortion(points: np.ndarray, system: Any) -> float:
    """The largest share by which a projection makes distances too long or short at these points."""
    import pyproj

    sample = points[:: max(1, len(points) // _SAMPLED_POINTS)]
    step = _STEP_METRES / unit_of(system)[1]
    starts = np.tile(sample, (2, 1))
    ends = np.concatenate([sample + np.array([step, 0]), sample + np.array([0, step])])
    (x0, y0), (x1, y1) = (converted(part, system, DEGREES).T for part in (starts, ends))
    true_metres = pyproj.Geod(ellps="WGS84").inv(x0, y0, x1, y1)[2]
    scales = _STEP_METRES / true_metres[true_metres > 0]
    return float(np.abs(scales - 1).max(initial=0))
