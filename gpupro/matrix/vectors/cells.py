"""Cells of similar vectors, so that a target's neighbours are looked for only in nearby cells."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpupro.matrix.vectors.classes import members
from gpupro.matrix.vectors.clustering import KMeans
from gpupro.matrix.vectors.lazy import Vectors, gathered, held
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.runtime.devices import to_device, to_host

_USUAL_SIZE = 256  # items in a cell. Its targets are searched together, in one matrix product
_CELLS_FOR_EACH_ROOT = 4  # of n, at most, or choosing each item's cell would take quadratic time
_OVERSIZE = 4  # a cell with so many times the usual size is split again
_STEPS_IN_ONE = 2.0**40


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
