"""A matrix of distances, with the sites as its rows or as its columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

import gpupro
from gpupro._checks import warn
from gpupro._column_names import latitude_and_longitude
from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.flags import flag, refuse
from gpupro.cli.loaded import Loaded
from gpupro.cli.site_clues import is_weight_name
from gpupro.cli.sites.common import (
    ONLY_FOR_POINTS,
    Sites,
    column_notes,
    is_weighting_settled,
    note_missing_pairs,
    row_labels,
    rows_to_keep,
    target_columns,
    weights_question,
    weights_table,
)
from gpupro.cli.sites.other_numbers import id_column, note_other_numbers
from gpupro.cli.sites.sides import Side, side_of_sites
from gpupro.cli.weights import as_index, weights_of
from gpupro.io._frames import Frame
from gpupro.io._results import counted, summarize
from gpupro.io._tables.cells import as_labels

_SAMPLED_ROWS = 100
_WIDEST_IN_DOUBT = 3  # columns, which may as well be coordinates, or a pair and its distance


@dataclass(frozen=True)
class _Matrix:
    """As the file has it."""

    values: Any
    rows: Side
    columns: Side
    per_row: dict[str, pd.Series] = field(default_factory=dict)  # the weights and `unserved`
    notes: list[str] = field(default_factory=list)


def read_matrix(file: Loaded, options: DataOptions) -> Sites:
    if options.demand is not None:
        refuse("demand", ONLY_FOR_POINTS)
    matrix = _of_table(file, options) if file.is_table else _of_array(file, options)
    _refuse_doubtful_shape(file, matrix, options)
    matrix = _with_both_halves(file.name, matrix, options)
    weights, sides = weights_table(options), (matrix.rows, matrix.columns)
    sites = side_of_sites(file.name, sides, options, weights, partial(_is_symmetric, matrix.values))
    if sites is matrix.rows:
        _refuse_target_columns(options)
        values, targets, notes = matrix.values, matrix.columns, matrix.notes
    else:
        values, targets = matrix.values.T, matrix.rows
        notes = ["the sites are its columns", *matrix.notes]

    per_target = dict(matrix.per_row)
    if weights is not None:
        may_lack = bool(options.skip_missing)
        given = weights_of(weights, targets.labels, targets.aliases, allow_missing=may_lack)
        per_target["weights"] = given
    lacks = {"a weight": per_target["weights"].isna().to_numpy()} if "weights" in per_target else {}
    kept, skipped = rows_to_keep(file.name, targets.labels, lacks, options, "target")
    values = values[:, kept] if skipped else values
    per_target = {keyword: numbers.iloc[kept] for keyword, numbers in per_target.items()}
    n, count = values.shape
    is_sparse = scipy.sparse.issparse(values)
    note_missing_pairs(file.name, values.data if is_sparse else values, n * count, options)

    if is_sparse:  # its targets go by their positions
        per_target = {key: numbers.reset_index(drop=True) for key, numbers in per_target.items()}
    else:
        values = pd.DataFrame(values, columns=as_index(targets.labels)[kept], copy=False)
    arguments = {"unserved": options.unserved, **per_target}
    build = partial(gpupro.Siting, values, labels=sites.labels, **arguments)
    headline = f"the distances from {counted(n, 'site')} to {counted(count, 'target')}"
    rows = np.arange(n) if sites is matrix.rows else None
    summary = summarize(headline, notes + skipped)
    return Sites(build, summary, "precomputed", rows, aliases=sites.aliases)


def _of_table(file: Loaded, options: DataOptions) -> _Matrix:
    frame = file.frame
    own = target_columns(frame, options)
    if options.columns is not None:
        names = frame.select(options.columns)
    else:
        names = [name for name in _distance_columns(frame) if name not in own.values()]
        names = _without_weights(file, names, options)
        if names and (ids := id_column(frame, names)):
            names.remove(ids)
            file = file if frame.labels is not None else file.labelled_by(ids)
            frame = file.frame
    if not names:
        raise InputError(
            f"{file.name} has no columns of numbers: write distances as plain numbers, without "
            "units or colons, and check --delimiter"
        )
    if len(names) > 1 and (lists := list(filter(frame.has_lists, names))):
        raise InputError(
            f"{file.name} has lists in column {lists[0]!r}, beside other numbers: name the "
            "distances with --columns, or leave that column out with --skip-columns"
        )
    labels = row_labels(file)
    header = frame.label_column or ""
    rows = Side("rows", "its rows", header, labels.labels, labels.aliases, "weights" in own)
    per_row = {
        keyword: pd.Series(frame.numbers_or_prices(name), as_index(rows.labels), name=name)
        for keyword, name in own.items()
    }
    values = frame.numbers(names, allow_missing=True)
    is_named = frame.has_header and values.shape[1] == len(names)  # a list's entries have no names
    columns = _columns(_labels_of_columns(names) if is_named else range(values.shape[1]))
    if options.columns is None:
        note_other_numbers(file.name, values, rows, columns)
    notes = [*labels.notes, *column_notes(own), *frame.notes]
    return _Matrix(values, rows, columns, per_row, notes)


def has_distances_beside_places(frame: Frame, options: DataOptions) -> bool:
    """Whether a table with coordinates is a matrix all the same, as its columns' names may show."""
    names = _distance_columns(frame)
    if options.demand is not None or len(names) < 2:
        return False
    if options.sites is not None:
        return True
    is_named_so = len(names) > 2 and _columns(names).likeness_to_sites > 0
    return is_named_so and not is_weighting_settled(options)


def _distance_columns(frame: Frame) -> list[str]:
    """Also an empty one that is named as a row is, such as the first in half of a matrix."""
    place = frame.coordinates.names if frame.coordinates else latitude_and_longitude(frame.names)
    measures, rows = set(frame.measures) - set(place or ()), set(map(str, frame.labels or ()))
    return [
        name
        for name in frame.names
        if name in measures or (name in rows and not any(frame.texts(name)))
    ]


def _without_weights(file: Loaded, names: list[str], options: DataOptions) -> list[str]:
    """A column such as "population" is neither a site nor a target."""
    further = [name for name in names if is_weight_name(name)]
    if len(further) != 1:  # several, such as "demand 1" and "demand 2", are targets
        return names
    if not is_weighting_settled(options):
        raise weights_question(file.name, further)
    return [name for name in names if name not in further]


def _labels_of_columns(names: list[str]) -> list[Any]:
    labels = as_labels(names)
    return labels if len(set(labels)) == len(labels) else names


def _of_array(file: Loaded, options: DataOptions) -> _Matrix:
    _refuse_target_columns(options)
    matrix = file.matrix()
    n, count = matrix.values.shape
    rows = Side("rows", "its rows", "", matrix.labels or range(n))
    return _Matrix(matrix.values, rows, _columns(range(count)))


def _columns(labels: Sequence[Any]) -> Side:
    return Side("columns", "its columns", "", labels)


def _refuse_target_columns(options: DataOptions) -> None:
    if options.weight_column is None and not isinstance(options.unserved, str):
        return
    name, cure = "weight_column", "--weights TABLE"
    if options.weight_column is None:
        name, cure = "unserved", "one number"
    raise InputError(
        f"{flag(name)} cannot name a column of a matrix, a target: give {cure}, or --sites "
        "columns if the rows of a table are the targets"
    )


def _refuse_doubtful_shape(file: Loaded, matrix: _Matrix, options: DataOptions) -> None:
    n, count = matrix.values.shape
    if options.metric or options.sites or (file.is_table and file.table.holds_distances):
        return
    is_plain = matrix.columns.likeness_to_sites != 0 or scipy.sparse.issparse(matrix.values)
    if not is_plain and count <= _WIDEST_IN_DOUBT and n != count:
        raise InputError(
            f"{file.name} may hold points, pairs or a matrix of distances: pass --metric haversine "
            "or euclidean for points, --columns SITE,TARGET,DISTANCE for pairs, or --sites rows or "
            "--sites columns for a matrix"
        )


def _with_both_halves(name: str, matrix: _Matrix, options: DataOptions) -> _Matrix:
    """A road atlas gives each pair of places once, and leaves the other half empty."""
    values, n = matrix.values, matrix.values.shape[0]
    is_square = isinstance(values, np.ndarray) and values.shape == (n, n)
    if options.directed is False and not is_square:
        refuse("directed", "on a matrix that is not square and dense", options.directed)
    if options.directed or not is_square:
        return matrix
    if options.directed is None:
        if n < 3 or not _has_one_half(values):
            return matrix
        warn(
            f"{name} has each pair of places once, so its distances are taken to hold both ways: "
            "pass --directed if they do not, or --undirected if this is right"
        )
    both = np.where(np.isnan(values), values.T, values)
    np.fill_diagonal(both, np.nan_to_num(both.diagonal()))
    return replace(matrix, values=both, notes=["its distances hold both ways", *matrix.notes])


def _has_one_half(values: np.ndarray) -> bool:
    if not np.isnan(values[[0, -1], [-1, 0]]).any():
        return False
    is_missing = np.isnan(values)
    is_once = is_missing != is_missing.T
    return int(is_once.sum()) == values.size - len(values)


def _is_symmetric(values: Any) -> bool:
    if values.shape[0] != values.shape[1]:
        return False
    if scipy.sparse.issparse(values):
        return bool((values != values.T).nnz == 0)
    sample = slice(None, None, 1 + len(values) // _SAMPLED_ROWS)  # the file may be huge
    return np.allclose(values[sample], values.T[sample], equal_nan=True)
