"""A benefit matrix whose targets are split over the ranks of a process group."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from gpupro.kernels.base import Kernel
from gpupro.kernels.block import Block
from gpupro.kernels.peers import Peers


class Sharded(Kernel):
    """Each rank keeps its own columns in any storage, and its own part of every state."""

    def __init__(self, local: Kernel, peers: Peers) -> None:
        super().__init__(local.n, local.width, local.device, local.workspace)
        self.storage = f"{local.storage}, sharded over {peers.size} ranks"
        self.local = local
        self.peers = peers
        self._shortlist = peers.agree(local.shortlist)
        self._entries = sum(peers.gather(local.entries))

    @property
    def shortlist(self) -> tuple[int, int]:
        return self._shortlist

    @property
    def entries(self) -> int:
        return self._entries

    def score(self, state: Tensor, items: np.ndarray | None) -> Tensor:
        return self.peers.sum(self.local.gains(state, items))

    def bounds(self, state: Tensor, items: np.ndarray | None = None) -> Tensor:
        # Whole numbers, so that the order in which ranks add up cannot matter.
        return self.peers.sum(self.local.bounds(state, items).ceil_())

    def take(self, items: np.ndarray, floor: Tensor | None = None) -> Block:
        return replace(self.local.take(items, floor), peers=self.peers)

    def glance(self, items: np.ndarray, floor: Tensor) -> Block:
        return replace(self.local.glance(items, floor), peers=self.peers)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.local.prefetch(items, likely)
