"""A cheap bound on the whole matrix, and exact rows for just the items that contend."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.base import Storage
from gpupro.matrix.rows import SparseRows
from gpupro.matrix.sparse import Sparse
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.runtime.devices import in_tiles

_BYTES_PER_ENTRY = 27  # 12 to keep, and room for the copy made while the cache grows
_WIDEST_PARTIAL = 0.5  # of the targets; with more, whole rows are worth their reuse


class RowsOnDemand(Storage):
    """`screen` is at least `exact` everywhere. Exact rows are cached in up to `room` bytes.

    A row that was only glanced at is partial: it may lack the entries that are not above `floor`.
    """

    floor: Tensor

    def __init__(self, screen: Storage, exact: Pairwise, room: int) -> None:
        super().__init__(exact.n, exact.width, exact.device, exact.workspace)
        self.form = screen.form
        self.screen = screen
        self.exact = exact
        self.capacity = room // _BYTES_PER_ENTRY
        self.register_buffer("floor", self.empty_state(), persistent=False)
        self._forget()

    @property
    def shortlist(self) -> tuple[int, int]:
        return self.sizes.shortlist, 2 * self.sizes.shortlist

    @property
    def entries(self) -> int:
        return self.screen.entries

    def bounds(self, state: Tensor, items: np.ndarray | None = None) -> Tensor:
        return self.screen.bounds(state, items)

    def score(self, state: Tensor, items: np.ndarray | None) -> Tensor:
        wanted = np.arange(self.n) if items is None else items
        if self._fetch(wanted):
            return self.cache.gains(state, self.slots[wanted])
        return self.exact.gains(state, items)

    def take(self, items: np.ndarray, floor: Tensor | None = None) -> SparseRows:
        if self._fetch(items):
            return self.cache.take(self.slots[items], floor)
        return self.exact.take(items, floor)

    def take_for_growth(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        """Only the targets where the screen clears `floor` are multiplied: few, late in a run."""
        if (floor < self.floor).any():
            self.slots[~self.is_whole] = -1
        self.floor = floor.clone()
        if not self._make_room(items, self.slots >= 0):
            return self.exact.take(items, floor)
        if len(missing := items[self.slots[items] < 0]):
            targets = (self.screen.peaks(missing) > floor).nonzero()[:, 0]
            if len(targets) > _WIDEST_PARTIAL * self.width:
                self._fetch(missing)
            else:
                self._keep(missing, lambda rows: self.exact.take_at(rows, targets, floor))
        return self.cache.take(self.slots[items], floor)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        """A pass over the targets costs as much as many rows, so it is never made for few."""
        if not self.is_whole[items].all():
            self._fetch(np.union1d(items, likely[~self.is_whole[likely]]))

    def _fetch(self, items: np.ndarray) -> bool:
        """Bring the whole rows of `items` into the cache, unless they might not fit."""
        if fits := self._make_room(items, self.is_whole):
            missing = np.unique(items[~self.is_whole[items]])
            self._keep(missing, self.exact.take)
            self.is_whole[missing] = True
        return fits

    def _make_room(self, items: np.ndarray, is_held: np.ndarray) -> bool:
        if self.screen.entries_in(items) > self.capacity:
            return False
        if self.cache.entries + self.screen.entries_in(items[~is_held[items]]) > self.capacity:
            self._forget()
        return True

    @torch.inference_mode(False)  # or a cache filled inside it could not grow outside
    def _keep(self, items: np.ndarray, compute: Callable[[np.ndarray], SparseRows]) -> None:
        def fill(tile: slice) -> None:
            self.cache.append(compute(items[tile]))
            self.slots[items[tile]] = np.arange(tile.start - tile.stop, 0) + self.cache.n

        in_tiles(len(items), self.exact.rows_per_tile, fill)

    @torch.inference_mode(False)
    def _forget(self) -> None:
        self.is_whole = np.zeros(self.n, dtype=bool)
        self.slots = np.full(self.n, -1)  # where each item's row is in the cache
        self.cache = Sparse.empty(self.exact)
