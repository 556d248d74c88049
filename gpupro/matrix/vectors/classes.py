"""A matrix in which an item serves only the targets of its own class. No other pair is computed."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import to_device
from gpupro.matrix.base import Storage
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.ops.rows import SparseRows


class Block(NamedTuple):
    """The items and the targets of one class, each in ascending order."""

    items: np.ndarray
    targets: np.ndarray

    def of(self, exact: Pairwise) -> Pairwise:
        """This block of `exact`, with a copy of its vectors unless it is all of it."""
        if (len(self.items), len(self.targets)) == (exact.n, exact.width):
            return exact
        share = exact.share
        are_same = share is not None and np.array_equal(self.items, share.start + self.targets)
        items, targets = (to_device(indices, exact.device) for indices in self)
        return exact.part(items, targets, are_same)


def blocks_of(item_classes: np.ndarray, target_classes: np.ndarray) -> list[Block]:
    """One block for each class that has targets. Classes are numbered from 0."""
    count = item_classes.max() + 1
    pairs = zip(members(item_classes, count), members(target_classes, count), strict=True)
    return [Block(items, targets) for items, targets in pairs if len(targets)]


def members(classes: np.ndarray, count: int) -> list[np.ndarray]:
    """For each of `count` classes, where it is in `classes`."""
    ends = np.bincount(classes, minlength=count).cumsum()
    return np.split(np.argsort(classes, kind="stable"), ends[:-1])


class ByClass(Storage):
    """Each block has a storage of its own, and all other entries are zero."""

    def __init__(self, like: Storage, blocks: list[Block], storages: list[Storage]) -> None:
        super().__init__(like.n, like.width, like.device, like.workspace)
        self.layout = " and ".join(sorted({storage.layout for storage in storages})) + " by class"
        self.has_exact_bounds = all(storage.has_exact_bounds for storage in storages)
        self.storages = torch.nn.ModuleList(storages)
        self.block_of, self.row_of = np.full(self.n, -1), np.zeros(self.n, np.int64)
        for number, block in enumerate(blocks):
            self.block_of[block.items] = number
            self.row_of[block.items] = np.arange(len(block.items))
        # These have the first block's, then the second's, and so on.
        self.items = to_device(np.concatenate([block.items for block in blocks]), self.device)
        self.targets = to_device(np.concatenate([block.targets for block in blocks]), self.device)
        self.starts = np.cumsum([0] + [len(block.targets) for block in blocks])
        self._entries = sum(storage.entries for storage in storages)

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        if items is not None:
            return self._scores("gains", levels, items)
        gains = levels.new_zeros(len(levels), self.n)
        for storage, own_items, targets in self._blocks():
            gains.index_copy_(1, own_items, storage.gains(levels.index_select(1, targets)))
        return gains

    def bounds(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        return self._scores("bounds", levels, np.arange(self.n) if items is None else items)

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        return self._rows("take", items, floor)

    def take_for_growth(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        return self._rows("take_for_growth", items, floor)

    def padded_rows(self, items: Tensor) -> tuple[Tensor, Tensor]:
        """Every block is asked for every item, since only the device knows their classes."""
        targets = items.new_zeros(len(items), self.longest)
        benefits = torch.zeros_like(targets, dtype=torch.float64)
        for storage, own_items, own_targets in self._blocks():
            rows = torch.searchsorted(own_items, items).clamp_(max=len(own_items) - 1)
            columns, own = storage.padded_rows(rows.masked_fill_(own_items[rows] != items, -1))
            targets[:, : own.shape[1]] += own_targets[columns] * (own > 0)
            benefits[:, : own.shape[1]] += own
        return targets, benefits

    @property
    def longest(self) -> int:
        return max(storage.longest for storage, _, _ in self._blocks())

    @property
    def entries(self) -> int:
        return self._entries

    def entries_in(self, items: np.ndarray) -> np.ndarray:
        entries = np.zeros(len(items), np.int64)
        for storage, _, places, rows in self._parts(items):
            entries[places] = storage.entries_in(rows)
        return entries

    def _scores(self, method: str, levels: Tensor, items: np.ndarray) -> Tensor:
        scores = levels.new_zeros(len(levels), len(items))
        for storage, targets, places, rows in self._parts(items):
            own_scores = getattr(storage, method)(levels.index_select(1, targets), rows)
            scores.index_copy_(1, to_device(places, self.device), own_scores)
        return scores

    def _rows(self, method: str, items: np.ndarray, floor: Tensor) -> SparseRows:
        """The blocks' rows are stacked after an empty one, and then put in the order asked for."""
        parts = [SparseRows(np.zeros(2, np.int64), self.targets[:0].int(), floor[:0])]
        order, stacked = np.zeros(len(items), np.int64), 1
        for storage, targets, places, rows in self._parts(items):
            own = getattr(storage, method)(rows, floor.index_select(0, targets))
            renumbered = targets.int().index_select(0, own.targets)
            parts.append(SparseRows(own.offsets, renumbered, own.benefits))
            order[places] = stacked + np.arange(len(places))
            stacked += len(places)
        return self.operators.sparse_above(SparseRows.stack(parts), order, floor)

    def _blocks(self) -> Iterator[tuple[Storage, Tensor, Tensor]]:
        """Each block's storage, items and targets."""
        storages = cast(list[Storage], list(self.storages))
        items = self.items.split([storage.n for storage in storages])
        targets = self.targets.split([storage.width for storage in storages])
        return zip(storages, items, targets, strict=True)

    def _parts(self, items: np.ndarray) -> Iterator[tuple[Storage, Tensor, np.ndarray, np.ndarray]]:
        """Each block with some of `items`: its storage and targets, and their places and rows."""
        numbers, which = np.unique(self.block_of[items], return_inverse=True)
        for number, places in zip(numbers.tolist(), members(which, len(numbers)), strict=False):
            if number >= 0:
                targets = self.targets[self.starts[number] : self.starts[number + 1]]
                storage = cast(Storage, self.storages[number])
                yield storage, targets, places, self.row_of[items[places]]
