"""Read FILE as its objective needs it, and settle the options that the file decides."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import scipy.sparse

from gpupro import io
from gpupro._errors import InputError
from gpupro.cli.options import DATA_OPTIONS, Options, keywords

Data = io.Graph | io.Vectors | io.Matrix
T = TypeVar("T")


def read_data(file: str, options: Options) -> tuple[Data, Options]:
    """The data, and the options with the objective and the metric filled in."""
    match options.get("objective"):
        case None:
            data: Data = _read(io.read, file, options)
            objective = "domset" if isinstance(data, io.Graph) else "exemplar"
            options = {"objective": objective} | options
        case "domset" | "influence":
            data = _read(io.read_graph, file, options)
        case "exemplar":
            data = _read(io.read_vectors, file, options)
        case "facility-location":
            data, metric = _read_similarity(file, options)
            options = options | {"metric": metric}
        case _:
            data = _read_coverage(file, options)
    return data, options


def read_element_weights(file: str, sets: io.Matrix) -> list[float]:
    """One weight for each column of `sets`."""
    if sets.target_labels is None:
        raise InputError("--element-weights needs named elements: give (set, element) lines")
    table = io.read_vectors(file, label_column=1)
    weights = dict(zip(map(str, table.labels or ()), table.values[:, 0].tolist(), strict=True))
    if table.values.shape != (len(weights), 1):
        raise InputError(f"{file} must have two columns: each element once, and its weight")
    for element in map(str, sets.target_labels):
        if weights.get(element, -1) < 0:
            raise InputError(f"{file} must give the element {element!r} a weight of 0 or more")
    return [weights[str(element)] for element in sets.target_labels]


def _read(reader: Callable[..., T], file: str, options: Options) -> T:
    return reader(file, **keywords(reader, options, DATA_OPTIONS))


def _can_be_read_twice(file: str) -> bool:
    return file != "-" and Path(file).is_file()


def _read_similarity(file: str, options: Options) -> tuple[Data, str]:
    metric = options.get("metric")
    if metric == "precomputed" or (metric is None and _can_be_read_twice(file)):
        matrix = _read(io.read_matrix, file, options)
        if metric or scipy.sparse.issparse(matrix.values):
            return matrix, "precomputed"
    vectors = _read(io.read_vectors, file, options)
    values = vectors.values
    if metric is None and values.shape[0] == values.shape[1] and np.allclose(values, values.T):
        raise InputError(
            f"{file} is square and symmetric: pass --metric precomputed if it holds similarities, "
            "or --metric cosine if its rows are vectors"
        )
    return vectors, metric or "cosine"


def _read_coverage(file: str, options: Options) -> io.Matrix:
    """(set, element) lines, unless the only elements would be 0 and 1: that is a matrix."""
    if options.get("label_column") is not None or options.get("decimal") is not None:
        return _read_memberships(file, options)
    try:
        sets = _read(io.read_sets, file, options)
        if not set(sets.target_labels or ()) <= {0, 1}:
            return sets
        as_pairs = f"{file} has no elements but 0 and 1"
    except InputError as error:
        if not _can_be_read_twice(file):
            raise
        as_pairs = str(error)
    if not _can_be_read_twice(file):
        raise InputError("a 0/1 matrix cannot come through a pipe: save it as a file")
    try:
        return _read_memberships(file, options)
    except InputError as error:
        if str(error) == as_pairs:
            raise
        raise InputError(f"as (set, element) lines, {as_pairs}. As a 0/1 matrix, {error}") from None


def _read_memberships(file: str, options: Options) -> io.Matrix:
    matrix = _read(io.read_matrix, file, options)
    entries = matrix.values.data if scipy.sparse.issparse(matrix.values) else matrix.values
    if not np.isin(entries, (0, 1)).all():
        raise InputError(
            f"{file} holds numbers other than 0 and 1: for graded benefits, pass "
            "--objective facility-location --metric precomputed"
        )
    return matrix
