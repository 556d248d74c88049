"""A benefit matrix whose targets are split over the ranks of a process group."""

import numpy as np
from torch import Tensor

from gpupro.core.ranks import Ranks
from gpupro.matrix.base import Storage
from gpupro.ops.rows import HostRows, SparseRows


class Sharded(Storage):
    """Each rank keeps its own columns in any storage, and its own part of every state and row."""

    def __init__(self, local: Storage, ranks: Ranks) -> None:
        super().__init__(local.n, local.width, local.device, local.workspace)
        self.layout = f"{local.layout}, sharded over {ranks.size} ranks"
        self.local = local
        self.ranks = ranks
        self.has_exact_bounds = all(ranks.gather(local.has_exact_bounds))
        self._lookahead = max(ranks.gather(local.lookahead))
        self._longest = sum(ranks.gather(local.longest))
        self._entries = sum(ranks.gather(local.entries))

    def gains(self, states: Tensor, items: np.ndarray | None = None) -> Tensor:
        return self.ranks.sum(self.local.gains(states, items))

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        return self.local.take(items, floor)

    def set_values(self, sets: Tensor) -> Tensor:
        return self.ranks.sum(self.local.set_values(sets))

    def values_at(self, levels: Tensor) -> Tensor:
        return self.ranks.sum(self.local.values_at(levels))

    def set_gains(
        self, sets: Tensor, candidates: Tensor | None, depth: int = 1, levels: Tensor | None = None
    ) -> Tensor:
        return self.ranks.sum(self.local.set_gains(sets, candidates, depth, levels))

    def all_gains(self, sets: Tensor, depth: int, factor: float) -> Tensor:
        return self.ranks.sum(self.local.all_gains(sets, depth, 1.0)).mul_(factor)

    def greedy_removals(self, sets: Tensor, tau: int) -> tuple[Tensor, Tensor]:
        return self._removals_in_turns(sets, tau)

    def bounds(self, states: Tensor, items: np.ndarray | None = None) -> Tensor:
        # Whole numbers, so that the order in which ranks add up cannot matter.
        return self.ranks.sum(self.local.bounds(states, items).ceil_())

    def fetch(self, items: np.ndarray, floor: Tensor, for_growth: bool = False) -> HostRows:
        return self.local.fetch(items, floor, for_growth)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.local.prefetch(items, likely)

    @property
    def longest(self) -> int:
        return self._longest

    @property
    def lookahead(self) -> int:
        return self._lookahead

    @property
    def entries(self) -> int:
        return self._entries

    def entries_in(self, items: np.ndarray) -> np.ndarray:
        return np.sum(self.ranks.gather(self.local.entries_in(items)), axis=0)
