"""From a sparse or a dense matrix of benefits to the arguments of `MatrixObjective`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.matrix.base import Storage
from gpupro.matrix.choice import BYTES_PER_ITEM, store, store_sparse, workspace_of
from gpupro.matrix.tiled import Streamed
from gpupro.matrix.units import units_per_value
from gpupro.objectives.contract.scale import Scale
from gpupro.objectives.inputs.arrays import not_finite, with_entries
from gpupro.runtime.devices import in_tiles, require_memory
from gpupro.runtime.resources import Resources


class Benefits(NamedTuple):
    """The first three arguments of `MatrixObjective`."""

    shape: tuple[int, int]
    build: Callable[[slice], Storage]
    scale: Scale


def from_sparse(
    matrix: scipy.sparse.csr_array, resources: Resources, weights: np.ndarray | None = None
) -> Benefits:
    """For a boolean or positive matrix, whose columns are multiplied by `weights`."""
    if weights is not None:
        matrix = with_entries(matrix, matrix.data * weights[matrix.indices])
    width = matrix.shape[1]
    checksum = (
        0.0
        if resources.ranks.size == 1
        else (matrix @ np.arange(1.0, width + 1)) @ np.arange(1.0, matrix.shape[0] + 1)
    )
    if matrix.dtype == bool:
        units = units_per_value(width)
        scale = Scale(1 / units, step=units, checksum=checksum)
    else:
        best = np.zeros(width)
        np.maximum.at(best, matrix.indices, matrix.data)
        units = units_per_value(best.sum())
        scale = Scale(1 / units, rounding=width / 2, checksum=checksum)

    def build(targets: slice) -> Storage:
        local = matrix if targets == slice(0, width) else matrix[:, targets]
        return store_sparse(local, units, resources.device, resources.memory)

    return Benefits(matrix.shape, build, scale)


def from_dense(array: np.ndarray | Tensor, resources: Resources) -> Benefits:
    n, width = array.shape
    workspace = workspace_of(resources.memory)
    needed = BYTES_PER_ITEM * (n + width)
    require_memory(needed, resources.memory, f"a {n:,} x {width:,} similarity", "use fewer items")
    ceiling = _sum_of_best(Streamed(array, 1, resources.device, workspace))
    units = units_per_value(ceiling)

    def build(targets: slice) -> Storage:
        source = Streamed(array[:, targets], units, resources.device, workspace)
        return store(source, resources.memory - workspace - needed)

    return Benefits((n, width), build, Scale(1 / units, rounding=width / 2, checksum=ceiling))


def _sum_of_best(source: Streamed) -> float:
    """The value of all items together, checking on the way that every entry is finite."""
    best = source.empty_state()

    def visit(tile: slice) -> None:
        rows = source.read(tile)
        highest = rows.amax(0)
        if not (rows.amin() + highest.amax()).isfinite() and not rows.isfinite().all():
            row, column = (~rows.isfinite()).nonzero()[0].tolist()
            raise not_finite("the similarity", tile.start + row, float(rows[row, column]))
        torch.maximum(best, highest, out=best)

    in_tiles(source.n, source.rows_per_tile, visit)
    return float(best.sum())
