"""Cells of similar vectors, so that a target's neighbours are looked for only in nearby cells."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, large_empty, map_tiles, to_device, to_host
from gpupro.matrix.vectors.classes import members
from gpupro.matrix.vectors.lazy import Vectors, gathered, held
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.ops.products import BYTE_RUN
from gpupro.ops.reference import Operators

_SAMPLE_FOR_EACH = 64  # cluster, in the first rounds
_ROUNDS_ON_SAMPLE, _ROUNDS_ON_ALL = 4, 2
_GRID_SAMPLE = 255
_UNCLIPPED = 0.9  # of the vectors fit on the grid, so that an outlier cannot make it coarse
_HIGHEST_CODE = 127

_USUAL_SIZE = 256  # items in a cell. Its targets are searched together, in one matrix product
_CELLS_FOR_EACH_ROOT = 4  # of n, at most, or choosing each item's cell would take quadratic time
_OVERSIZE = 4  # a cell with so many times the usual size is split again
_STEPS_IN_ONE = 2.0**40


class KMeans:
    """Lloyd's algorithm on `vectors[rows]`. `clusters` has the cluster of each of `rows`."""

    def __init__(self, vectors: Tensor, rows: np.ndarray, count: int, operators: Operators) -> None:
        self.operators, self.device = operators, vectors.device
        order = np.random.default_rng(0).permutation(len(rows))
        self._choose_grid(self._rows(vectors, rows[order[:_GRID_SAMPLE]]))
        codes = self._codes(vectors, rows)
        sample = self._rows(codes, order[: _SAMPLE_FOR_EACH * count])
        self.centres = sample[:count]
        for some in [sample] * _ROUNDS_ON_SAMPLE + [codes] * _ROUNDS_ON_ALL:
            self._move_centres(some, self._nearest(some))
        used, self.clusters = np.unique(self._nearest(codes), return_inverse=True)
        self.centres = self._rows(self.centres, used)

    def clusters_of(self, vectors: Tensor, rows: np.ndarray) -> np.ndarray:
        return self._nearest(self._codes(vectors, rows))

    def _choose_grid(self, sample: Tensor) -> None:
        self.middle = sample.sort(0).values[len(sample) // 2]
        peaks = (sample - self.middle).abs_().amax(1).sort().values
        peak = float(peaks[int(_UNCLIPPED * len(peaks))]) or float(peaks[-1]) or 1.0
        self.steps_in_one = min(_HIGHEST_CODE / peak, float(np.finfo(np.float32).max))

    def _codes(self, vectors: Tensor, rows: np.ndarray) -> Tensor:
        """In the layout of `byte_products`."""
        d = vectors.shape[1]
        runs = math.ceil(d / BYTE_RUN)
        codes = large_empty((len(rows), runs, math.ceil(d / runs)), torch.int8, self.device)
        codes.flatten(1)[:, d:] = 0

        def fill(tile: slice) -> None:
            steps = self._rows(vectors, rows[tile]).sub_(self.middle).mul_(self.steps_in_one)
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
            nearest[tile] = to_host(self.operators.highest_columns(products))

        step = self.operators.tile // max(self.centres.flatten(1).shape)
        map_tiles(self.device, len(codes), step, fill)
        return nearest

    def _move_centres(self, codes: Tensor, nearest: np.ndarray) -> None:
        """A centre that is nearest to nothing stays where it is."""
        sums = torch.zeros_like(self.centres, dtype=torch.float64)
        clusters = to_device(nearest, self.device)
        in_tiles(
            len(codes),
            self.operators.tile // codes[0].numel(),
            lambda tile: sums.index_add_(0, clusters[tile], codes[tile].double()),
        )
        sizes = to_device(np.bincount(nearest, minlength=len(sums)), self.device)[:, None, None]
        means = sums.div_(sizes.clamp(min=1)).round_().to(torch.int8)
        self.centres = torch.where(sizes > 0, means, self.centres)

    def _rows(self, tensor: Tensor, rows: np.ndarray) -> Tensor:
        return tensor.index_select(0, to_device(rows, self.device))


class Cell(NamedTuple):
    items: np.ndarray
    targets: np.ndarray


class Cells:
    """Each item and each target of `exact` is in one cell, and each cell has some items."""

    def __init__(self, exact: Pairwise) -> None:
        self.exact = exact
        self.cells = list(_split(exact, Cell(np.arange(exact.n), np.arange(exact.width))))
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


def _split(exact: Pairwise, cell: Cell) -> Iterator[Cell]:
    size = len(cell.items)
    count = min(size // _USUAL_SIZE, _CELLS_FOR_EACH_ROOT * math.isqrt(size))
    if size <= _largest_size(exact.n):
        yield cell
        return
    means = KMeans(held(exact.items), cell.items, count, exact.operators)
    of_items = of_targets = means.clusters
    if not of_items.any():  # as where nearly all the vectors are the same
        of_items, of_targets = (np.arange(len(indices)) % count for indices in cell)
    elif exact.share != slice(0, exact.n):
        of_targets = means.clusters_of(held(exact.target_vectors), cell.targets)
    count = of_items.max() + 1
    for items, targets in zip(members(of_items, count), members(of_targets, count), strict=True):
        yield from _split(exact, Cell(cell.items[items], cell.targets[targets]))


def _largest_size(n: int) -> int:
    return _OVERSIZE * max(_USUAL_SIZE, math.isqrt(n) // _CELLS_FOR_EACH_ROOT)


def _centre(vectors: Vectors, rows: np.ndarray) -> np.ndarray:
    """The mean of `vectors[rows]`, from a sum of whole numbers, which every device adds alike."""
    rows = rows[:: max(1, len(rows) // _USUAL_SIZE)]
    some = gathered(vectors, to_device(rows, vectors.device)).double()
    return to_host(some.mul_(_STEPS_IN_ONE).round_().sum(0)) / (_STEPS_IN_ONE * len(rows))
