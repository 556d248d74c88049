"""What a table's names and numbers say about whether it holds places or distances."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpupro import io
from gpupro._column_names import degree_pairs, latitude_and_longitude, words_of, x_and_y
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.loaded import Loaded
from gpupro.io._frames import Frame
from gpupro.io._tables.cells import is_id_name
from gpupro.io._tables.nested import is_embedding
from gpupro.io._tables.places import place_column

_VAGUE_WORDS = {"time", "cost", "impact", "length"}  # the edges of any graph may have these
_DISTANCE_WORDS = _VAGUE_WORDS | {"distance", "dist", "duration", "km", "traveltime"}
_DISTANCE_WORDS |= {"metres", "meters", "kilometres", "kilometers", "miles", "minutes", "seconds"}
_DISTANCE_WORDS |= {"travel", "mins", "hours"}
_WEIGHT_WORDS = {"pop", "population", "people", "inhabitants", "residents", "demand", "weight"}

# What a sheet has beside its distances: facts about the places, and summaries.
_OTHER_FIGURE_WORDS = {"households", "capacity", "cost", "price", "rent", "easting", "northing"}
_OTHER_FIGURE_WORDS |= {"code", "min", "minimum", "nearest", "closest", "max", "maximum"}
_OTHER_FIGURE_WORDS |= {"mean", "average", "avg", "median", "total", "sum", "all"}
# A header with one of these says by itself what its column of pairs holds.
_SITE_HEADERS = {"site", "item", "facility", "store", "depot", "station", "sensor", "candidate"}
_TARGET_HEADERS = {"target", "client", "customer", "demand", "scenario", "tract"}
# The further words are hints, which the numbers of sites and of targets must bear out.
SITE_WORDS = _SITE_HEADERS | {"hospital", "clinic", "pharmacy", "school", "library", "shelter"}
SITE_WORDS |= {"warehouse", "hub", "plant", "supply", "provider", "facilitie"}
TARGET_WORDS = _TARGET_HEADERS | {"ward", "area", "zone", "block", "district", "village", "lsoa"}
TARGET_WORDS |= {"msoa", "neighbourhood", "neighborhood", "postcode", "household", "patient"}

_START_WORDS = {"origin", "orig", "from", "source", "src", "start", "input", "u"}
_END_WORDS = {"destination", "dest", "dst", "to", "target", "end", "v"}

_WIDEST_PAIRS = 5  # a site, a target, a distance, and perhaps an id and a weight
_MANY_FEATURES = 10
_NEARLY_ALL = 0.9


def has_places(file: Loaded, options: DataOptions) -> bool:
    """Whether the rows are places, rather than vectors or edges that come with a place."""
    if not file.is_table or options.directed is not None:
        return False
    table = file.table
    if options.columns is not None:
        return _chooses_a_place(file, options.columns)
    if table.coordinates or latitude_and_longitude(file.names):
        return True
    column = place_column(table, is_expected=False)
    if column is None or _by_words(file.names, _START_WORDS, _END_WORDS):
        return False
    if any(is_embedding(other) for other in table.columns if other is not column):
        return False
    is_weighted = options.weight_column is not None or options.weights is not None
    numbers = sum(other.is_numeric for other in table.columns)
    return column.geo is not None or is_weighted or numbers < _MANY_FEATURES


def _chooses_a_place(file: Loaded, columns: str) -> bool:
    table = file.table
    known = table.coordinates.names if table.coordinates else latitude_and_longitude(file.names)
    if known:
        chosen = file.frame.select(columns)
        return len(chosen) == 2 and (
            set(chosen) == set(known) or bool(latitude_and_longitude(chosen))
        )
    column = place_column(table, is_expected=True)
    if column is None or column.parts:
        return False
    is_whole_column = columns == column.name and not column.is_list  # a list is also two features
    return is_whole_column or columns.startswith(f"{column.name}.")


def may_have_places(file: Loaded) -> bool:
    """Whether a table that is not taken for places has columns that could locate its rows."""
    if not file.is_table or any(map(is_embedding, file.table.columns)):
        return False
    is_named_so = bool(x_and_y(file.names)) or len(degree_pairs(file.names)) > 1
    return is_named_so or place_column(file.table, is_expected=True) is not None


def has_all_distances(file: Loaded, options: DataOptions) -> bool:
    """Whether the table gives nearly every pair a distance, which makes a useless graph."""
    if not file.is_table or options.columns is not None:
        return False
    if file.table.holds_distances:
        return True
    if not (_by_words(file.names, _START_WORDS, _END_WORDS) and names_its_pairs(file)):
        return False
    rows = file.frame.rows[end_columns(file.frame)].astype(str)
    if rows.duplicated().any():  # such as messages, each with its time
        return False
    starts, ends = set(rows.iloc[:, 0]), set(rows.iloc[:, 1])
    n = len(starts | ends)
    is_each_pair_once = n > 3 and len(rows) in (n * (n - 1) // 2, n * (n + 1) // 2)
    all_pairs = len(starts) * len(ends) - len(starts & ends)
    return is_each_pair_once or len(rows) >= _NEARLY_ALL * all_pairs > 3


def names_its_pairs(file: Loaded) -> bool:
    """Whether the header names two ends and a distance, and both ends come up repeatedly."""
    if not (any(map(is_distance_name, file.names)) and _named_ends(file.names)):
        return False
    frame = file.frame
    ends = end_columns(frame)
    if ends is None or not any(map(is_distance_name, frame.measures)):
        return False
    return all(frame.repeats(name) for name in ends)


def names_a_distance(file: Loaded) -> bool:
    """Whether the header could be that of a table of pairs with their distances."""
    return len(file.names) <= _WIDEST_PAIRS and any(map(is_distance_name, file.names))


def holds_distances(file: Loaded, data: io.Graph | io.Vectors) -> bool:
    """Whether a file that was read as `data` may well be a table of distances, or of roads."""
    if isinstance(data, io.Graph):
        words = {word for name in file.names for word in words_of(name)}
        if words & _SITE_HEADERS and words & _TARGET_HEADERS:
            return bool(words & _DISTANCE_WORDS)
        return bool(words & (_DISTANCE_WORDS - _VAGUE_WORDS))
    if names_a_distance(file):
        # In a table of pairs, both the sites and the targets come up again and again.
        frame = file.frame
        if sum(2 * frame.distinct_count(name) <= len(frame.rows) for name in frame.names) >= 2:
            return True
    return looks_like_distances(data.values)


def looks_like_distances(values: Any) -> bool:
    n = values.shape[0]
    if not isinstance(values, np.ndarray) or values.shape != (n, n) or values.diagonal().any():
        return False
    return n > 1 and values.min() >= 0 and np.count_nonzero(values) > _NEARLY_ALL * n * (n - 1)


def coordinates(names: Any) -> tuple[list[str], str] | None:
    """The columns that are named like coordinates, and the metric that suits them."""
    if found := latitude_and_longitude(names):
        return found, "haversine"
    if found := x_and_y(names):
        return found, "euclidean"
    return None


def is_distance_name(name: str) -> bool:
    return not _DISTANCE_WORDS.isdisjoint(words_of(name))


def is_weight_name(name: str) -> bool:
    words = set(words_of(name)) - {"total", "tot"}
    return len(words) == 1 and words <= _WEIGHT_WORDS


def is_other_figure_name(name: str) -> bool:
    words = set(words_of(name))
    return bool(words) and words <= _OTHER_FIGURE_WORDS | _WEIGHT_WORDS


def distance_columns(frame: Frame) -> list[str]:
    """The columns named like a distance, if the rows could be pairs of a site and a target."""
    if len(frame.names) < 3:
        return []
    found = [name for name in frame.measures if is_distance_name(name)]
    # In a matrix, whose header may say "minutes to A" and "minutes to B", each site has one row.
    return [] if len(found) > 1 and not frame.repeats(frame.names[0]) else found


def pair_columns(frame: Frame, taken: Iterable[str]) -> list[str] | None:
    """The two ends of a pair in the file's order, and its distance. None if that is in doubt."""
    names = [name for name in frame.names if name not in set(taken)]
    distances = [name for name in distance_columns(frame) if name in names]
    others = [name for name in names if name not in distances]
    if len(others) > 2:  # a remark, or a row number, tells every row from the others or none
        varying = [name for name in others if frame.distinct_count(name) > 1]
        repeating = [name for name in varying if frame.repeats(name)]
        others = _named_ends(others) or [name for name in repeating if name not in frame.measures]
    return [*others, *distances] if len(distances) == 1 and len(others) == 2 else None


def end_columns(frame: Frame) -> list[str] | None:
    """The two columns whose names say that they hold the ends of a pair or of a road."""
    return _by_words(frame.names, _START_WORDS, _END_WORDS) or _named_ends(frame.names)


def _named_ends(names: list[str]) -> list[str] | None:
    """In the order of `names`."""
    found = _by_words(names, _START_WORDS, _END_WORDS) or _by_words(names, SITE_WORDS, TARGET_WORDS)
    return found and sorted(found, key=names.index)


def _by_words(names: list[str], *vocabularies: set[str]) -> list[str] | None:
    """For each vocabulary the one name that has a word of it, and at most "id" or "name" more."""
    found = []
    for vocabulary in vocabularies:
        fitting = [name for name in names if _is_one_of(name, vocabulary)]
        fitting = [name for name in fitting if is_id_name(name)] or fitting
        if len(fitting) > 1:  # such as "tract" and "demand"
            fitting = [name for name in fitting if not is_weight_name(name)]
        if len(fitting) != 1:
            return None
        found += fitting
    return found


def _is_one_of(name: str, vocabulary: set[str]) -> bool:
    words = set(words_of(name)) - {"id", "oid", "name", "code", "node", "point", "place"}
    return bool(words) and words <= vocabulary


def is_named_for_places(name: str, others: list[str]) -> bool:
    """Whether it is a header such as "zone" or "from/to", and not one of "zone 1" and "zone 2"."""
    vocabulary = _SITE_HEADERS | TARGET_WORDS | _START_WORDS | _END_WORDS
    return _is_one_of(name, vocabulary) and not any(
        _is_one_of(other, vocabulary) for other in others
    )


def is_target_then_site(first: str, second: str) -> bool:
    """Whether the headers of a table of pairs say that its second column has the sites."""
    before, after = set(words_of(first)), set(words_of(second))
    return bool(before & _TARGET_HEADERS or after & _SITE_HEADERS) and not before & _SITE_HEADERS
