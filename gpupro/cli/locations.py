"""Where the sites and the targets are, for a map and for GeoJSON."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpupro._errors import InputError
from gpupro._geometry import DEGREES, converted
from gpupro.cli.files import suffix_of
from gpupro.cli.flags import refuse
from gpupro.cli.loaded import load
from gpupro.cli.options import ResultOptions
from gpupro.cli.problem import Problem
from gpupro.cli.second_tables import SecondTable
from gpupro.cli.sites.points import points_in, with_place_opened
from gpupro.experiments.coordinates import places_of
from gpupro.objectives.facts import targets_of, travel_of
from gpupro.objectives.siting.places import Places
from gpupro.objectives.unwrapping import plain_of


def locate(problem: Problem, wanted: ResultOptions) -> Places | None:
    """Call it before the search, so that a file that cannot be made is refused in time."""
    if wanted.coordinates is not None:
        return _from_tables(problem, wanted.coordinates, has_map=bool(wanted.plot or wanted.report))
    places = places_of(problem.f)
    if places is None and suffix_of(wanted.rows or "") == ".geojson":
        raise InputError(
            f"--rows {wanted.rows} needs to know where the picks are: use --objective siting on "
            "points, or add --coordinates TABLE"
        )
    return places


def _from_tables(problem: Problem, paths: list[str], *, has_map: bool) -> Places:
    sites, on_globe = _points(paths[0], problem.f.labels, problem.aliases, "site")
    if not has_map:
        return Places(sites, sites, on_globe=on_globe)
    travel = travel_of(problem.f)
    if travel is None:
        refuse("coordinates", "on --plot or --report unless the objective is siting")
    labels = targets_of(plain_of(problem.f), travel.distances.shape[1]).labels
    targets, targets_on_globe = _points(paths[-1], labels, problem.aliases, "target")
    if targets_on_globe != on_globe:
        raise InputError(
            f"only one of {paths[0]} and {paths[-1]} says where on Earth its points are: "
            "give both latitudes and longitudes, or both x and y"
        )
    return Places(sites, targets, on_globe=on_globe)


def _points(
    path: str, labels: Sequence[Any], aliases: Mapping[str, Any], noun: str
) -> tuple[np.ndarray, bool]:
    """One point for each of `labels`, and whether these are latitudes and longitudes."""
    file = with_place_opened(load(path))
    if not file.is_table:
        raise InputError(f"--coordinates needs a table, and {path} is none")
    table, axes = points_in(file)
    points = table.to_numpy(np.float64)
    named = SecondTable(file, axes.names[0], "coordinates").column(labels, aliases).labels
    rows: dict[str, int] = {}
    for row, label in enumerate(labels if named is None else named):
        earlier = rows.setdefault(str(label), row)
        is_elsewhere = earlier != row and (points[earlier] != points[row]).any()
        if is_elsewhere and label in labels:
            raise InputError(f"{path} has {label!r} in two places: give it one row")
    for label in labels:
        if str(label) not in rows or np.isnan(points[rows[str(label)]]).any():
            raise InputError(
                f"{path} has no coordinates for the {noun} {label!r}: add them. If the sites and "
                "the targets have a table each, give --coordinates twice, the sites' first"
            )
    points = points[[rows[str(label)] for label in labels]]
    if axes.system is not None:
        return converted(points, axes.system, DEGREES)[:, ::-1], True
    return points, axes.in_degrees
