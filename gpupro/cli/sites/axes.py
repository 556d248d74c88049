"""Which columns of a table are its coordinates, and whether they are on the globe or a plane."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpupro._checks import warn
from gpupro._column_names import x_and_y
from gpupro._errors import InputError
from gpupro._geometry import could_be_degrees, look_like_degrees
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.loaded import Loaded
from gpupro.cli.site_clues import coordinates
from gpupro.io._frames import Frame
from gpupro.io._results import listed


@dataclass(frozen=True)
class Axes:
    names: list[str]  # in degrees, the latitude comes first
    metric: Any  # of `Siting.from_points`
    system: Any = None  # pyproj's, for a projection

    @property
    def in_degrees(self) -> bool:
        return self.metric == "haversine" and self.system is None

    @property
    def description(self) -> str:
        if not self.in_degrees:
            return f"coordinates from columns {listed(map(repr, self.names))}"
        latitude, longitude = self.names
        return (
            f"latitude and longitude from columns {latitude!r} and {longitude!r}, distances in km"
        )


def site_axes(
    file: Loaded, demand: Loaded | None, taken: Iterable[str], options: DataOptions
) -> Axes:
    """The columns that are `taken` have another use."""
    frame, metric = file.frame, options.metric
    chosen = None if file.options.columns is None else frame.select(file.options.columns)
    stated = frame.coordinates
    if stated is not None and chosen in (None, stated.names):
        return _stated_axes(frame, metric, is_chosen=chosen is not None)
    named = coordinates(chosen or frame.names)
    if named and (chosen is None or len(chosen) == 2):
        names, suited = named
        if suited == "haversine":
            return Axes(names, metric or suited)
        if metric is None:
            return _plane_or_globe(frame, names, demand, options)
        if chosen is None:
            return Axes(names[::-1] if metric == "haversine" else names, metric)
        if metric == "haversine" and chosen == names:
            warn(
                f"{names[0]!r} is read as the latitude, since it comes first in --columns: pass "
                f"--columns {names[1]},{names[0]} if it is the longitude"
            )

    others = set(taken)
    names = chosen or [name for name in frame.measures if name not in others]
    if metric is None and stated is not None and stated.in_degrees and chosen == stated.names[::-1]:
        metric = "haversine"
    if metric is None:
        raise InputError(
            f"{file.name}: pass --metric haversine if the columns {listed(map(repr, names))} are a "
            "latitude and a longitude, in that order, or --metric euclidean if they are on a plane"
        )
    if chosen is None and frame.has_header and len(names) != 2:
        raise InputError(f"{file.name}: name the coordinates with --columns, such as --columns x,y")
    if metric == "haversine" and len(names) != 2:
        raise InputError(f"{file.name}: give --columns a latitude and a longitude, in that order")
    return Axes(names, metric)


def _stated_axes(frame: Frame, metric: str | None, *, is_chosen: bool) -> Axes:
    """Of a file in a format for maps, or with a column of shapes or of positions."""
    stated = frame.coordinates
    assert stated is not None
    is_on_earth = stated.in_degrees or stated.system is not None
    axes = Axes(
        stated.names, metric or ("haversine" if is_on_earth else "euclidean"), stated.system
    )
    if stated.guessed == "degrees" and metric is None:
        warn(
            f"{frame.name} names no coordinate system, and its shapes are taken to be in degrees: "
            "pass --metric euclidean if they are on a plane, or --metric haversine if this is right"
        )
    if stated.guessed == "order" and axes.in_degrees and not is_chosen:
        latitude, longitude = stated.names
        position = "first" if latitude < longitude else "second"  # their names end in 1 and 2
        warn(
            f"in {frame.name}, the {position} number of each position is taken for the latitude: "
            f"pass --columns {longitude},{latitude} if it is the longitude, or --columns "
            f"{latitude},{longitude} if this is right"
        )
    return axes


def _plane_or_globe(
    frame: Frame, names: list[str], demand: Loaded | None, options: DataOptions
) -> Axes:
    """Columns named x and y are on a plane, unless that would make no sense."""
    points = frame.numbers(names, allow_missing=True).astype(np.float64)
    on_globe, on_plane = Axes(names[::-1], "haversine"), Axes(names, "euclidean")
    if demand is not None and _has_only_degrees(demand.frame) and could_be_degrees(points):
        return on_globe
    points = points[np.isfinite(points).all(axis=1)]
    if not look_like_degrees(points):
        return on_plane
    doubt = f"the columns {names[0]!r} and {names[1]!r} of {frame.name} look like degrees"
    diagonal = float(np.hypot(*np.ptp(points, axis=0)))
    if demand is None and options.radius is not None and options.radius >= diagonal:
        warn(
            f"{doubt}, and on a plane each site would reach all, so they are read as longitude "
            "and latitude: pass --metric euclidean for a plane, or --metric haversine if this is "
            "right"
        )
        return on_globe
    warn(
        f"{doubt}, and are read as a plane: pass --metric haversine if they are a longitude and a "
        "latitude, or --metric euclidean if this is right"
    )
    return on_plane


def _has_only_degrees(frame: Frame) -> bool:
    if frame.coordinates is not None:
        return frame.coordinates.in_degrees
    return x_and_y(frame.names) is None and coordinates(frame.names) is not None


def demand_axes(demand: Loaded, sites: Axes, options: DataOptions) -> Axes:
    """The demand may name its coordinates in another way, or have another coordinate system."""
    frame = demand.frame
    stated = frame.coordinates
    if stated is not None and (stated.system is not None or sites.metric == "haversine"):
        axes = _stated_axes(frame, options.metric, is_chosen=False)
        if axes.in_degrees or axes.system is not None:
            return axes
    if set(sites.names) <= set(frame.names):
        return sites
    if len(sites.names) == 2 and (named := coordinates(frame.names)):
        names, suited = named
        if suited == "haversine" and sites.metric == "haversine":
            return Axes(names, suited)
        if suited == "euclidean" and not sites.in_degrees:
            return replace(sites, names=names)
        if suited == "euclidean" and could_be_degrees(frame.numbers(names, allow_missing=True)):
            return Axes(names[::-1], "haversine")
    raise InputError(
        f"{demand.name} has no columns {listed(map(repr, sites.names))}: give the demand's "
        "coordinates the same names as the sites'"
    )
