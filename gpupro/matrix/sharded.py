"""A benefit matrix whose targets are split over the ranks of a process group."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from gpupro.matrix.base import Storage
from gpupro.matrix.rows import SparseRows
from gpupro.runtime.ranks import Ranks


class Sharded(Storage):
    """Each rank keeps its own columns in any storage, and its own part of every state."""

    def __init__(self, local: Storage, ranks: Ranks) -> None:
        super().__init__(local.n, local.width, local.device, local.workspace)
        self.form = f"{local.form}, sharded over {ranks.size} ranks"
        self.local = local
        self.ranks = ranks
        self._shortlist = ranks.agree(local.shortlist)
        self._entries = sum(ranks.gather(local.entries))

    @property
    def shortlist(self) -> tuple[int, int]:
        return self._shortlist

    @property
    def entries(self) -> int:
        return self._entries

    def score(self, state: Tensor, items: np.ndarray | None) -> Tensor:
        return self.ranks.sum(self.local.gains(state, items))

    def bounds(self, state: Tensor, items: np.ndarray | None = None) -> Tensor:
        # Whole numbers, so that the order in which ranks add up cannot matter.
        return self.ranks.sum(self.local.bounds(state, items).ceil_())

    def take(self, items: np.ndarray, floor: Tensor | None = None) -> SparseRows:
        return replace(self.local.take(items, floor), ranks=self.ranks)

    def take_for_growth(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        return replace(self.local.take_for_growth(items, floor), ranks=self.ranks)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.local.prefetch(items, likely)
