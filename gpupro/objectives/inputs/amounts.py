"""A user's matrix on the host, checked, and rounded to amounts whose sums are exact."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from gpupro.core.compiling import compiled
from gpupro.core.devices import require_memory
from gpupro.core.errors import InputError
from gpupro.core.ranks import Resources
from gpupro.objectives.base import Labels
from gpupro.objectives.inputs.arrays import (
    as_dense,
    as_sparse,
    is_sparse,
    labels_of,
    on_host,
    with_entries,
)
from gpupro.objectives.inputs.graphs import aligned
from gpupro.ops.cpu.concave import rows_of
from gpupro.ops.rows import HostRows

Matrix: TypeAlias = np.ndarray | scipy.sparse.csr_array  # on the host, float32 or float64

_DENSEST_SPARSE = 0.2  # past this, a dense pass is faster than a sparse one


def host_matrix(data: Any, name: str) -> Matrix:
    """It may share memory with `data`. A dense one is not yet known to be finite."""
    if is_sparse(data):
        matrix = as_sparse(data, name)
        return with_entries(matrix, matrix.data.astype(np.float64))
    array = on_host(as_dense(data, name))
    is_narrow = array.dtype.itemsize <= 2 or array.dtype == np.float32
    return np.ascontiguousarray(array, np.float32 if is_narrow else np.float64)


def host_square(
    data: Any, name: str, labels: Labels, resources: Resources
) -> tuple[Matrix, Labels]:
    """A DataFrame's columns are put in the order of its rows, if they have the same names."""
    data = aligned(data)
    matrix = host_matrix(data, name)
    if (n := matrix.shape[0]) != matrix.shape[1]:
        raise InputError(
            f"{name} is {n:,} x {matrix.shape[1]:,}, and must be square: "
            "give a row and a column for each item, and not the items' vectors"
        )
    job = f"a {n:,} x {n:,} matrix"
    require_memory(bytes_of(matrix), resources.host_memory, job, "use fewer items")
    return matrix.copy(), labels_of(data, labels)


class Columns(NamedTuple):
    """Facts about each target's amounts."""

    steps: np.ndarray  # the rounded amounts are multiples of this power of two
    totals: np.ndarray  # of the rounded amounts
    least: np.ndarray  # the lowest positive amount as given, or infinity
    moved: np.ndarray  # the most that rounding changed an amount


def rounded_amounts(matrix: Matrix, name: str) -> tuple[Matrix, Columns, np.ndarray]:
    """A rounded copy of finite amounts, facts about it, and each row's number of positive ones."""
    (n, width), rows = matrix.shape, rows_of(matrix)
    with np.errstate(over="ignore"):
        totals = matrix.sum(0, dtype=np.float64)
    if not ((totals == 0) | ((totals > 1e-150) & (totals < 1e150))).all():
        # A column that is this small beside the others counts as zero, within the errors.
        if not 1e-150 < totals.max() < 1e150:
            raise InputError(f"{name} is at the edge of float64's range: rescale the data")
        totals = totals.clip(min=1e-150)
    # Float64 holds 2**53 steps. One bit is spare for what rounding adds to the total.
    steps = np.ldexp(1.0, np.frexp(totals)[1] - 52)
    columns = Columns(steps, np.zeros(width), np.full(width, np.inf), np.zeros(width))
    amounts, lengths = np.empty_like(rows.benefits), np.empty(n, np.int64)
    _round(rows, columns, amounts, lengths)
    if isinstance(matrix, np.ndarray):
        return amounts.reshape(n, width), columns, lengths
    return with_entries(matrix, amounts), columns, lengths


def dense_or_sparse(matrix: Matrix, density: float, room: int) -> Matrix:
    """Dense, unless sparse is faster at this `density`, or only that fits in `room`."""
    if density <= _DENSEST_SPARSE or math.prod(matrix.shape) * matrix.dtype.itemsize > room:
        return scipy.sparse.csr_array(matrix)
    return np.ascontiguousarray(on_host(matrix))


def bytes_of(matrix: Matrix) -> int:
    if isinstance(matrix, np.ndarray):
        return matrix.nbytes
    return int(matrix.data.nbytes + 4 * matrix.nnz + 8 * matrix.shape[0])


@compiled
def _round(rows: HostRows, columns: Columns, rounded: np.ndarray, lengths: np.ndarray) -> None:
    (offsets, targets, amounts), (steps, totals, least, moved) = rows, columns
    for row in range(len(lengths)):
        start, stop, positive = offsets[row], offsets[row + 1], 0
        given, result, places = amounts[start:stop], rounded[start:stop], targets[start:stop]
        for entry in range(len(given)):
            target = np.uint64(places[entry]) if len(places) else np.uint64(entry)
            amount, large = np.float64(given[entry]), steps[target] * 2.0**52
            kept = (amount + large) - large  # the sum has no digits under the step
            result[entry] = kept
            totals[target] += kept
            least[target] = min(least[target], amount if amount > 0 else np.inf)
            moved[target] = max(moved[target], abs(kept - amount))
            positive += kept > 0
        lengths[row] = positive
