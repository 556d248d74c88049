"""Data for `Siting` that cannot be meant as it stands. `as_is=True` skips most of these checks.

Among distances, that is an empty diagonal, or a line of totals, ids or other figures. Among points,
it is radians, places that were never found, and exchanged axes. On the globe, points are
(latitude, longitude) in degrees.
"""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gpupro.core.errors import InputError
from gpupro.core.geometry import at_null_island
from gpupro.objectives.siting.distances import DistanceMatrix, Distances, ListedPairs

_SUMMARY_WORDS = {"total", "totals", "grand", "sum", "all", "min", "minimum", "max", "maximum"}
_SUMMARY_WORDS |= {"mean", "average", "avg", "median", "std", "stdev", "count", "nearest"}
_SUMMARY_WORDS |= {"closest", "farthest", "summe", "gesamt", "mittelwert", "moyenne", "totale"}
_SURE_SUMMARIES = {"total", "grand total", "average", "mean", "minimum", "maximum"}
_FACT_WORDS = {"id", "code", "zip", "postcode", "fips", "geoid", "index", "unnamed", "capacity"}
_FACT_WORDS |= {"population", "pop", "households", "demand", "weight", "cost", "price", "rent"}
_FACT_WORDS |= {"lat", "latitude", "lon", "lng", "longitude", "easting", "northing"}
_FILLER_WORDS = {"distance", "dist", "time", "km", "miles", "minutes", "row", "column", "site"}
_SUMMARIES: dict[str, Any] = {"sum": np.sum, "mean": np.mean, "minimum": np.min, "maximum": np.max}

_FEWEST_PLACES = 3  # two places show no pattern
_FEWEST_VALUES = 5  # fewer different numbers in a line may fit a pattern by chance
_FEWEST_WHOLE = 8  # fewer numbers may all be whole by chance
_LAST_LINES = 4  # a spreadsheet seldom has more summaries after its distances
_SAMPLED_CELLS = 32  # only so many of a line are read, since the matrix may be huge
_MOST_DECIMALS = 4  # a number with more decimals was not rounded
_FINEST = 0.05  # a tolerance over this share of a line's range would fit lines that are no summary
_OUT_OF_SCALE = 3  # no two ways to one place differ by so many times the longest distance
_FAR_OUT_OF_SCALE = 30  # even a remote island is not so many times the longest distance away
_ANOTHER_SCALE = 10  # from so many times the usual longest distance, all places are equally far
_DETOUR = 2  # real roads may break the triangle inequality by this factor
_STRAY_SHARE = 0.1  # this share of the pairs may break it by even more

_LAST_SEA_EAST = 5.5  # near the equator, no land lies from the longitude -π up to this one
_SETTLED_LATITUDES = -60, 72  # hardly anyone lives beyond these
_MADE_UP_DECIMALS = 2  # coordinates with no more digits may be those of an example
_LEAST_PROJECTED = 1e4  # coordinates on a national grid are larger than this
_FEWEST_POINTS = 3  # fewer points have no extent to speak of
_FEWEST_FOR_STRAYS = 6  # among fewer points, a stray one would decide the extent
_BULK = 0.8  # an extent covers this share of the points, which leaves the strays out
_APART = 2  # two sets of points are in different regions from so many times their extents
_STRAY = 6  # a point is in another region from so many times the extent


def with_zero_diagonal(
    distances: DistanceMatrix | ListedPairs, sites: Sequence[Any], targets: Sequence[Any]
) -> DistanceMatrix | ListedPairs:
    """A place that is both a site and a target is at 0 from itself, if the table leaves it open."""
    if distances.missing_count == 0:
        return distances
    column_of = {_spelling(label): column for column, label in enumerate(targets)}
    same = [(row, column_of.get(_spelling(label))) for row, label in enumerate(sites)]
    same = [(row, column) for row, column in same if column is not None]
    if not same:
        return distances
    rows, columns = np.array(same).T
    own = distances.at(rows, columns)
    is_empty = np.isnan(own)
    if not is_empty.any() or (own > 0).any():
        return distances
    if all(_spelling(sites[row]).isdigit() for row in rows):
        # Sites and targets may be numbered alike without being the same places.
        is_pattern = len(same) == len(sites) == len(targets) or len(same) == distances.missing_count
        if not (is_pattern and is_empty.all() and len(same) >= _FEWEST_PLACES):
            return distances
    return distances.with_zeros(rows[is_empty], columns[is_empty])


def _spelling(label: Any) -> str:
    """The same for the 7 in an index and the "07" in a header, as a CSV file is read."""
    return str(label).strip().lstrip("0") or "0"


def refuse_other_numbers(distances: Distances, sites: Sequence, targets: Sequence) -> None:
    """Refuse a site or a target whose numbers are no distances."""
    if isinstance(distances, DistanceMatrix):
        array = distances.array
        found = chain(_other_lines(array, sites, targets), _other_lines(array.T, targets, sites))
    else:  # Listed pairs have no last line, so only a name that no place has gives a summary away.
        names = chain(*(side for side in (sites, targets) if not isinstance(side, range)))
        sure = (name for name in names if str(name).casefold() in _SURE_SUMMARIES)
        found = chain((name, "a summary, as its name says") for name in sure)
    for label, holds in found:
        raise InputError(
            f"among the distances, {label!r} seems to be no site or target, since it holds "
            f"{holds}: drop that row or column (skip_columns= does so for a file), or pass "
            "as_is=True if it is one"
        )


def _other_lines(lines: np.ndarray, labels: Sequence, across: Sequence) -> Iterator[Any]:
    """The label of each row of `lines` that holds no distances, with what it holds."""
    count, length = lines.shape
    sample = np.array(lines[:, :: 1 + length // _SAMPLED_CELLS], np.float64)
    named = _named_otherwise(labels)
    plain = np.delete(np.arange(count), named)
    for line in named:
        # Amid the others, or on both sides, "ID" may be Idaho and "MIN" Minneapolis.
        zeros = np.flatnonzero(lines[line] == 0)
        is_own_place = len(zeros) == 1 and across[zeros[0]] == labels[line]
        if not (plain[0] < line < plain[-1] or is_own_place):
            yield labels[line], "another figure, as its name says"
        elif summary := _summary_of(sample[line], sample[plain]):
            yield labels[line], f"the {summary} of the others"
    last = range(max(_FEWEST_PLACES, count - _LAST_LINES), count)
    for line in [*last, 0] if last else []:
        if summary := _summary_of(sample[line], sample[:line] if line else sample[1:]):
            yield labels[line], f"the {summary} of the others"
    for line in (0, count - 1) if count >= _FEWEST_PLACES else ():
        if _holds_ids(lines, sample, line):
            yield labels[line], "ids, codes or counts"
    if count >= _FEWEST_PLACES and np.isfinite(sample).all():
        # A code for "no route" is the same throughout, and is asked about elsewhere.
        lowest, highest = sample.min(axis=1), sample.max(axis=1)
        typical = np.quantile(highest, 0.5, method="higher")  # a mean of two codes could overflow
        is_far = (lowest / _ANOTHER_SCALE > typical) & (highest / _DETOUR > lowest)
        for line in np.flatnonzero(is_far).tolist():
            yield labels[line], "numbers on another scale"


def _named_otherwise(labels: Sequence[Any]) -> list[int]:
    """The lines that are named like a summary or a fact, but not "cost 1" beside "cost 2"."""
    vocabulary = _SUMMARY_WORDS | _FACT_WORDS
    found = []
    for line, label in enumerate(() if isinstance(labels, range) else labels):
        words = set(re.findall(r"[^\W\d_]+", label.casefold())) if isinstance(label, str) else set()
        if words & vocabulary and words <= vocabulary | _FILLER_WORDS:
            found.append(line)
    distinct = {re.sub(r"\d", "", labels[line]) for line in found}
    is_series = len(distinct) < len(found)
    return [] if is_series or len(found) == len(labels) else found


def _summary_of(line: np.ndarray, others: np.ndarray) -> str | None:
    """The name of the summary of `others` that `line` is, but for rounding."""
    is_known = np.isfinite(line) & np.isfinite(others).all(axis=0)
    line, others = line[is_known], others[:, is_known]
    if len(np.unique(line)) < _FEWEST_VALUES:
        return None
    *steps, finest = (10.0**-decimals for decimals in range(_MOST_DECIMALS + 1))
    with np.errstate(over="ignore", invalid="ignore"):  # beside a code as large as 1e308
        fitting = (s for s in steps if np.allclose(line / s, np.rint(line / s), 0, atol=finest))
        tolerance = min(next(fitting, finest) / 2, _FINEST * np.ptp(line))
        if np.isclose(others, line, atol=tolerance).all(axis=1).any():  # two sites in one place
            return None
        for name, summary in _SUMMARIES.items():
            if np.allclose(summary(others, axis=0), line, atol=tolerance):
                return name
    return None


def _holds_ids(lines: np.ndarray, sample: np.ndarray, line: int) -> bool:
    """Whether the first or the last line has different whole numbers that no distances fit."""
    own = np.array(lines[line], np.float64)
    is_varied = len(np.unique(own)) == len(own) >= _FEWEST_VALUES
    if not (is_varied and np.isfinite(own).all() and (own == np.rint(own)).all()):
        return False
    others = np.delete(sample, line, axis=0)
    others[~np.isfinite(others)] = 0
    longest, usual = others.max(), np.median(own)
    if longest > 0 and min(usual, np.ptp(own)) > _OUT_OF_SCALE * longest:
        return True
    if 0 < _FAR_OUT_OF_SCALE * longest < usual:
        return True
    if len(own) >= _FEWEST_WHOLE and (others != np.rint(others)).any(axis=1).all():
        return True
    if (np.diff(own) == 1).all():
        # From places a step apart on a road, no other distance changes by more than that step.
        beside = np.array(lines[1 if line == 0 else -2], np.float64)
        jumps = np.abs(np.diff(beside[np.isfinite(beside)])) > _DETOUR
        return bool(2 * jumps.sum() > len(jumps))
    return _is_no_place_beside(own, lines[1:] if line == 0 else lines[:-1])


def _is_no_place_beside(own: np.ndarray, square: np.ndarray) -> bool:
    """Whether `square` is between the same places, and no place can be `own` away from them."""
    if square.shape != (len(own), len(own)) or (square.diagonal() > 0).any():
        return False
    some = slice(None, None, 1 + len(own) // _SAMPLED_CELLS)
    between, own = np.array(square[some, some], np.float64), own[some]
    is_too_long = between / _DETOUR > own[:, None] + own
    is_too_short = between < np.abs(own[:, None] - own) / _DETOUR
    return bool(((is_too_long | is_too_short) & np.isfinite(between)).mean() > _STRAY_SHARE)


class NamedPoints(NamedTuple):
    points: np.ndarray
    name: str  # such as "the sites"
    labels: Sequence[Any]
    is_table: bool  # which a geocoder may have filled in, whereas an array may be made up


def require_degrees(given: NamedPoints) -> None:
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


def refuse_misplaced(sites: NamedPoints, demand: NamedPoints, *, on_globe: bool) -> None:
    both = [sites] if np.array_equal(sites.points, demand.points) else [sites, demand]
    if on_globe:
        faults = chain(_radians(both), _at_origin(both, on_globe), _exchanged(both), _polar(sites))
    elif sites.points.shape[1] == 2 and len(sites.points) >= _FEWEST_POINTS:
        centre, extent = _centre_and_extent(sites.points)
        # Only eastings and northings, far from the origin of their projection, can be judged.
        if np.hypot(*centre) <= max(_LEAST_PROJECTED, _STRAY * extent):
            return
        faults = chain(_at_origin(both, on_globe), _exchanged(both))
    else:
        return
    for fault in faults:
        raise InputError(f"{fault}, or pass as_is=True if this is meant")


def _radians(both: list[NamedPoints]) -> Iterator[str]:
    for points, name, *_ in both:
        is_at_sea = -math.pi <= points[:, 1].min() and points[:, 1].max() <= _LAST_SEA_EAST
        if is_at_sea and np.abs(points[:, 0]).max() <= math.pi / 2 and _is_measured(points):
            yield (
                f"{name} seem to be in radians, since as degrees they all lie in the sea near "
                "0, 0: multiply them by 180 / pi, or use the metric euclidean for points on a plane"
            )


def _at_origin(both: list[NamedPoints], on_globe: bool) -> Iterator[str]:
    points = np.concatenate([given.points for given in both])
    is_lost = at_null_island(points) if on_globe else (points == 0).all(axis=1)
    centre, extent = _centre_and_extent(points)
    for given, rows in zip(both, np.split(is_lost, [len(both[0].points)]), strict=False):
        if rows.any() and (given.is_table or np.hypot(*centre) > _APART * extent):
            cure = " (skip_missing=True does so for a file)" if on_globe else ""
            yield (
                f"{_subject(given, rows)} at 0, 0, far from all others, where places that could "
                f"not be found are often put: correct such rows or leave them out{cure}"
            )


def _exchanged(both: list[NamedPoints]) -> Iterator[str]:
    """Points that lie far off, but would fit with their two coordinates the other way round."""
    regions = [_centre_and_extent(given.points) for given in both]
    cause = "but among them once their two coordinates are exchanged"
    (centre, extent), (other, other_extent) = regions[0], regions[-1]
    would_fit = math.dist(centre, other[::-1]) <= extent + other_extent
    is_apart = math.dist(centre, other) > _APART * (extent + other_extent)
    if would_fit and is_apart and max(len(given.points) for given in both) >= _FEWEST_POINTS:
        yield f"the demand points lie far from the sites, {cause}: give both in the same order"
    for given, (centre, extent) in zip(both, regions, strict=True):
        is_stray = np.hypot(*(given.points - centre).T) > _STRAY * extent
        rows = is_stray & (np.hypot(*(given.points[:, ::-1] - centre).T) <= _APART * extent)
        if rows.any() and len(rows) >= _FEWEST_FOR_STRAYS:
            yield f"{_subject(given, rows)} far from the others, {cause}: correct such rows"


def _polar(given: NamedPoints) -> Iterator[str]:
    """The longitudes of India and of America's east are latitudes of the polar seas."""
    (south, north), (latitude, longitude) = _SETTLED_LATITUDES, np.median(given.points, axis=0)
    is_polar = not south < latitude < north and south < longitude < north
    if is_polar and _could_be_exchanged(given.points) and _is_measured(given.points):
        yield (
            f"{given.name} lie near a pole, around latitude {latitude:.0f} and longitude "
            f"{longitude:.0f}, so the two may be exchanged: give the latitude first"
        )


def _is_measured(points: np.ndarray) -> bool:
    return not np.allclose(points, points.round(_MADE_UP_DECIMALS), rtol=1e-7, atol=0)


def _could_be_exchanged(points: np.ndarray) -> bool:
    return bool(np.abs(points[:, 0]).max() <= 180 and np.abs(points[:, 1]).max() <= 90)


def _centre_and_extent(points: np.ndarray) -> tuple[np.ndarray, float]:
    centre = np.median(points, axis=0)
    return centre, float(np.quantile(np.hypot(*(points - centre).T), _BULK, method="lower"))


def _subject(given: NamedPoints, is_meant: np.ndarray) -> str:
    first, *others = np.flatnonzero(is_meant).tolist()
    verb = f"and {len(others):,} more are" if others else "is"
    return f"among {given.name}, {given.labels[first]!r} {verb}"
