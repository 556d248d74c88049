"""A shortlist of which each rank keeps its own columns, so that only gains are exchanged."""

import numpy as np
from torch import Tensor

from gpupro.matrix.base import Storage
from gpupro.objectives.contract.oracle import Oracle, Shortlist
from gpupro.ops.cpu.loops import raise_by_row, sparse_gains
from gpupro.runtime.devices import to_device, to_host


class SharedShortlist(Shortlist[Tensor]):
    """Each pick takes an all-reduce. For long rows, that is less than gathering them would."""

    def __init__(
        self, oracle: Oracle[Tensor], items: np.ndarray, storage: Storage, state: Tensor
    ) -> None:
        self.oracle, self.items, self.storage = oracle, items, storage
        self.rows = storage.fetch(items, state, for_growth=True)
        self.levels = to_host(state).copy()

    @property
    def state(self) -> Tensor:
        return to_device(self.levels.copy(), self.storage.device)

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.oracle.evaluations += len(places)
        own = np.empty((1, len(places)))
        sparse_gains(*self.rows, places, self.levels[None], own, 0)
        return to_host(self.storage.ranks.sum(to_device(own[0], self.storage.device)))

    def add(self, place: int) -> None:
        raise_by_row(*self.rows, place, self.levels)
