"""Where an objective's sites and targets are: as it knows itself, or as the user adds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpupro._column_names import latitude_and_longitude, x_and_y
from gpupro._errors import InputError
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import targets_of, travel_of
from gpupro.objectives.siting.places import Places
from gpupro.objectives.siting.points import read_points
from gpupro.objectives.siting.roads import Roads
from gpupro.objectives.unwrapping import plain_of


def places_of(f: object, coordinates: Any = None) -> Places | None:
    """The objective's points, if they can be drawn as a map.

    `coordinates` are as `plots.sites` takes them, or the result of an earlier call.
    """
    travel = travel_of(f) if isinstance(f, Objective) else None
    if not isinstance(f, Objective) or travel is None:
        return None
    distances = travel.distances
    if isinstance(coordinates, Places):
        return coordinates
    if coordinates is not None:
        return _given(coordinates, f.labels, targets_of(plain_of(f), distances.shape[1]).labels)
    if isinstance(distances, Roads):
        return distances.places
    return distances if isinstance(distances, Places) and distances.sites.shape[1] == 2 else None


def _given(coordinates: Any, site_labels: Sequence[Any], target_labels: Sequence[Any]) -> Places:
    is_pair = isinstance(coordinates, tuple) and len(coordinates) == 2
    of_sites, of_targets = coordinates if is_pair else (coordinates, coordinates)
    sites = _rows_of(of_sites, site_labels, "site")
    targets = _rows_of(of_targets, target_labels, "target")
    plane = None if latitude_and_longitude(sites.columns) else x_and_y(sites.columns)
    if plane is None or hasattr(sites, "geometry"):
        places = read_points(sites, targets, "haversine", None, None, as_is=True).distances
    else:
        if (target_plane := x_and_y(targets.columns)) is None:
            raise InputError("the sites' coordinates are x and y: give the targets' the same names")
        points = sites[plane].to_numpy(), targets[target_plane].to_numpy()
        places = read_points(*points, "euclidean", None, None, as_is=True).distances
    assert isinstance(places, Places)
    return places


def _rows_of(given: Any, labels: Sequence[Any], noun: str) -> pd.DataFrame:
    """One row for each of `labels`, in their order. An array is in that order already."""
    if isinstance(given, Mapping):
        given = pd.DataFrame(list(given.values()), pd.Index(list(given), tupleize_cols=False))
    if hasattr(given, "crs") and isinstance(given, pd.Series):
        given = given.to_frame("geometry")
    if not isinstance(given, pd.DataFrame):
        if np.shape(given) != (len(labels), 2):
            raise InputError(
                f"the coordinates must be a table, a dict, or one pair for each of the "
                f"{len(labels):,} {noun}s. Give the sites' and the targets' as a tuple of two"
            )
        return pd.DataFrame(np.asarray(given))
    # Labels are matched as they are written, since "7" may be a number in only one table.
    rows = {str(label): row for row, label in enumerate(given.index)}
    if len(rows) < len(given):
        raise InputError("the coordinates list a label twice: give each place one row")
    for label in labels:
        if str(label) not in rows:
            raise InputError(
                f"the coordinates lack the {noun} {label!r}: index them by the labels, "
                "and give the sites' and the targets' as a tuple if they are two tables"
            )
    return given.iloc[[rows[str(label)] for label in labels]]
