"""The bases of the built-in objectives, and their benefits from a sparse or a dense matrix."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.arrays import matmul
from gpupro.core.devices import (
    explaining_shortages,
    map_tiles,
    memory_limit,
    require_memory,
    to_device,
    to_host,
)
from gpupro.core.errors import not_finite
from gpupro.core.memory import format_bytes
from gpupro.core.ranks import Resources
from gpupro.core.threads import own_threads
from gpupro.matrix.base import Sharded, Storage, are_whole, units_per_value
from gpupro.matrix.choice import BYTES_PER_ITEM, store, store_sparse, workspace_of
from gpupro.matrix.tiled import Rows, Streamed
from gpupro.objectives.base import Labels, Objective
from gpupro.objectives.forms.stored_matrix import MatrixForm, Scale
from gpupro.objectives.inputs.arrays import with_entries


class Benefits(NamedTuple):
    """A benefit matrix, of which `build` stores a range of the targets."""

    shape: tuple[int, int]
    build: Callable[[slice], Storage]
    scale: Scale


class BuiltIn(Objective):
    """A subclass answers through a form of its own, and so needs no hooks."""

    def __init__(self, n: int, resources: Resources, labels: Labels) -> None:
        super().__init__(n, labels=labels)
        self._ranks = resources.ranks
        self._memory_asked = resources.memory_asked
        self.register_buffer("_anchor", torch.empty(0, device=resources.device), persistent=False)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """After `.to(device)`, collectives use that device, and caches keep to its budget."""
        before = self.device
        super()._apply(fn, recurse)
        if self.device != before:
            self._ranks.device = self.device
            workspace = workspace_of(memory_limit(self._memory_asked, self.device))
            for module in self.modules():
                if isinstance(module, Storage):
                    module.keep_within(workspace)
        return self


class MatrixObjective(BuiltIn):
    """An objective with a benefit matrix. A subclass only says what that matrix is."""

    @explaining_shortages()
    def __init__(self, benefits: Benefits, resources: Resources, labels: Labels) -> None:
        (n, width), build, scale = benefits
        super().__init__(n, resources, labels)
        self._targets, self._scale, self._total = width, scale, scale.total
        self._errors = scale.errors  # if it is a module, it then follows `.to(device)`
        ranks = resources.ranks
        if ranks.is_shared:
            checksum = ranks.agree(scale.checksum)  # devices may round it differently
            is_same = math.isclose(checksum, scale.checksum, rel_tol=1e-9)
            ranks.require_same("data", (type(self).__name__, n, width, scale.unit, is_same))
        with torch.no_grad(), own_threads():
            with ranks.together():
                local = build(ranks.share(width))
            self._storage = Sharded(local, ranks) if ranks.is_shared else local
            self._singles = to_host(self._storage.singles())  # shared by every run and every bucket

    def _form(self) -> MatrixForm:
        return MatrixForm(self._storage, self._scale, self._singles, self._targets)

    def _summary(self) -> dict[str, str]:
        storage = f"{self._storage.layout}, {format_bytes(self._storage.nbytes)} on {self.device}"
        targets = self._sample or f"{self._targets:,}"
        return super()._summary() | {"targets": targets, "storage": storage}


@dataclass(frozen=True)
class _RowErrors:
    """The `RoundingErrors` of a matrix that the user gave. Both arrays are [items], in units."""

    peaks: np.ndarray  # each row's highest benefit, before rounding
    errors: np.ndarray  # at least the sum of its entries' rounding errors

    def uncertainty(self, members: np.ndarray, left: float, negligible: float) -> float:
        # A subset with any other member is worth more than `left`, rounded or not.
        doubtful = members[self.peaks[members] <= left + 0.5]
        error = float(self.errors[doubtful].sum())
        return error if error > negligible else 0.0


def from_sparse(
    matrix: scipy.sparse.csr_array, resources: Resources, weights: np.ndarray | None = None
) -> Benefits:
    """For a boolean or positive matrix, whose columns are multiplied by `weights`."""
    if weights is not None:
        matrix = with_entries(matrix, matrix.data * weights[matrix.indices])
    (n, width), checksum = matrix.shape, 0.0
    if resources.ranks.size > 1:
        checksum = matmul(matrix @ np.arange(1.0, width + 1), np.arange(1.0, n + 1))
    if matrix.dtype == bool:
        units = units_per_value(width)
        scale = Scale(1 / units, step=units, checksum=checksum)
    else:
        best = np.zeros(width)
        np.maximum.at(best, matrix.indices, matrix.data)
        units = units_per_value(best.sum())
        errors = None if units >= 1 and are_whole(matrix.data) else _errors_of(matrix, units)
        scale = _scale(best, units, errors, checksum)

    def build(targets: slice) -> Storage:
        local = matrix if targets == slice(0, width) else matrix[:, targets]
        return store_sparse(local, units, resources.device, resources.memory)

    return Benefits((n, width), build, scale)


def from_dense(array: Any, resources: Resources, weights: np.ndarray | None = None) -> Benefits:
    """For an array or a tensor, whose columns are multiplied by `weights`.

    A negative entry counts as zero.
    """
    device, workspace = resources.device, workspace_of(resources.memory)

    def stream(targets: slice) -> Streamed:
        if weights is None:
            return Streamed(array[:, targets], 1, device, workspace)
        weighted = _WeightedStream(array[:, targets], 1, device, workspace)
        weighted.weights = to_device(weights[targets], device)
        return weighted

    return from_stream(stream, resources)


@own_threads()
def from_stream(
    stream: Callable[[slice], Streamed], resources: Resources, best: np.ndarray | None = None
) -> Benefits:
    """For a matrix of which `stream` reads a range of the targets, in units of 1.

    A caller that knows each column's highest benefit, `best`, may save a pass, if it judges
    rounding itself.
    """
    whole = stream(slice(None))
    n, width = whole.n, whole.width
    needed = BYTES_PER_ITEM * (n + width)
    require_memory(needed, resources.memory, f"a {n:,} x {width:,} similarity", "use fewer items")
    if best is not None and whole.read(slice(0, 1)).frac().any():
        peaks, is_whole = np.full(n, best.max()), False
    else:
        best, peaks, is_whole = _survey(whole)
    units = units_per_value(best.sum())
    errors = _RowErrors(peaks * units, width * np.minimum(peaks * units, 0.5))
    scale = _scale(best, units, None if units >= 1 and is_whole else errors, best.sum())

    def build(targets: slice) -> Storage:
        source = whole if targets == slice(0, width) else stream(targets)
        source.units = units
        return store(source, resources.memory - source.workspace - needed)

    return Benefits((n, width), build, scale)


def _scale(best: np.ndarray, units: float, errors: _RowErrors | None, checksum: float) -> Scale:
    """`best` is each target's highest benefit. Without `errors`, all are whole numbers."""
    total = float(best.sum())
    if errors is None:
        return Scale(1 / units, step=units, checksum=checksum, total=total)
    rounding = float(min(np.minimum(best * units, 0.5).sum(), errors.errors.sum()))
    return Scale(1 / units, rounding=rounding, checksum=checksum, total=total, errors=errors)


def _errors_of(matrix: scipy.sparse.csr_array, units: float) -> _RowErrors:
    entries, filled = matrix.data.astype(np.float64) * units, np.flatnonzero(np.diff(matrix.indptr))
    peaks, errors = np.zeros((2, matrix.shape[0]))
    peaks[filled] = np.maximum.reduceat(entries, matrix.indptr[filled])
    entries -= np.rint(entries)
    errors[filled] = np.add.reduceat(np.abs(entries, out=entries), matrix.indptr[filled])
    return _RowErrors(peaks, errors)


def _survey(source: Streamed) -> tuple[np.ndarray, np.ndarray, bool]:
    """The highest benefit of each column and of each row, and whether all are whole numbers.

    It checks on the way that every entry is finite.
    """
    best = source.zero_levels()
    peaks, is_whole, lock = best.new_empty(source.n), True, threading.Lock()

    def visit(tile: slice) -> None:
        nonlocal is_whole
        rows = source.read(tile)
        highest = rows.amax(0)
        if not math.isfinite(rows.amin() + highest.amax()) and not rows.isfinite().all():
            row, column = (~rows.isfinite()).nonzero()[0].tolist()
            raise not_finite("the similarity", tile.start + row, float(rows[row, column]))
        with lock:
            torch.maximum(best, highest, out=best)
        peaks[tile] = rows.amax(1)
        if is_whole and (highest.frac().any() or rows.frac().any()):
            is_whole = False

    map_tiles(source.device, source.n, source.rows_per_tile, visit)
    return to_host(best), to_host(peaks.clamp_(min=0)), is_whole


class _WeightedStream(Streamed):
    """The caller's array with each column multiplied by a weight."""

    weights: Tensor
    dtype = torch.float64

    def read(self, items: Rows) -> Tensor:
        return super().read(items) * self.weights
