"""What users give to `Siting`, checked and turned into `Distances`."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.arrays import number_labels
from gpupro.core.errors import InputError, real_number
from gpupro.objectives.base import Labels
from gpupro.objectives.inputs.arrays import (
    as_dense,
    as_pandas,
    column_labels_of,
    contents_of,
    is_instance,
    is_sparse,
    labels_of,
    listed_labels,
)
from gpupro.objectives.inputs.labelled import is_keyed, target_weights
from gpupro.objectives.siting.distances import DistanceMatrix, Distances, ListedPairs, negative
from gpupro.objectives.siting.unserved import usual_codes

_SUMMARY_WORDS = {"total", "totals", "grand", "sum", "all", "min", "minimum", "max", "maximum"}


_SUMMARY_WORDS |= {"mean", "average", "avg", "median", "std", "stdev", "count", "nearest"}
_SUMMARY_WORDS |= {"closest", "farthest", "summe", "gesamt", "mittelwert", "moyenne", "totale"}
_SURE_SUMMARIES = {"total", "grand total", "average", "mean", "minimum", "maximum"}
_FACT_WORDS = {"id", "code", "zip", "postcode", "fips", "geoid", "index", "unnamed", "capacity"}
_FACT_WORDS |= {"population", "pop", "households", "demand", "weight", "cost", "price", "rent"}
_FACT_WORDS |= {"lat", "latitude", "lon", "lng", "longitude", "easting", "northing"}
_FILLER_WORDS = {"distance", "dist", "time", "km", "miles", "minutes", "row", "column", "site"}
_SUMMARIES: dict[str, Any] = {"sum": np.sum, "mean": np.mean, "minimum": np.min, "maximum": np.max}

_FEWEST_PLACES = 3  # two show no pattern
_FEWEST_VALUES = 5  # fewer different numbers in a line may fit a pattern by chance
_FEWEST_WHOLE = 8  # fewer may all be whole by chance
_LAST_LINES = 4  # as many summaries as may follow the distances
_SAMPLED_CELLS = 32  # of each line, since the matrix may be huge
_MOST_DECIMALS = 4  # a number with more was not rounded
_FINEST = 0.05  # of a line's range; a coarser tolerance would fit lines that are no summary
_OUT_OF_SCALE = 3  # times the longest distance, by which no way to one place differs from another
_FAR_OUT_OF_SCALE = 30  # times the longest distance, which even a remote island is not
_ANOTHER_SCALE = 10  # times the usual longest distance; from so far, all places are equally far
_DETOUR = 2  # the factor by which real roads may break the triangle inequality
_STRAY_SHARE = 0.1  # of pairs, which may break it by even more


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


def refuse_other_numbers(
    distances: Distances, sites: Sequence[Any], targets: Sequence[Any]
) -> None:
    """Refuse a site or a target whose numbers are no distances."""
    if isinstance(distances, DistanceMatrix):
        sides = [(distances.array, sites, targets), (distances.array.T, targets, sites)]
        for lines, labels, across in sides:
            for line, holds in _other_lines(lines, labels, across):
                raise _not_distances(labels[line], holds)
    else:
        # Listed pairs have no last line, so only a name that no place has gives a summary away.
        for labels in (sites, targets):
            for label in () if isinstance(labels, range) else labels:
                if isinstance(label, str) and label.casefold() in _SURE_SUMMARIES:
                    raise _not_distances(label, "a summary, as its name says")


def _not_distances(label: Any, holds: str) -> InputError:
    return InputError(
        f"among the distances, {label!r} seems to be no site or target, since it holds {holds}: "
        "drop that row or column (skip_columns= does so for a file), or pass as_is=True if it "
        "is one"
    )


def _other_lines(
    lines: np.ndarray, labels: Sequence[Any], across: Sequence[Any]
) -> Iterator[tuple[int, str]]:
    """Each row of `lines` that holds something else than distances, and what that is."""
    count, length = lines.shape
    sample = np.array(lines[:, :: 1 + length // _SAMPLED_CELLS], np.float64)
    named = _named_otherwise(labels)
    plain = np.delete(np.arange(count), named)
    for line in named:
        # Amid the others, or on both sides, "ID" may be Idaho and "MIN" Minneapolis.
        if not plain[0] < line < plain[-1] and not _is_own_place(lines, line, labels, across):
            yield line, "another figure, as its name says"
        elif summary := _summary_of(sample[line], sample[plain]):
            yield line, f"the {summary} of the others"
    last = range(max(_FEWEST_PLACES, count - _LAST_LINES), count)
    for line in [*last, 0] if last else []:
        if summary := _summary_of(sample[line], sample[:line] if line else sample[1:]):
            yield line, f"the {summary} of the others"
    for line in (0, count - 1) if count >= _FEWEST_PLACES else ():
        if _holds_ids(lines, sample, line):
            yield line, "ids, codes or counts"
    if count >= _FEWEST_PLACES and np.isfinite(sample).all():
        # A code for "no route" is the same throughout, and is asked about elsewhere.
        lowest, highest = sample.min(axis=1), sample.max(axis=1)
        typical = np.quantile(highest, 0.5, method="higher")  # a mean of two codes could overflow
        is_far = (lowest / _ANOTHER_SCALE > typical) & (highest / _DETOUR > lowest)
        for line in np.flatnonzero(is_far).tolist():
            yield line, "numbers on another scale"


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


def _is_own_place(
    lines: np.ndarray, line: int, labels: Sequence[Any], across: Sequence[Any]
) -> bool:
    """Whether the label is on the other side too, with a single distance of 0 to itself."""
    zeros = np.flatnonzero(lines[line] == 0)
    return len(zeros) == 1 and across[zeros[0]] == labels[line]


def _summary_of(line: np.ndarray, others: np.ndarray) -> str | None:
    """The name of the summary of `others` that `line` is, but for rounding."""
    is_known = np.isfinite(line) & np.isfinite(others).all(axis=0)
    line, others = line[is_known], others[:, is_known]
    if len(np.unique(line)) < _FEWEST_VALUES:
        return None
    steps = (10.0**-decimals for decimals in range(_MOST_DECIMALS))
    with np.errstate(over="ignore", invalid="ignore"):  # beside a code as large as 1e308
        step = next((s for s in steps if _are_whole(line / s)), 10.0**-_MOST_DECIMALS)
        tolerance = min(step / 2, _FINEST * np.ptp(line))
        if np.isclose(others, line, atol=tolerance).all(axis=1).any():  # two sites in one place
            return None
        for name, summary in _SUMMARIES.items():
            if np.allclose(summary(others, axis=0), line, atol=tolerance):
                return name
    return None


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.allclose(values, np.rint(values), rtol=0, atol=10.0**-_MOST_DECIMALS))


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


@dataclass(frozen=True)
class Given:
    """Distances, with the names of their rows and columns and the numbers for each target."""

    distances: Distances
    labels: Sequence[Any]
    target_labels: Sequence[Any]
    weights: Any
    unserved: Any
    codes: Sequence[float] = ()  # for no route, whose pairs are missing from `distances`

    def per_target(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The weights and `unserved` as float64 [targets], or None where they were not given."""
        count, unserved = self.distances.shape[1], self.unserved
        labels = self.target_labels
        weights = None if self.weights is None else target_weights(self.weights, labels)
        if weights is not None and not weights.any():
            raise InputError("every weight is 0: give some target a positive weight")
        if unserved is None:
            return weights, None
        if np.isscalar(unserved) or getattr(unserved, "ndim", None) == 0:
            number = unserved.item() if hasattr(unserved, "item") else unserved
            return weights, np.full(count, real_number("unserved", number, 0))
        try:
            return weights, target_weights(unserved, labels)
        except InputError as error:
            raise InputError(f"in unserved, which follows the rules of weights, {error}") from None

    def with_target_labels(self, labels: Sequence[Any]) -> "Given":
        """A Series that goes by the earlier labels, as a column of the same table does, is kept."""
        earlier = list(self.target_labels)
        weights, unserved = (
            given.to_numpy()
            if is_instance(given, "pandas", "Series")
            and given.index.tolist() == earlier
            and set(earlier) != set(labels)
            else given
            for given in (self.weights, self.unserved)
        )
        return Given(self.distances, self.labels, labels, weights, unserved)


def read_matrix(matrix: Any, weights: Any, unserved: Any, as_is: bool, labels: Labels) -> Given:
    distances: DistanceMatrix | ListedPairs
    values = contents_of(matrix)
    if is_sparse(values):
        entries = _stored_entries(values)
        distances = _listed(*entries, range(values.shape[0]), range(values.shape[1]))
    else:
        distances = DistanceMatrix(on_host(as_dense(values, "the matrix of distances")))
    n, count = distances.shape
    sites = listed_labels(labels_of(matrix, None), n)
    targets = column_labels_of(matrix, count)
    # Columns without names go by position, and so must the rows for their diagonal to be found.
    if labels is not None and list(targets) != list(range(count)):
        sites = listed_labels(labels, n)
    return _checked(distances, sites, targets, weights, unserved, as_is)


def read_table(
    frame: Any,
    item: Hashable,
    target: Hashable,
    distance: Hashable,
    weight: Any,
    unserved: Any,
    as_is: bool,
) -> Given:
    if not is_frame(frame := as_pandas(frame)):
        raise InputError(f"the table must be a DataFrame, not {type(frame).__name__}")
    if len({item, target, distance}) < 3:
        raise InputError("item, target and distance must name three different columns")
    if frame.empty:
        raise InputError("the table is empty: there is no data to select from")
    labels, sites = _numbered(frame, item, [])
    # A target that has a weight but no row still counts, as one that no site can serve.
    by_label = [given for given in (weight, unserved) if is_keyed(given)]
    target_labels, targets = _numbered(frame, target, [key for m in by_label for key in dict(m)])
    distances = _listed(sites, targets, _numbers(frame, distance), labels, target_labels)
    weight, unserved = (
        _one_a_target(frame, given, targets, target_labels) if isinstance(given, str) else given
        for given in (weight, unserved)
    )
    return _checked(distances, labels, target_labels, weight, unserved, as_is)


def _checked(
    distances: DistanceMatrix | ListedPairs,
    sites: Sequence[Any],
    targets: Sequence[Any],
    weights: Any,
    unserved: Any,
    as_is: bool,
) -> Given:
    if as_is:
        return Given(distances, sites, targets, weights, unserved)
    distances = with_zero_diagonal(distances, sites, targets)
    if codes := usual_codes(distances):
        distances = distances.without(codes)
    refuse_other_numbers(distances, sites, targets)
    return Given(distances, sites, targets, weights, unserved, codes)


def is_frame(data: Any) -> bool:
    return is_instance(data, "pandas", "DataFrame")


def on_host(array: np.ndarray | Tensor) -> np.ndarray:
    if not isinstance(array, Tensor):
        return array
    return (array.float() if array.dtype == torch.bfloat16 else array).cpu().numpy()


def _stored_entries(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and values, with the zeros kept and repeated pairs not added up."""
    if len(matrix.shape) != 2 or 0 in matrix.shape:
        raise InputError(f"the distances have shape {tuple(matrix.shape)}: give sites by targets")
    if isinstance(matrix, Tensor):
        entries = matrix.detach().to_sparse_coo()
        (rows, columns), values = on_host(entries._indices()), on_host(entries._values())
    else:
        entries = matrix.tocoo()
        rows, columns, values = entries.row, entries.col, entries.data
    if values.dtype.kind not in "biuf" or values.ndim != 1:
        raise InputError("each stored distance must be one real number")
    return rows, columns, values


def _listed(
    sites: np.ndarray,
    targets: np.ndarray,
    values: np.ndarray,
    labels: Sequence[Any],
    target_labels: Sequence[Any],
) -> ListedPairs:
    def pair(entry: int) -> str:
        return f"site {labels[sites[entry]]!r} and target {target_labels[targets[entry]]!r}"

    if (values < 0).any():
        entry = int((values < 0).argmax())
        raise negative(pair(entry), values[entry])
    known = np.flatnonzero(np.isfinite(values))
    keys = sites[known].astype(np.int64) * len(target_labels) + targets[known]
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    kept = known[first]
    if (differs := values[known] != values[kept][same]).any():
        entry, earlier = known[differs.argmax()], kept[same[differs.argmax()]]
        raise InputError(
            f"{pair(entry)} are listed twice, at the distances {values[earlier]:g} and "
            f"{values[entry]:g}: keep one"
        )
    entries = values[kept], (sites[kept], targets[kept])
    return ListedPairs(scipy.sparse.csr_array(entries, (len(labels), len(target_labels))))


def column_named(frame: Any, name: Hashable) -> Any:
    if (count := list(frame.columns).count(name)) != 1:
        fault = "several columns" if count else "no column"
        there = ", ".join(map(repr, frame.columns))
        raise InputError(f"the table has {fault} {name!r}: its columns are {there}")
    return frame[name]


def _numbers(frame: Any, name: Hashable) -> np.ndarray:
    column = column_named(frame, name).infer_objects()
    if column.dtype.kind not in "biuf":
        raise InputError(f"column {name!r} holds {column.dtype} values: give real numbers")
    is_narrow = column.dtype == np.float32
    return column.to_numpy(np.float32 if is_narrow else np.float64, na_value=np.nan)


def _numbered(frame: Any, name: Hashable, more: list[Any]) -> tuple[list[Any], np.ndarray]:
    """The labels of a column and `more`, in ascending order, and each row's place among them."""
    column = column_named(frame, name)
    if column.isna().any():
        row = frame.index.tolist()[column.isna().argmax()]
        raise InputError(f"column {name!r} is empty in row {row!r}: fill it in or drop that row")
    values = column.to_numpy()
    if more:
        values = np.concatenate([values.astype(object), np.fromiter(more, object)])
    labels, places = number_labels(values)
    return labels, places[: len(column)]


def _one_a_target(frame: Any, name: str, targets: np.ndarray, labels: list[Any]) -> np.ndarray:
    """A column that repeats each target's number on its rows, or gives it on some of them."""
    values, result = _numbers(frame, name), np.full(len(labels), np.nan)
    known = ~np.isnan(values)
    result[targets[known]] = values[known]
    if (differs := known & (values != result[targets])).any():
        row = differs.argmax()
        raise InputError(
            f"target {labels[targets[row]]!r} has both {values[row]:g} and "
            f"{result[targets[row]]:g} in column {name!r}: give each target one number"
        )
    return result
