"""The oracle of an objective that has a benefit matrix."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.base import Storage
from gpupro.matrix.rows import SparseRows
from gpupro.objectives.contract.oracle import Oracle, Shortlist
from gpupro.objectives.contract.scale import Scale
from gpupro.runtime.devices import in_tiles, to_host

_ROWS_AT_ONCE = 256


class MatrixOracle(Oracle):
    """A state is a tensor [targets], the best benefit so far for each."""

    def __init__(self, storage: Storage, scale: Scale, singles: np.ndarray) -> None:
        self.storage = storage
        self.scale = scale
        self.singles = singles
        self.n = storage.n
        self.ranks = storage.ranks
        self.shortlist_size, self.lookahead = storage.shortlist

    def state(self, items: np.ndarray) -> Tensor:
        return self._states([items])[0] if len(items) else self.storage.empty_state()

    def value(self, state: Tensor) -> float:
        return float(self.ranks.sum(state.sum()))

    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        self.evaluations += len(sets)
        values = torch.empty(len(sets), dtype=torch.float64, device=self.storage.device)
        for batch in self._batches(sets):
            values[batch] = self._states(sets[batch]).sum(1)
        return to_host(self.ranks.sum(values))

    def gains(self, state: Tensor, items: np.ndarray) -> np.ndarray:
        return self._read(self.storage.gains(state, items))

    def gains_given(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        states = (self._states(sets[batch]) for batch in self._batches(sets))
        return np.concatenate([self._read(self.storage.gains(batch)) for batch in states])

    def bounds(self, state: Tensor, items: np.ndarray) -> np.ndarray:
        return self._read(self.storage.bounds(state, items))

    def shortlist(self, items: np.ndarray, state: Tensor) -> Shortlist:
        block = self.storage.take_for_growth(items, state)
        return Shortlist(gains=lambda state: self._read(block.gains(state)), add=block.add)

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.storage.prefetch(items, likely)

    def rows(self, items: np.ndarray, floor: Tensor | None = None) -> SparseRows:
        """The benefits of `items` that are above `floor`."""
        return self.storage.take(items, floor)

    @property
    def work_per_pass(self) -> float:
        return 2.0 * self.storage.entries

    def is_tight(self, bound: float, units: float) -> bool:
        return super().is_tight(bound // self.scale.step * self.scale.step, units)

    def reported(self, units: float, size: int) -> float:
        return float(units) * self.scale.unit + self.scale.offset if size else 0.0

    def reported_bound(self, units: float, k: int) -> float:
        steps = math.floor(super().reported_bound(units, k) / self.scale.step)
        return self.reported(steps * self.scale.step + self.scale.rounding, 1)

    def _read(self, gains: Tensor) -> np.ndarray:
        self.evaluations += gains.numel()
        return to_host(gains)

    def _batches(self, sets: Sequence[np.ndarray]) -> list[slice]:
        step = self.ranks.agree(max(1, self.storage.sizes.product // max(1, self.storage.width)))
        return [slice(start, start + step) for start in range(0, len(sets), step)]

    def _states(self, sets: Sequence[np.ndarray]) -> Tensor:
        items = np.unique(np.concatenate(sets))
        chosen = np.array([np.isin(items, members) for members in sets])
        states = self.storage.empty_state().repeat(len(sets), 1)

        def raise_to(rows: slice) -> None:
            torch.maximum(states, self.rows(items[rows]).cover(chosen[:, rows]), out=states)

        in_tiles(len(items), _ROWS_AT_ONCE, raise_to)
        return states
