"""What the names and the cells of a table say about places and distances."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpupro.core.column_names import is_id_name, is_serial_name, words_of
from gpupro.core.geometry import could_be_degrees
from gpupro.io._file import File
from gpupro.io._tables.table import Column

# Whereas a store may just as well be served, these are never anything but sites.
PLAINLY_SITES = {"site", "candidate", "sensor"}

_DISTANCE_WORDS = {"distance", "dist", "duration", "time", "traveltime", "travel", "length"}
_DISTANCE_WORDS |= {"km", "metres", "meters", "kilometres", "kilometers", "miles"}
_DISTANCE_WORDS |= {"minutes", "mins", "seconds", "hours", "cost", "impact"}
_WEIGHT_WORDS = {"pop", "population", "people", "inhabitants", "residents", "demand", "weight"}
_SITE_WORDS = PLAINLY_SITES | {"item", "facility", "facilitie", "store", "depot", "station"}
_SITE_WORDS |= {"hospital", "clinic", "pharmacy", "school", "library", "shelter"}
_SITE_WORDS |= {"warehouse", "hub", "plant", "supply", "provider"}
_TARGET_WORDS = {"target", "client", "customer", "demand", "scenario", "tract", "ward", "area"}
_TARGET_WORDS |= {"zone", "block", "district", "village", "lsoa", "msoa", "postcode"}
_TARGET_WORDS |= {"neighbourhood", "neighborhood", "household", "patient"}
_START_WORDS = {"origin", "orig", "from", "source", "src", "start", "input", "u"}
_END_WORDS = {"destination", "dest", "dst", "to", "target", "end", "v"}

# A table of pairs has a site, a target, a distance, and perhaps an id and a weight.
_WIDEST_PAIRS = 5
# A word that most labels have shows in the first ones.
_SAMPLED_LABELS = 100
# A full table of distances may still lack a few pairs.
NEARLY_ALL = 0.9
# So many seconds are longer than any journey, so they count from 1970.
_LEAST_TIMESTAMP = 1e8
# Nearly all land is this far from 0, 0, and standardized features are not.
_LEAST_DEGREES = 5
# A table with more columns that look like degrees has measurements.
_MOST_LIKE_DEGREES = 3


def is_distance_name(name: str | None) -> bool:
    return not _DISTANCE_WORDS.isdisjoint(words_of(name or ""))


def is_weight_name(name: str | None) -> bool:
    words = set(words_of(name or "")) - {"total", "tot"}
    return len(words) == 1 and words <= _WEIGHT_WORDS


def distance_columns(file: File) -> list[Column]:
    named = [c for c in file.measures if is_distance_name(c.name) and not c.is_list]
    return [c for c in named if not (c.is_whole and float(c.sample[0] or 0) > _LEAST_TIMESTAMP)]


def words_for(header: str | None, labels: Sequence[Any]) -> set[str]:
    """Those of a header, and those that most labels have, as "Site 1" and "Site 2" do."""
    sample = labels[:_SAMPLED_LABELS]
    counts = Counter(word for label in sample for word in set(words_of(label)))
    usual = {word for word, count in counts.items() if 2 * count > len(sample)}
    return {word.removesuffix("s") for word in usual | set(words_of(header or ""))}


def likeness_to_sites(words: set[str]) -> int:
    """1 for the words of sites, -1 for those of targets, and else 0."""
    return 1 if words & _SITE_WORDS else -1 if words & _TARGET_WORDS else 0


def is_named_for_places(column: Column) -> bool:
    """Whether it has a header such as "zone" or "from/to"."""
    return _is_one_of(column, _SITE_WORDS | _TARGET_WORDS | _START_WORDS | _END_WORDS)


def start_and_end(columns: list[Column]) -> list[Column] | None:
    return _named_pair(columns, _START_WORDS, _END_WORDS)


def site_and_target(columns: list[Column]) -> list[Column] | None:
    return _named_pair(columns, _SITE_WORDS, _TARGET_WORDS)


def _named_pair(columns: list[Column], *vocabularies: set[str]) -> list[Column] | None:
    """For each vocabulary the one column that is named with its words."""
    found = []
    for vocabulary in vocabularies:
        fitting = [column for column in columns if _is_one_of(column, vocabulary)]
        fitting = [column for column in fitting if is_id_name(column.name or "")] or fitting
        if len(fitting) > 1:  # such as "tract" and "demand"
            fitting = [column for column in fitting if not is_weight_name(column.name)]
        if len(fitting) != 1:
            return None
        found += fitting
    return found


def _is_one_of(column: Column, vocabulary: set[str]) -> bool:
    fillers = {"id", "oid", "name", "code", "node", "point", "place"}
    words = set(words_of(column.name or "")) - fillers
    return bool(words) and words <= vocabulary and not column.is_list


def pair_ends(file: File, taken: Collection[Column] = ()) -> list[Column] | None:
    """In the file's order, the two columns that may hold the ends of pairs with a number each."""
    columns, distances = file.table.columns, distance_columns(file)
    free = [c for c in columns if not (c in taken or c in distances or c.is_list)]
    if not distances and len(columns) > _WIDEST_PAIRS and file.label_column is not None:
        # These are the columns of a matrix, even if two of them are named U and V.
        free = [column for column in free if column not in file.measures]
    ends = start_and_end(free) or site_and_target(free)
    if ends is None:
        free = [column for column in free if not is_serial_name(column.name)]
        ends = [column for column in free if column not in file.measures]
        may_be_numbered = len(columns) <= _WIDEST_PAIRS and len(file.measures) != len(file.table)
        if len(ends) > 2:  # a remark, or a row number, tells every row from the others or none
            ends = [column for column in ends if column.repeats and column.distinct_count > 1]
        elif len(ends) < 2 and may_be_numbered and all(column.repeats for column in ends):
            ends = [column for column in free[:2] if column.is_whole or not column.is_numeric]
        is_plain = len(distances) == 1 and len(columns) == 3
        if len(ends) != 2 or not (is_plain or all(c.repeats for c in ends) or share_labels(*ends)):
            return None
    has_number = any(column not in ends for column in file.measures)
    return sorted(ends, key=columns.index) if has_number else None


def share_labels(one: Column, other: Column) -> bool:
    """Whether the two are plainly about the same places or nodes."""
    starts, ends = set(one.sample), set(other.sample)
    return 2 * len(starts & ends) >= min(len(starts), len(ends))


def has_nearly_all_pairs(first: Column, second: Column) -> bool:
    """Whether there is about one row for each pair, or for each pair in one of its two ways."""
    rows, starts, ends = len(first.cells), first.distinct_count, second.distinct_count
    is_each_pair_once = starts == ends and rows == starts * (starts + 1) // 2
    is_full = NEARLY_ALL * (starts * ends - min(starts, ends)) <= rows <= starts * ends
    return rows > 3 and (is_each_pair_once or is_full)


def likely_degrees(values: np.ndarray) -> int | None:
    """The first of two neighbouring columns whose numbers look like a place on the globe."""
    has_many_decimals = (np.abs(values - values.round(2)) > 1e-5).any(axis=0)
    fitting = np.flatnonzero(has_many_decimals & ~(np.abs(values) > 360).any(axis=0)).tolist()
    for left, right in pairwise(fitting if len(fitting) <= _MOST_LIKE_DEGREES else []):
        pair = values[:, [left, right]]
        is_far = np.nanmedian(np.abs(pair), axis=0).max() > _LEAST_DEGREES
        is_on_globe = could_be_degrees(pair) or could_be_degrees(pair[:, ::-1])
        if right == left + 1 and is_far and is_on_globe:
            return int(left)
    return None
