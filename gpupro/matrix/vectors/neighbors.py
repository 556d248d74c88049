"""Keeping only each target's highest benefits."""

import numpy as np
import scipy.sparse
import torch

from gpupro._progress import progress
from gpupro.matrix.tiled import Tiled
from gpupro.runtime.devices import in_tiles, to_host

BYTES_PER_NEIGHBOR = 48  # while the columns are turned into rows


def best_of_each_target(transposed: Tiled, count: int) -> scipy.sparse.csr_array:
    """The matrix [items, targets] with the `count` best items of each row of `transposed`."""
    items = np.empty((transposed.n, count), dtype=np.int64)
    benefits = np.empty((transposed.n, count))

    def fill(tile: slice) -> None:
        rows = transposed.rows(tile)
        cutoff = rows.topk(count, sorted=False).values.amin(1, keepdim=True)
        # Which of several tied items topk returns differs by device; the lowest indices win here.
        above, tied = rows > cutoff, rows == cutoff
        places = count - above.sum(1, keepdim=True)
        kept = above | (tied & (tied.cumsum(1, dtype=torch.int32) <= places))
        items[tile] = to_host(kept.nonzero()[:, 1]).reshape(-1, count)
        benefits[tile] = to_host(rows[kept].clamp_(min=0)).reshape(-1, count)
        advance(len(rows))

    with progress("nearest neighbours", transposed.n) as advance:
        in_tiles(transposed.n, transposed.rows_per_tile, fill)
    columns = benefits.ravel(), items.ravel(), np.arange(transposed.n + 1) * count
    matrix = scipy.sparse.csc_array(columns, (transposed.width, transposed.n)).tocsr()
    matrix.eliminate_zeros()
    return matrix
