"""The matrices and tables that users give to `Siting`, checked and turned into `Distances`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from torch import Tensor

from gpupro.core.arrays import number_labels
from gpupro.core.errors import InputError, real_number
from gpupro.objectives.base import Labels
from gpupro.objectives.inputs import arrays
from gpupro.objectives.inputs.labelled import is_keyed, target_weights
from gpupro.objectives.siting.checks import refuse_other_numbers, with_zero_diagonal
from gpupro.objectives.siting.distances import DistanceMatrix, Distances, ListedPairs, negative
from gpupro.objectives.siting.measure import usual_codes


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

    def checked(self) -> "Given":
        """With an empty diagonal filled in and codes taken out. It refuses other figures."""
        if not isinstance(self.distances, DistanceMatrix | ListedPairs):  # they were computed
            return self
        distances = with_zero_diagonal(self.distances, self.labels, self.target_labels)
        if codes := usual_codes(distances):
            distances = distances.without(codes)
        refuse_other_numbers(distances, self.labels, self.target_labels)
        return replace(self, distances=distances, codes=codes)

    def with_target_labels(self, labels: Sequence[Any]) -> "Given":
        """A Series that goes by the earlier labels, as a column of the same table does, is kept."""
        earlier = list(self.target_labels)
        weights, unserved = (
            given.to_numpy()
            if arrays.is_series(given)
            and given.index.tolist() == earlier
            and set(earlier) != set(labels)
            else given
            for given in (self.weights, self.unserved)
        )
        return Given(self.distances, self.labels, labels, weights, unserved)


def read_matrix(matrix: Any, weights: Any, unserved: Any, labels: Labels) -> Given:
    distances: Distances
    if arrays.is_sparse(values := arrays.contents_of(matrix)):
        distances = _listed(*_stored_entries(values), tuple(map(range, values.shape)))
    else:
        distances = DistanceMatrix(
            arrays.on_host(arrays.as_dense(values, "the matrix of distances"))
        )
    n, count = distances.shape
    targets = arrays.column_labels_of(matrix, count)
    # Columns without names go by position, and so must the rows for their diagonal to be found.
    is_named = labels is not None and list(targets) != list(range(count))
    sites = arrays.listed_labels(labels if is_named else arrays.labels_of(matrix, None), n)
    return Given(distances, sites, targets, weights, unserved)


def read_table(frame: Any, names: Sequence[Hashable], weight: Any, unserved: Any) -> Given:
    """`names` are those of the columns of sites, targets and distances."""
    if not arrays.is_frame(frame := arrays.as_pandas(frame)):
        raise InputError(f"the table must be a DataFrame, not {type(frame).__name__}")
    if len(set(names)) < 3:
        raise InputError("item, target and distance must name three different columns")
    if frame.empty:
        raise InputError("the table is empty: there is no data to select from")
    labels, sites = _numbered(frame, names[0], [])
    # A target that has a weight but no row still counts, as one that no site can serve.
    keys = [key for given in (weight, unserved) if is_keyed(given) for key in dict(given)]
    target_labels, targets = _numbered(frame, names[1], keys)
    distances = _listed(sites, targets, _numbers(frame, names[2]), (labels, target_labels))
    weight, unserved = (
        _one_a_target(frame, given, targets, target_labels) if isinstance(given, str) else given
        for given in (weight, unserved)
    )
    return Given(distances, labels, target_labels, weight, unserved)


def _stored_entries(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and values, with the zeros kept and repeated pairs not added up."""
    if len(matrix.shape) != 2 or 0 in matrix.shape:
        raise InputError(f"the distances have shape {tuple(matrix.shape)}: give sites by targets")
    if isinstance(matrix, Tensor):
        entries = matrix.detach().to_sparse_coo()
        rows, columns = arrays.on_host(entries._indices())
        values = arrays.on_host(entries._values())
    else:
        entries = matrix.tocoo()
        rows, columns, values = entries.row, entries.col, entries.data
    if values.dtype.kind not in "biuf" or values.ndim != 1:
        raise InputError("each stored distance must be one real number")
    return rows, columns, values


def _listed(sites: np.ndarray, targets: np.ndarray, values: np.ndarray, names: Any) -> ListedPairs:
    labels, target_labels = names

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
