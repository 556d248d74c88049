"""Keeping only each target's highest benefits."""

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro._progress import progress
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.matrix.vectors.projection import MOST_UNITS, bounding
from gpupro.ops.pairs import exact_sums
from gpupro.runtime.devices import in_tiles, map_tiles, to_device, to_host

BYTES_PER_NEIGHBOR = 48  # while the columns are turned into rows

_FEWEST_FOR_EACH_CANDIDATE = 20  # items; with fewer, exact products of all are as quick
_FINER = 2.0**60  # products are ranked unrounded, since an outlier can make the unit coarse


def best_of_each_target(exact: Pairwise, count: int) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    """The matrix [items, targets] with only each target's `count` most similar items.

    The second result is the lowest of each target's `Pairwise.sums` that were kept.
    """
    finer = _FINER if exact.link is None else 1.0
    transposed, screen = _transposed(exact, finer), None
    if exact.n >= _FEWEST_FOR_EACH_CANDIDATE * _candidates_for(count) and exact.units <= MOST_UNITS:
        screen = bounding(_transposed(exact, 1.0))
    items = np.empty((exact.width, count), dtype=np.int64)
    benefits, cutoffs = np.empty((exact.width, count)), np.empty(exact.width)

    def fill(tile: slice) -> None:
        targets = np.arange(tile.start, tile.stop)
        if screen is None:
            best, sums = _highest(transposed.rows(tile), count)
        else:
            best, sums, limits = _highest_by_screen(transposed, screen, tile, count)
            if len(unsure := np.flatnonzero(to_host(sums.amin(1) <= limits * finer))):
                places = to_device(unsure, exact.device)
                best[places], sums[places] = _highest(transposed.rows(targets[unsure]), count)
        sums = sums.div_(finer).round_()
        items[tile], cutoffs[tile] = to_host(best), to_host(sums.amin(1))
        benefits[tile] = to_host(exact.finish(sums.T, tile).clamp_(min=0)).T
        advance(len(targets))

    with progress("nearest neighbours", exact.width) as advance:
        map_tiles(exact.device, exact.width, (screen or transposed).rows_per_tile, fill)
    columns = benefits.ravel(), items.ravel(), np.arange(exact.width + 1) * count
    matrix = scipy.sparse.csc_array(columns, (exact.n, exact.width)).tocsr()
    matrix.eliminate_zeros()
    return matrix, cutoffs


def _transposed(exact: Pairwise, finer: float) -> Pairwise:
    vectors = exact.target_vectors, exact.items
    biases = exact.target_bias * finer, exact.item_bias * finer
    return Pairwise(vectors, biases, exact.units * finer, exact.factor, exact.workspace)


def _candidates_for(count: int) -> int:
    return count + 4 + count // 16


def _highest(rows: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The columns of each row's `count` highest entries, in ascending order, and those entries."""
    cutoff = rows.topk(count, sorted=False).values.amin(1, keepdim=True)
    # Which of several tied entries topk returns differs by device; the lowest columns win here.
    above, tied = rows > cutoff, rows == cutoff
    places = count - above.sum(1, keepdim=True)
    kept = above | (tied & (tied.cumsum(1, dtype=torch.int32) <= places))
    columns = kept.nonzero()[:, 1].reshape(-1, count)
    return columns, rows.gather(1, columns)


def _highest_by_screen(
    exact: Pairwise, screen: Pairwise, tile: slice, count: int
) -> tuple[Tensor, Tensor, Tensor]:
    """`_highest` among the columns that lead in the screen, and a limit on each row's others."""
    bounds, candidates = screen.rows(tile).topk(_candidates_for(count), sorted=False)
    candidates, vectors = candidates.sort(1).values, exact.items[tile].double()
    products = vectors.new_empty(candidates.shape)

    def multiply(part: slice) -> None:
        others = exact.target_vectors[candidates[part]].double()
        products[part] = others.mul_(vectors[part, None]).sum(2)

    step = exact.sizes.tile // (4 * candidates.shape[1] * vectors.shape[1])
    in_tiles(len(vectors), step, multiply)
    biases = exact.item_bias[tile], exact.target_bias[candidates]
    places, sums = _highest(exact_sums(products, *biases, exact.units, exact.factor), count)
    return candidates.gather(1, places), sums, bounds.amin(1).double()
