"""What a table's names and numbers say about whether it holds places or distances."""

from typing import Any

import numpy as np

from gpupro import io
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.loaded import Loaded
from gpupro.io._frames import Frame
from gpupro.objectives.siting.places import latitude_and_longitude, words_of

_PLANES = (("x", "y"), ("easting", "northing"))
_DISTANCE_WORDS = {"distance", "dist", "time", "duration", "cost", "impact", "length", "km"}
_DISTANCE_WORDS |= {"metres", "meters", "kilometres", "kilometers", "miles", "minutes", "seconds"}
_SITE_WORDS = {"site", "item", "facility", "store", "depot", "station", "sensor", "candidate"}
_TARGET_WORDS = {"target", "client", "customer", "demand", "scenario", "tract"}
_WIDEST_PAIRS = 5  # a site, a target, a distance, and perhaps an id and a weight


def has_places(file: Loaded, options: DataOptions) -> bool:
    """Whether the columns that would be read as a vector include a latitude and a longitude."""
    if not file.is_table or not latitude_and_longitude(file.names):
        return False
    if options.columns is None:
        return True
    chosen = file.frame.select(options.columns)
    return len(chosen) == 2 and latitude_and_longitude(chosen) is not None


def names_a_distance(file: Loaded) -> bool:
    """Whether the header could be that of a table of pairs with their distances."""
    return len(file.names) <= _WIDEST_PAIRS and bool(_words_in_header(file) & _DISTANCE_WORDS)


def _words_in_header(file: Loaded) -> set[str]:
    return {word for name in file.names for word in words_of(name)}


def holds_distances(file: Loaded, data: io.Graph | io.Vectors) -> bool:
    """Whether a file that was read as `data` is more likely a table of distances."""
    if names_a_distance(file):
        words = _words_in_header(file)
        if isinstance(data, io.Graph):  # roads have lengths too, but their ends are not sites
            return bool(words & _SITE_WORDS and words & _TARGET_WORDS)
        # In a table of pairs, both the sites and the targets come up again and again.
        rows = file.frame.rows
        if sum(2 * rows[name].astype(str).nunique() <= len(rows) for name in rows) >= 2:
            return True
    return isinstance(data, io.Vectors) and looks_like_distances(data.values)


def looks_like_distances(values: Any) -> bool:
    n = values.shape[0]
    if not isinstance(values, np.ndarray) or values.shape != (n, n) or values.diagonal().any():
        return False
    return n > 1 and values.min() >= 0 and np.count_nonzero(values) > 0.9 * n * (n - 1)


def coordinates(names: Any) -> tuple[list[str], str] | None:
    """The columns that are named like coordinates, and the metric that suits them."""
    if found := latitude_and_longitude(names):
        return found, "haversine"
    lower = {name.lower(): name for name in names}
    planes = ([lower[name] for name in plane] for plane in _PLANES if set(plane) <= set(lower))
    return next(((plane, "euclidean") for plane in planes), None)


def distance_columns(frame: Frame) -> list[str]:
    """The columns named like a distance, if the rows could be pairs of a site and a target."""
    if coordinates(frame.rows.columns) or len(frame.rows.columns) < 3:
        return []
    found = [name for name in frame.measures if set(words_of(name)) & _DISTANCE_WORDS]
    # In a matrix, whose header may say "minutes to A" and "minutes to B", each site has one row.
    return [] if len(found) > 1 and frame.rows.iloc[:, 0].is_unique else found


def site_then_target(first: str, second: str) -> list[str]:
    """Two columns of a table of pairs. The site comes first, unless their names say otherwise."""
    before, after = set(words_of(first)), set(words_of(second))
    is_reversed = (before & _TARGET_WORDS or after & _SITE_WORDS) and not before & _SITE_WORDS
    return [second, first] if is_reversed else [first, second]
