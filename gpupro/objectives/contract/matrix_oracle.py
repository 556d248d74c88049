"""The oracle of an objective that has a benefit matrix."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.base import Storage
from gpupro.matrix.choice import WORKSPACE_SHARE
from gpupro.matrix.swaps import swap_tables
from gpupro.objectives.contract.oracle import BenefitMatrix, Oracle, Shortlist
from gpupro.objectives.contract.row_shortlist import RowShortlist
from gpupro.objectives.contract.scale import Scale
from gpupro.objectives.contract.shared_shortlist import SharedShortlist
from gpupro.ops.rows import BestTwo, HostRows
from gpupro.runtime import costs
from gpupro.runtime.devices import search_memory, to_device, to_host
from gpupro.runtime.threads import own_threads

_BYTES_PER_FETCHED_ENTRY = 200  # 12 to hold; the rest is for copies, and for what a search keeps
_LONG_ROW = 1_000  # entries on average. Ranks send shorter rows sooner than they agree on each pick
_MOST_FETCHED = 1 << 21  # entries at once, so that a time limit is checked often


class MatrixOracle(Oracle[Tensor], BenefitMatrix[Tensor]):
    """A state is a tensor with the best benefit so far for each of this rank's targets."""

    def __init__(self, storage: Storage, scale: Scale, singles: np.ndarray, width: int) -> None:
        self.storage, self.scale, self.singles = storage, scale, singles
        self.n, self.width, self.step = storage.n, width, scale.step
        self.unit, self.offset = scale.unit, scale.offset
        self.has_exact_bounds, self.lookahead = storage.has_exact_bounds, storage.lookahead
        self._ranks = storage.ranks
        self.batch_size = self._ranks.agree(storage.sizes.batch)

    @own_threads()
    def state(self, items: np.ndarray) -> Tensor:
        return self.storage.state_of(items)

    @own_threads()
    def extended(self, state: Tensor, items: np.ndarray) -> Tensor:
        self.storage.raise_states(state[None], items, np.zeros_like(items))
        return state

    @own_threads()
    def value(self, state: Tensor) -> float:
        return float(self._ranks.sum(state.sum()))

    @own_threads()
    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        self.evaluations += len(sets)
        values = torch.empty(len(sets), dtype=torch.float64, device=self.storage.device)
        for batch in self._batches(len(sets)):
            states = self.storage.empty_state().repeat(len(sets[batch]), 1)
            self.storage.raise_states(states, *_flattened(sets[batch]))
            values[batch] = states.sum(1)
        return to_host(self._ranks.sum(values))

    @own_threads()
    def gains(self, state: Tensor, items: np.ndarray) -> np.ndarray:
        return self._read(self.storage.gains(torch.atleast_2d(state), items), state)

    @own_threads()
    def bounds(self, state: Tensor, items: np.ndarray) -> np.ndarray:
        return self._read(self.storage.bounds(torch.atleast_2d(state), items), state)

    @own_threads()
    def reported_gains(self, sets: Sequence[np.ndarray]) -> Tensor:
        """The user's gain of every item given each set, on the device: [sets, items]."""
        parts = []
        for batch in self._batches(len(sets)):
            gains, factor = self.storage.gains_of_sets(*_flattened(sets[batch]), len(sets[batch]))
            worth = factor * self.scale.unit
            parts.append(gains if worth == 1 else gains.mul_(worth))
        gains = parts[0] if len(parts) == 1 else torch.cat(parts)
        for index, items in enumerate(sets):
            if self.scale.offset and len(items) == 0:
                gains[index] += self.scale.offset
        return gains

    @own_threads()
    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.storage.prefetch(items, likely)

    @own_threads()
    def shortlist(self, items: np.ndarray, state: Tensor) -> Shortlist[Tensor]:
        if self.is_shared and self.storage.entries > _LONG_ROW * self.n:
            return SharedShortlist(self, items, self.storage, state)
        levels = np.concatenate(self._ranks.gather(to_host(state)))
        if (whole := self.storage.whole_on_host()) is not None:
            return RowShortlist(self, items, whole, items, levels)
        rows = self._gathered(self.storage.fetch(items, state, for_growth=True))
        return RowShortlist(self, items, rows, np.arange(len(items)), levels)

    @property
    def shortlists_cost_nothing(self) -> bool:
        return self.storage.whole_on_host() is not None

    @property
    def matrix(self) -> BenefitMatrix[Tensor]:
        return self

    @cached_property
    def host_memory(self) -> int:
        memory = int(self.storage.workspace / WORKSPACE_SHARE)
        return min(self._ranks.gather(search_memory(self.storage.device, memory)))

    def parts(self, items: np.ndarray) -> list[slice]:
        most = min(_MOST_FETCHED, self.host_memory // _BYTES_PER_FETCHED_ENTRY)
        part_of = self.storage.entries_in(items).cumsum() // most
        cuts = np.flatnonzero(np.diff(part_of)) + 1
        return [slice(*pair) for pair in pairwise([0, *cuts.tolist(), len(items)])]

    @own_threads()
    def rows(self, items: np.ndarray, floor: np.ndarray | None = None) -> HostRows:
        state = self.storage.empty_state() if floor is None else self.state_at(floor)
        return self._gathered(self.storage.fetch(items, state))

    @own_threads()
    def swap_tables(self, rows: HostRows, left: BestTwo, places: int) -> np.ndarray:
        return swap_tables(self.storage, rows, left, places)

    def state_at(self, levels: np.ndarray) -> Tensor:
        return to_device(levels[..., self._ranks.share(self.width)].copy(), self.storage.device)

    @property
    def work_per_pass(self) -> float:
        return costs.STORED_ENTRY * self.storage.entries

    @property
    def work_per_evaluation(self) -> float:
        return costs.CALL

    def is_tight(self, bound: float, units: float) -> bool:
        return bound < units + self.step

    @own_threads()
    def uncertainty(self, members: np.ndarray, left: float) -> float:
        return self.scale.uncertainty(members, left)

    def reported_bound(self, units: float, k: int) -> float:
        return self.reported(math.floor(units / self.step) * self.step + self.scale.rounding, 1)

    def bound_margin(self, k: int) -> float:
        return self.scale.rounding

    def _read(self, gains: Tensor, state: Tensor) -> np.ndarray:
        self.evaluations += gains.numel()
        return to_host(gains) if state.ndim == 2 else to_host(gains)[0]

    def _batches(self, count: int) -> list[slice]:
        """Slices of so many sets, whose states fit in one product's room."""
        step = self._ranks.agree(max(1, self.storage.sizes.product // max(1, self.storage.width)))
        return [slice(start, start + step) for start in range(0, count, step)]

    def _gathered(self, rows: HostRows) -> HostRows:
        """Every rank's part of some rows, side by side."""
        if not self.is_shared:
            return rows
        first = np.uint32(self._ranks.share(self.width).start)
        return HostRows.side_by_side(
            self._ranks.gather(rows._replace(targets=rows.targets + first))
        )


def _flattened(sets: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The sets' items end to end, and the number of the set that each is in."""
    return np.concatenate(sets), np.repeat(np.arange(len(sets)), [len(items) for items in sets])
