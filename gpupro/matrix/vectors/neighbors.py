"""Keeping only each target's highest benefits."""

import numpy as np
import scipy.sparse
import torch

from gpupro._progress import progress
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.runtime.devices import map_tiles, to_host

BYTES_PER_NEIGHBOR = 48  # while the columns are turned into rows

_FINER = 2.0**60  # products are ranked unrounded, since an outlier can make the unit coarse


def best_of_each_target(exact: Pairwise, count: int) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    """The matrix [items, targets] with only each target's `count` most similar items.

    The second result is the lowest of each target's `Pairwise.sums` that were kept.
    """
    finer = _FINER if exact.link is None else 1.0
    vectors = exact.target_vectors, exact.items
    biases = exact.target_bias * finer, exact.item_bias * finer
    transposed = Pairwise(vectors, biases, exact.units * finer, exact.factor, exact.workspace)
    items = np.empty((exact.width, count), dtype=np.int64)
    benefits, cutoffs = np.empty((exact.width, count)), np.empty(exact.width)

    def fill(tile: slice) -> None:
        rows = transposed.rows(tile)
        cutoff = rows.topk(count, sorted=False).values.amin(1, keepdim=True)
        # Which of several tied items topk returns differs by device; the lowest indices win here.
        above, tied = rows > cutoff, rows == cutoff
        places = count - above.sum(1, keepdim=True)
        kept = above | (tied & (tied.cumsum(1, dtype=torch.int32) <= places))
        items[tile] = to_host(kept.nonzero()[:, 1]).reshape(-1, count)
        sums = rows[kept].div_(finer).round_().view(-1, count)
        cutoffs[tile] = to_host(sums.amin(1))
        benefits[tile] = to_host(exact.finish(sums.T, tile).clamp_(min=0)).T
        advance(len(rows))

    with progress("nearest neighbours", exact.width) as advance:
        map_tiles(exact.device, exact.width, transposed.rows_per_tile, fill)
    columns = benefits.ravel(), items.ravel(), np.arange(exact.width + 1) * count
    matrix = scipy.sparse.csc_array(columns, (exact.n, exact.width)).tocsr()
    matrix.eliminate_zeros()
    return matrix, cutoffs
