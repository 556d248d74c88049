"""A cheap bound on the whole matrix, and exact rows for just the items that might be picked."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles
from gpupro.matrix.base import Storage
from gpupro.matrix.reader import renumbered
from gpupro.matrix.sparse import Sparse
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.ops.rows import SparseRows
from gpupro.ops.sets import Matrix

_BYTES_PER_ENTRY = 27  # An entry takes 12, and the cache is copied while it grows.
_FULL_ROW = 0.4  # If the screen has a larger share of a row, computing all of it is faster.


class RowsOnDemand(Storage):
    """`screen` is at least `exact` everywhere. Exact rows are cached in up to `room` bytes.

    The cache belongs to one process, and serves one of its threads at a time.
    """

    has_exact_bounds = False

    def __init__(self, screen: Storage, exact: Pairwise, room: int) -> None:
        super().__init__(exact.n, exact.width, exact.device, exact.workspace)
        self.screen, self.exact, self.layout = screen, exact, screen.layout
        self.lookahead = 2 * self.sizes.batch
        self.capacity = room // _BYTES_PER_ENTRY
        self._caches: dict[int, _RowCache] = {}  # by process

    def bounds(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        return self.screen.gains(levels, items)

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        if items is None and self.device.type != "cpu":
            return self.exact.gains(levels)
        wanted = np.arange(self.n) if items is None else items
        with self._whole_rows(wanted) as (storage, rows):
            return storage.gains(levels, rows)

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        with self._whole_rows(items) as (storage, rows):
            return storage.take(rows, floor)

    @property
    def rows_at_once(self) -> float:
        is_cached = self.device.type == "cpu" and self.entries <= self.capacity
        return math.inf if is_cached else self.exact.rows_at_once

    @contextmanager
    def reading(self, items: Tensor) -> Iterator[tuple[Matrix, Tensor]]:
        """Only the host knows what the cache holds, so a GPU computes the rows and never waits."""
        if items.is_cpu:
            distinct, numbers = renumbered(items.numpy(), self.n)
            with self.cache.lock:
                if self._fetch(distinct):
                    slots = np.append(self.cache.slots[distinct], -1)
                    yield self.cache.rows.stored, torch.from_numpy(slots[numbers])
                    return
        with self.exact.reading(items) as computed:
            yield computed

    def padded_rows(self, items: Tensor) -> tuple[Tensor, Tensor]:
        return self.exact.padded_rows(items)

    def take_for_growth(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        """Only the cells where the screen is above `floor` are multiplied: few, late in a run."""
        with self.cache.lock:
            cache = self.cache
            cache.set_floor(floor)
            if not self._make_room(items, cache.slots >= 0):
                return self.exact.take(items, floor)
            missing = items[cache.slots[items] < 0]
            if len(missing) and not floor.any():
                return self.take(items, floor)
            cache.keep(missing, lambda some: self._rows_above(some, floor))
            return cache.rows.take(cache.slots[items], floor)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        """A pass over the targets costs as much as many rows, so it is never made for few."""
        with self.cache.lock:
            if not self.cache.is_whole[items].all():
                self._fetch(np.union1d(items, likely[~self.cache.is_whole[likely]]))

    @property
    def entries(self) -> int:
        return self.screen.entries

    def entries_in(self, items: np.ndarray) -> np.ndarray:
        return self.screen.entries_in(items)

    @property
    def cache(self) -> "_RowCache":
        """A forked process starts its own: another thread may have been writing the parent's."""
        process = os.getpid()
        return self._caches.get(process) or self._caches.setdefault(process, _RowCache(self.exact))

    @contextmanager
    def _whole_rows(self, items: np.ndarray) -> Iterator[tuple[Storage, np.ndarray]]:
        """Where the whole rows of `items` can be read, and their numbers there."""
        with self.cache.lock:
            if self._fetch(items):
                yield self.cache.rows, self.cache.slots[items]
                return
        yield self.exact, items

    def _fetch(self, items: np.ndarray) -> bool:
        """Bring the whole rows of `items` into the cache, unless they might not fit."""
        cache, distinct = self.cache, np.unique(items)
        if fits := self._make_room(distinct, cache.is_whole):
            missing = distinct[~cache.is_whole[distinct]]
            cache.keep(missing, self._positive_rows)
            cache.is_whole[missing] = True
        return fits

    def _make_room(self, items: np.ndarray, is_held: np.ndarray) -> bool:
        entries = self.screen.entries_in(items)
        if entries.sum() > self.capacity:
            return False
        if self.cache.rows.entries + entries[~is_held[items]].sum() > self.capacity:
            self.cache.clear()
        return True

    def _positive_rows(self, items: np.ndarray) -> SparseRows:
        if self.screen.entries_in(items).mean() > _FULL_ROW * self.width:
            return self.exact.take(items, self.zero_levels())
        return self._rows_above(items, self.zero_levels())

    def _rows_above(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        return self.exact.take_among(items, self.screen.take(items, floor), floor)

    def keep_within(self, workspace: int) -> None:
        super().keep_within(workspace)
        self.capacity = min(self.capacity, workspace // _BYTES_PER_ENTRY)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        super()._apply(fn, recurse)
        self._caches, self.lookahead = {}, 2 * self.sizes.batch
        return self

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_caches": {}}


class _RowCache:
    """A row that is held but not whole may lack the entries that are not above `floor`."""

    def __init__(self, exact: Pairwise) -> None:
        self.lock = threading.RLock()
        self.exact = exact
        self.floor = exact.zero_levels()
        self.clear()

    @torch.inference_mode(False)  # or a cache filled inside it could not grow outside
    def clear(self) -> None:
        self.is_whole = np.zeros(self.exact.n, dtype=bool)
        self.slots = np.full(self.exact.n, -1)  # where each item's row is in `rows`
        self.rows = Sparse.empty(self.exact)

    def set_floor(self, floor: Tensor) -> None:
        if (floor < self.floor).any():
            self.slots[~self.is_whole] = -1
        self.floor = floor.clone()

    @torch.inference_mode(False)
    def keep(self, items: np.ndarray, compute: Callable[[np.ndarray], SparseRows]) -> None:
        def fill(tile: slice) -> None:
            self.rows.append(compute(items[tile]))
            self.slots[items[tile]] = np.arange(tile.start - tile.stop, 0) + self.rows.n

        in_tiles(len(items), self.exact.rows_per_tile, fill)
