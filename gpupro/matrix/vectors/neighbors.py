"""Keeping only each target's highest benefits, among all items or among those of nearby cells.

A screen lists each target's candidates: the items whose bounds are above a floor that is guessed
from a sample. If enough exact sums turn out to be above that floor, no other item can be among
the most similar. The targets for which that fails go on to a finer screen, and at last to exact
products with all the items.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.devices import map_tiles, to_device, to_host
from gpupro.core.progress import progress
from gpupro.core.threads import thread_count
from gpupro.matrix.vectors.classes import Block, members
from gpupro.matrix.vectors.lazy import Vectors, empty_codes, held, subset
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.matrix.vectors.projection import (
    MOST_UNITS,
    bounding,
    coded_sides,
    int8_is_faster,
    plain_sides,
)
from gpupro.ops.reference import Operators
from gpupro.ops.rows import SparseRows, rows_of_entries
from gpupro.ops.screens import ScreenSide
from gpupro.ops.sets import slices_of

BYTES_PER_NEIGHBOR = 48  # A neighbour takes so much room while the columns are turned into rows.

_FINER = 2.0**60  # Products are ranked unrounded, since an outlier can make the unit coarse.
# Bounds in int8 put two to four items above the last neighbour for each true one.
_CANDIDATES_FOR_EACH, _FEWEST_CANDIDATES = 5, 160
_ITEMS_FOR_EACH_CANDIDATE = 3  # With fewer items, exact products of all are as quick.
_FLOOR_RANK = 20  # With a floor of this rank in the sample, candidate counts vary by a quarter.
_FLOOR_GROUPS = 128  # The maxima of so many groups stand for the sample, and are quicker to rank.
_TEMPORARIES = 8  # Each candidate causes so many numbers.

# An approximate search looks at enough cells to reach this recall on a sample of so many targets.
_WANTED_RECALL, _RECALL_SAMPLE = 0.97, 256
# A target searches so many items for each neighbour. The limit keeps the time linear in n.
_FEWEST_SEARCHED, _MOST_SEARCHED = 20, 200
_USUAL_COUNT = 100  # A search for fewer neighbours is hardly quicker, so it gets as many items.

_USUAL_SIZE = 256  # A cell of so many items makes one efficient matrix product.
_CELLS_FOR_EACH_ROOT = 4  # With more cells for each root of n, finding an item's is quadratic.
_OVERSIZE = 4  # A cell with so many times the usual size is split again.
_STEPS_IN_ONE = 2.0**40  # Coordinates in such steps add up exactly.

# The first rounds of k-means are cheap, since they see only so many vectors for each cluster.
_SAMPLE_FOR_EACH, _ROUNDS_ON_SAMPLE, _ROUNDS_ON_ALL = 64, 4, 2
# The grid of codes fits only this share of a sample, so that an outlier cannot make it coarse.
_UNCLIPPED, _GRID_SAMPLE = 0.9, 255
_HIGHEST_CODE = 127


class _Found(NamedTuple):
    """Some targets, and for each its most similar items in ascending order, with their sums."""

    targets: np.ndarray
    items: Tensor  # [targets, count]
    sums: Tensor  # as `Pairwise.sums` gives them


_Settle = Callable[[np.ndarray], _Found]
_Keep = Callable[[_Found], object]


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
        def keep(found: _Found) -> None:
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
    # These are narrow where possible, or SciPy would widen every index to match.
    starts = np.arange(width + 1, dtype=np.int32 if items.size < 2**31 else np.int64) * count
    columns = benefits.ravel(), items.ravel(), starts
    matrix = scipy.sparse.csc_array(columns, (exact.n, width))
    matrix.eliminate_zeros()
    return Neighbors(matrix.tocsr(), cutoffs, recall / exact.width, is_approximate)


class NearestItems:
    """A search for the `count` items with the highest sums. Of tied items, the lowest win."""

    def __init__(self, exact: Pairwise, count: int) -> None:
        self.exact, self.count = exact, count
        self.device, self.operators = exact.device, exact.operators
        self.finer = _FINER if exact.link is None else 1.0
        vectors = exact.target_vectors, exact.items
        biases = exact.target_bias * self.finer, exact.item_bias * self.finer
        terms = exact.units * self.finer, exact.factor, exact.workspace
        self.by_target = Pairwise(vectors, biases, *terms)
        self.candidates = max(_CANDIDATES_FOR_EACH * count, _FEWEST_CANDIDATES)
        self.screens: list[tuple[ScreenSide, ScreenSide]] = []  # the coarsest first
        if self._is_worth_screening(exact.n):
            bound = bounding(exact)
            self.screens += [coded_sides(bound)] if int8_is_faster(bound) else []
            self.screens.append(plain_sides(bound))

    def search(self, targets: np.ndarray, items: np.ndarray | None, keep: _Keep) -> None:
        """Search the sorted `items`, or all. Any thread may call `keep` with some of `targets`."""
        among = slice(None) if items is None else to_device(items, self.device)
        size = self.exact.n if items is None else len(items)
        screens = self.screens if self._is_worth_screening(size) else []
        for all_items, all_targets in screens:
            if len(targets):
                screen = _ScreenedSearch(self, all_targets, all_items.at(among), among)
                targets = self._unsettled(targets, screen.targets_per_tile, screen.settle, keep)
        step = self.exact.sizes.tile // max(size, self.exact.items.shape[1])
        self._unsettled(targets, step, partial(self._by_all_products, among=among), keep)

    def _is_worth_screening(self, items: int) -> bool:
        is_large = items >= _ITEMS_FOR_EACH_CANDIDATE * self.candidates
        return is_large and self.exact.units <= MOST_UNITS

    def _unsettled(
        self, targets: np.ndarray, step: int, settle: _Settle, keep: _Keep
    ) -> np.ndarray:
        def work(tile: slice) -> np.ndarray:
            found = settle(targets[tile])
            if len(found.targets):
                keep(found._replace(sums=found.sums.div_(self.finer).round_()))
            return np.setdiff1d(targets[tile], found.targets, assume_unique=True)

        return np.concatenate([targets[:0], *map_tiles(self.device, len(targets), step, work)])

    def _by_all_products(self, targets: np.ndarray, among: slice | Tensor) -> _Found:
        sums = self.by_target.sums(targets, among)
        offsets = np.arange(len(targets) + 1) * sums.shape[1]
        best = self.operators.highest_in_rows(offsets, sums.flatten(), self.count)
        return _Found(targets, _items_at(best % sums.shape[1], among), sums.take(best))


class _ScreenedSearch:
    """One screen, on the items `among`. Its rows are targets."""

    def __init__(
        self, search: NearestItems, targets: ScreenSide, items: ScreenSide, among: slice | Tensor
    ) -> None:
        self.search, self.targets, self.items, self.among = search, targets, items, among
        self.operators, self.device = search.operators, search.device
        self.units = search.exact.units * search.exact.factor
        size = items.size * _FLOOR_RANK // search.candidates
        self.groups = size // math.ceil(size / _FLOOR_GROUPS)
        size -= size % self.groups
        sample = np.random.default_rng(0).choice(items.size, size, replace=False)
        self.sample = items.at(to_device(sample, self.device))

    @property
    def targets_per_tile(self) -> int:
        per_target = max(_TEMPORARIES * self.search.candidates, self.items.vectors.shape[1])
        return self.search.exact.sizes.product // per_target

    def settle(self, targets: np.ndarray) -> _Found:
        """Those of `targets` whose most similar items are surely among their candidates."""
        count, rows = self.search.count, self.targets.at(to_device(targets, self.device))
        floors = self._floors(rows)
        listed = self.operators.sums_above(rows, self.items, self.units, floors)
        enough = listed.lengths(None) >= count
        if not enough.all():
            everything = floors.new_full((self.items.size,), -torch.inf, dtype=torch.float64)
            listed = self.operators.sparse_above(listed, np.flatnonzero(enough), everything)
            targets, floors = targets[enough], floors[to_device(enough, self.device)]
        if not len(targets):
            return _Found(targets, floors, floors)
        items, sums = self._best_of(targets, listed)
        is_sure = sums.amin(1) > floors.double() * self.search.finer
        return _Found(targets[to_host(is_sure)], items[is_sure], sums[is_sure])

    def _floors(self, rows: ScreenSide) -> Tensor:
        """For each row, a bound that about `NearestItems.candidates` of the items exceed."""
        maxima = rows.bias.new_full((rows.size, self.groups), -torch.inf)
        step = self.groups * max(1, self.operators.tile // maxima.numel())
        for start in range(0, self.sample.size, step):
            some = self.sample.at(slice(start, start + step))
            sums = self.operators.side_sums(rows, some, self.units)
            torch.maximum(maxima, sums.view(rows.size, -1, self.groups).amax(1), out=maxima)
        offsets, maxima = np.arange(rows.size + 1) * self.groups, maxima.flatten()
        highest = self.operators.highest_in_rows(offsets, maxima.double(), _FLOOR_RANK)
        return maxima.take(highest).amin(1)

    def _best_of(self, targets: np.ndarray, listed: SparseRows) -> tuple[Tensor, Tensor]:
        """The leaders by bound are multiplied first, and then all whose bounds could beat one."""
        count, offsets = self.search.count, listed.offsets
        bounds = listed.benefits.double().mul_(self.search.finer)
        rows = rows_of_entries(listed.lengths(None), self.device)

        def exact_sums(entries: Tensor) -> Tensor:
            items = _items_at(listed.targets.take(entries).long(), self.among)
            multiply = self.operators.paired_products
            return self.search.by_target.listed_sums(targets, rows.take(entries), items, multiply)

        leaders = self.operators.highest_in_rows(offsets, bounds, count).flatten()
        leading_sums = exact_sums(leaders)
        is_contender = bounds >= leading_sums.view(-1, count).amin(1).take(rows)
        contenders = is_contender.nonzero()[:, 0]
        others = is_contender.index_fill_(0, leaders, False).nonzero()[:, 0]
        sums = bounds.index_copy_(0, leaders, leading_sums)
        sums.index_copy_(0, others, exact_sums(others))
        offsets = to_host(torch.searchsorted(contenders, to_device(offsets, self.device)))
        best = contenders[self.operators.highest_in_rows(offsets, sums.take(contenders), count)]
        return _items_at(listed.targets.take(best).long(), self.among), sums.take(best)


def _items_at(places: Tensor, among: slice | Tensor) -> Tensor:
    return places if isinstance(among, slice) else among.take(places)


def _search_nearby(nearest: NearestItems, is_own: np.ndarray, keep: _Keep) -> float:
    """Search as many cells as a sample of the targets shows to be needed. Returns its recall."""
    cells = _CellIndex(nearest.exact)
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


def _places_of_true_neighbors(nearest: NearestItems, cells: "_CellIndex") -> np.ndarray:
    """For a sample of targets, how many items come before each of their true neighbours' cells."""
    width, places = nearest.exact.width, []
    sample = np.random.default_rng(0).choice(width, min(width, _RECALL_SAMPLE), replace=False)

    def record(found: _Found) -> None:
        for target, items in zip(found.targets, to_host(found.items), strict=True):
            places.append(cells.places(cells.of_target[target])[cells.of_item[items]])

    nearest.search(sample, None, record)
    return np.concatenate(places)


class _CellIndex:
    """Each item and each target of `exact` is in one cell, and each cell has some items."""

    def __init__(self, exact: Pairwise) -> None:
        self.exact = exact
        self.cells = list(_split(exact, Block(np.arange(exact.n), np.arange(exact.width))))
        self.sizes = np.array([len(cell.items) for cell in self.cells])
        self.of_item, self.of_target = np.empty(exact.n, int), np.empty(exact.width, int)
        for number, cell in enumerate(self.cells):
            self.of_item[cell.items] = self.of_target[cell.targets] = number
        self.centres = np.stack([_centre(exact.items, cell.items) for cell in self.cells])
        # For a distance, a centre has the bias that an item in its place would have.
        is_distance = bool(exact.item_bias.any())
        self.bias = -np.square(self.centres).sum(1) / 2 if is_distance else 0.0

    def places(self, cell: int) -> np.ndarray:
        """For each cell, how many items the targets of `cell` search before they come to it."""
        centre = _centre(self.exact.target_vectors, self.cells[cell].targets)
        scores = np.einsum("cd,d->c", self.centres, centre) + self.bias
        scores[cell] = np.inf
        order = np.argsort(-scores, kind="stable")
        places = np.empty_like(self.sizes)
        places[order] = self.sizes[order].cumsum() - self.sizes[order]
        return places

    def items_near(self, cell: int, count: int) -> np.ndarray:
        """The sorted items of the nearest cells, of which it takes enough to have `count`."""
        near = np.flatnonzero(self.places(cell) < count)
        return np.sort(np.concatenate([self.cells[number].items for number in near]))


def _split(exact: Pairwise, cell: Block) -> Iterator[Block]:
    size = len(cell.items)
    count = min(size // _USUAL_SIZE, _CELLS_FOR_EACH_ROOT * math.isqrt(size))
    if size <= _OVERSIZE * max(_USUAL_SIZE, math.isqrt(exact.n) // _CELLS_FOR_EACH_ROOT):
        yield cell
        return
    means = _KMeans(exact.items, cell.items, count, exact.operators)
    of_items = of_targets = means.clusters
    if not of_items.any():  # as where nearly all the vectors are the same
        of_items, of_targets = (np.arange(len(indices)) % count for indices in cell)
    elif exact.share != slice(0, exact.n):
        of_targets = means.clusters_of(exact.target_vectors, cell.targets)
    count = of_items.max() + 1
    for items, targets in zip(members(of_items, count), members(of_targets, count), strict=True):
        yield from _split(exact, Block(cell.items[items], cell.targets[targets]))


def _centre(vectors: Vectors, rows: np.ndarray) -> np.ndarray:
    """The mean of `vectors[rows]`, from a sum of whole numbers, which every device adds alike."""
    rows = rows[:: max(1, len(rows) // _USUAL_SIZE)]
    some = _rows_at(vectors, rows).double()
    return to_host(some.mul_(_STEPS_IN_ONE).round_().sum(0)) / (_STEPS_IN_ONE * len(rows))


class _KMeans:
    """Lloyd's algorithm on `vectors[rows]`. `clusters` has the cluster of each of `rows`."""

    def __init__(
        self, vectors: Vectors, rows: np.ndarray, count: int, operators: Operators
    ) -> None:
        self.operators, self.device = operators, vectors.device
        order = np.random.default_rng(0).permutation(len(rows))
        self._choose_grid(_rows_at(vectors, rows[order[:_GRID_SAMPLE]]))
        codes = self._codes(vectors, rows)
        sample = _rows_at(codes, order[: _SAMPLE_FOR_EACH * count])
        self.centres = sample[:count]
        for some in [sample] * _ROUNDS_ON_SAMPLE + [codes] * _ROUNDS_ON_ALL:
            self._move_centres(some, self._nearest(some))
        used, self.clusters = np.unique(self._nearest(codes), return_inverse=True)
        self.centres = _rows_at(self.centres, used)

    def clusters_of(self, vectors: Vectors, rows: np.ndarray) -> np.ndarray:
        return self._nearest(self._codes(vectors, rows))

    def _choose_grid(self, sample: Tensor) -> None:
        self.middle = sample.sort(0).values[len(sample) // 2]
        peaks = (sample - self.middle).abs_().amax(1).sort().values
        peak = float(peaks[int(_UNCLIPPED * len(peaks))]) or float(peaks[-1]) or 1.0
        self.steps_in_one = min(_HIGHEST_CODE / peak, float(np.finfo(np.float32).max))

    def _codes(self, vectors: Vectors, rows: np.ndarray) -> Tensor:
        d = vectors.shape[1]
        codes = empty_codes(len(rows), d, self.device)

        def fill(tile: slice) -> None:
            steps = _rows_at(vectors, rows[tile]).sub_(self.middle).mul_(self.steps_in_one)
            codes.flatten(1)[tile, :d] = steps.round_().clamp_(-_HIGHEST_CODE, _HIGHEST_CODE)

        map_tiles(self.device, len(rows), self.operators.tile // d, fill)
        return codes

    def _nearest(self, codes: Tensor) -> np.ndarray:
        nearest = np.empty(len(codes), np.int64)
        multiply = self.operators.byte_products(self.centres)
        half_squares = self.centres.flatten(1).double().square_().sum(1).mul_(0.5).floor_()

        def fill(tile: slice) -> None:
            products = multiply(codes[tile])
            products -= half_squares.to(products.dtype)
            nearest[tile] = to_host(products.argmax(1))

        step = self.operators.tile // max(self.centres.flatten(1).shape)
        map_tiles(self.device, len(codes), step, fill)
        return nearest

    def _move_centres(self, codes: Tensor, nearest: np.ndarray) -> None:
        """A centre that is nearest to nothing stays where it is."""
        sums = torch.zeros_like(self.centres, dtype=torch.float64)
        clusters = to_device(nearest, self.device)
        for tile in slices_of(len(codes), self.operators.tile // codes[0].numel()):
            sums.index_add_(0, clusters[tile], codes[tile].double())
        sizes = to_device(np.bincount(nearest, minlength=len(sums)), self.device)[:, None, None]
        means = sums.div_(sizes.clamp(min=1)).round_().to(torch.int8)
        self.centres = torch.where(sizes > 0, means, self.centres)


def _rows_at(vectors: Vectors, rows: np.ndarray) -> Tensor:
    return held(subset(vectors, to_device(rows, vectors.device)))
