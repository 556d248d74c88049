"""A cheap bound on the whole matrix, and exact rows for just the items that contend."""

import numpy as np
import torch
from torch import Tensor

from gpupro.kernels.base import Kernel
from gpupro.kernels.block import Block
from gpupro.kernels.devices import in_tiles
from gpupro.kernels.sparse import Sparse
from gpupro.kernels.tiled import Tiled

_BYTES_PER_ENTRY = 27  # 12 to keep, and room for the copy made while the cache grows


class Screened(Kernel):
    """`screen` is at least `exact` everywhere. Exact rows are cached in up to `room` bytes."""

    def __init__(self, screen: Kernel, exact: Tiled, room: int) -> None:
        super().__init__(exact.n, exact.width, exact.device, exact.workspace)
        self.storage = screen.storage
        self.screen = screen
        self.exact = exact
        self.capacity = room // _BYTES_PER_ENTRY
        self._forget()

    @property
    def shortlist(self) -> tuple[int, int]:
        return self.sizes.shortlist // 2, 2 * self.sizes.shortlist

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

    def take(self, items: np.ndarray, floor: Tensor | None = None) -> Block:
        if self._fetch(items):
            return self.cache.take(self.slots[items], floor)
        return self.exact.take(items, floor)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        """A pass over the targets costs as much as many rows, so it is never made for few."""
        missing = np.count_nonzero(self.slots[items] < 0)
        if missing:
            others = likely[(self.slots[likely] < 0) & ~np.isin(likely, items)]
            self._fetch(np.concatenate([items, others]))

    @torch.inference_mode(False)  # or a cache filled inside it could not grow outside
    def _fetch(self, items: np.ndarray) -> bool:
        """Bring the rows of `items` into the cache, unless they might not fit."""
        if self._most_entries(items) > self.capacity:
            return False
        if self.cache.entries + self._most_entries(items[self.slots[items] < 0]) > self.capacity:
            self._forget()
        missing = np.unique(items[self.slots[items] < 0])

        def fill(tile: slice) -> None:
            self.cache.append(self.exact.take(missing[tile]))
            self.slots[missing[tile]] = np.arange(tile.start - tile.stop, 0) + self.cache.n

        in_tiles(len(missing), self.exact.rows_per_tile, fill)
        return True

    def _most_entries(self, items: np.ndarray) -> int:
        if isinstance(self.screen, Sparse):
            return int((self.screen.offsets[items + 1] - self.screen.offsets[items]).sum())
        return len(items) * self.width

    @torch.inference_mode(False)
    def _forget(self) -> None:
        self.slots = np.full(self.n, -1)  # where each item's row is in the cache
        self.cache = Sparse.empty(self.exact)
