"""Keeping only each target's highest benefits, among all items or among those of nearby cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gpupro._progress import progress
from gpupro.matrix.vectors.cells import Cells
from gpupro.matrix.vectors.classes import Block
from gpupro.matrix.vectors.nearest import Found, NearestItems
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.runtime.devices import map_tiles, to_device, to_host
from gpupro.runtime.threads import thread_count

BYTES_PER_NEIGHBOR = 48  # while the columns are turned into rows

_WANTED_RECALL = 0.97
_RECALL_SAMPLE = 256  # targets
# The items that a target searches, for each neighbour. The most keeps the time linear in n.
_FEWEST_SEARCHED, _MOST_SEARCHED = 20, 200
_USUAL_COUNT = 100  # a search for fewer neighbours is hardly quicker, so it gets as many items


class Neighbors(NamedTuple):
    matrix: scipy.sparse.csr_array  # [items, the targets of the share]
    cutoffs: np.ndarray  # the lowest of each such target's `Pairwise.sums` that were kept
    recall: float  # the share of all targets' true neighbours that are kept, by a sample
    has_gaps: bool  # whether an item may be missing although it is above a cutoff


def best_of_each_target(
    exact: Pairwise, blocks: list[Block], count: int, share: slice, is_approximate: bool
) -> Neighbors:
    """Each target in `share` keeps the `count` most similar items of its block."""
    width, recall = share.stop - share.start, 0.0
    items, benefits = np.zeros((width, count), np.int32), np.zeros((width, count))
    cutoffs = np.empty(width)

    def search_in(block: Block) -> float:
        def keep(found: Found) -> None:
            targets = block.targets[found.targets]
            own, places = targets - share.start, slice(0, found.items.shape[1])
            items[own, places] = block.items[to_host(found.items)]
            cutoffs[own] = to_host(found.sums.amin(1))
            finished = exact.finish(found.sums.T, to_device(targets, exact.device))
            benefits[own, places] = to_host(finished.clamp_(min=0)).T
            advance(len(targets))

        nearest = NearestItems(block.of(exact).with_held_vectors(), min(count, len(block.items)))
        is_own = (share.start <= block.targets) & (block.targets < share.stop)
        if is_approximate and len(block.items) > 2 * _searched(_FEWEST_SEARCHED, count):
            return _search_nearby(nearest, is_own, keep)
        nearest.search(np.flatnonzero(is_own), None, keep)
        return 1.0

    with progress("nearest neighbours", width) as advance:
        for block in blocks:
            recall += len(block.targets) * search_in(block)
    columns = benefits.ravel(), items.ravel(), _column_starts(width, count)
    matrix = scipy.sparse.csc_array(columns, (exact.n, width))
    matrix.eliminate_zeros()
    return Neighbors(matrix.tocsr(), cutoffs, recall / exact.width, is_approximate)


def _column_starts(width: int, count: int) -> np.ndarray:
    """Narrow where possible, or SciPy would widen every index to match."""
    return np.arange(width + 1, dtype=np.int32 if width * count < 2**31 else np.int64) * count


def _search_nearby(
    nearest: NearestItems, is_own: np.ndarray, keep: Callable[[Found], object]
) -> float:
    """Search as many cells as a sample of the targets shows to be needed. Returns its recall."""
    cells = Cells(nearest.exact)
    places = _places_of_true_neighbors(nearest, cells)
    needed = int(np.quantile(places, _WANTED_RECALL)) + 1
    fewest, most = (_searched(each, nearest.count) for each in (_FEWEST_SEARCHED, _MOST_SEARCHED))
    searched = min(max(needed, fewest), most)

    def search(tile: slice) -> None:
        for number, cell in enumerate(cells.cells[tile], tile.start):
            if len(own := cell.targets[is_own[cell.targets]]):
                nearest.search(own, cells.items_near(number, searched), keep)

    map_tiles(nearest.device, len(cells.cells), thread_count(), search)
    return float((places < searched).mean())


def _searched(for_each: int, count: int) -> int:
    return for_each * max(count, _USUAL_COUNT)


def _places_of_true_neighbors(nearest: NearestItems, cells: Cells) -> np.ndarray:
    """For a sample of targets, how many items come before each of their true neighbours' cells."""
    width, places = nearest.exact.width, []
    sample = np.random.default_rng(0).choice(width, min(width, _RECALL_SAMPLE), replace=False)

    def record(found: Found) -> None:
        for target, items in zip(found.targets, to_host(found.items), strict=True):
            places.append(cells.places(cells.of_target[target])[cells.of_item[items]])

    nearest.search(sample, None, record)
    return np.concatenate(places)
