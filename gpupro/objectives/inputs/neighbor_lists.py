"""Each target's neighbours, as a search index returns them, checked and turned into a matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from gpupro.core.errors import InputError, whole_number
from gpupro.objectives.inputs.arrays import as_dense, not_finite, on_host

_MISSING = -1
# The numbers are taken for distances if this share of so many rows looks like them.
_MOST, _SAMPLE = 0.9, 1_000
_FROM_PADDING = 1e18  # faiss pads its distances with 3.4e38, whose square root is still above this
_CURE = "1 - distances for the cosine, and otherwise distances[indices >= 0].max() - distances"


@dataclass(frozen=True)
class NeighborLists:
    """What `from_neighbors` gives the constructor in place of a matrix."""

    indices: Any
    similarities: Any
    n: int | None

    def matrix(self) -> scipy.sparse.csr_array:
        """[items, targets], with only the positive similarities."""
        indices = on_host(as_dense(self.indices, "indices"))
        values = on_host(as_dense(self.similarities, "similarities"))
        n = self._checked_count(indices, values)
        is_listed = indices != _MISSING
        if (is_bad := is_listed & ~np.isfinite(values)).any():
            row, place = np.argwhere(is_bad)[0]
            raise not_finite("similarities", row, values[row, place])
        listed = values[is_listed]
        if not is_listed.all() and listed.size and float(listed.min()) > _FROM_PADDING:
            raise InputError(
                f"the similarities are near {listed[0]:.2g}, the distance with which an index "
                f"pads its lists. Leave the padding out: pass {_CURE}"
            )
        if _look_like_distances(indices, values):
            raise InputError(
                "the nearest neighbours have the lowest similarities, which look like distances, "
                f"and the most remote items would be picked. Pass {_CURE}. If they are "
                "similarities, list each target's highest first"
            )
        is_kept = is_listed & (values > 0)
        starts = np.concatenate([[0], is_kept.sum(1).cumsum()])
        columns = values[is_kept].astype(np.float64), indices[is_kept], starts
        return _without_repeats(scipy.sparse.csc_array(columns, (n, len(indices))).tocsr())

    def _checked_count(self, indices: np.ndarray, values: np.ndarray) -> int:
        """The number of items."""
        if indices.dtype.kind not in "iu":
            raise InputError(
                f"indices must be integers, not {indices.dtype}: pass the indices first, "
                "although faiss and scikit-learn return them second"
            )
        if indices.shape != values.shape:
            raise InputError(
                f"indices has the shape {indices.shape} and similarities {values.shape}: "
                "give both with one row for each target"
            )
        lowest, highest = int(indices.min()), int(indices.max())
        if lowest < _MISSING:
            raise InputError(f"indices holds {lowest}: count from 0, and use -1 for no neighbour")
        n = max(len(indices), highest + 1) if self.n is None else whole_number("n", self.n, least=1)
        if highest >= n:
            raise InputError(f"indices holds {highest:,}, but there are {n:,} items: count from 0")
        if n >= 2**31:
            raise InputError(f"{n:,} items are too many: give positions as indices, and not ids")
        return n


def _look_like_distances(indices: np.ndarray, values: np.ndarray) -> bool:
    """An index lists the nearest first, and nothing is nearer to a target than itself."""
    rows = np.arange(0, len(indices), max(1, len(indices) // _SAMPLE))
    listed = np.where(indices[rows] == _MISSING, np.nan, values[rows].astype(np.float64))
    steps = np.diff(listed, axis=1)
    rises, falls = (steps > 0).any(1), (steps < 0).any(1)
    is_self = indices[rows] == rows[:, None]
    is_self_lowest, is_self_highest = (
        (is_self & (listed == extreme.reduce(listed, 1)[:, None])).any(1)
        for extreme in (np.fmin, np.fmax)
    )
    varied = rises | falls
    signs = rises & ~falls & ~is_self_highest, varied & is_self_lowest
    return bool(max(sign.sum() for sign in signs) > _MOST * varied.sum())


def _without_repeats(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """A neighbour that is listed twice counts once, with its higher similarity."""
    if matrix.has_canonical_format:
        return matrix
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    firsts = np.flatnonzero(np.diff(rows * matrix.shape[1] + matrix.indices, prepend=-1))
    highest = np.maximum.reduceat(matrix.data, firsts)
    return scipy.sparse.csr_array((highest, (rows[firsts], matrix.indices[firsts])), matrix.shape)
