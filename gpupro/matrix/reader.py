"""Scoring many sets from any benefit matrix, in parts whose rows fit in memory.

Sets and candidates are tensors on the matrix's device, as `ops/sets.py` defines them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import Sizes, filled, in_tiles, sizes_within, to_device
from gpupro.ops.backends import operators_for
from gpupro.ops.reference import Operators
from gpupro.ops.rows import SparseRows
from gpupro.ops.sets import DeviceRows, Matrix, longest, padded_rows, remove_greedily, slices_of

_BYTES_PER_READ_ENTRY = 32  # This holds a target, a benefit and their temporaries.


class Reader(ABC):
    """A matrix of `n` items by `width` targets, whose rows can be made ready for the operators."""

    n: int
    width: int
    workspace: int  # bytes for temporaries

    @property
    @abstractmethod
    def device(self) -> torch.device: ...

    @property
    def entries(self) -> int:
        """How many benefits one pass over the matrix touches."""
        return self.n * self.width

    @property
    def sizes(self) -> Sizes:
        return sizes_within(self.device, self.workspace)

    @property
    def operators(self) -> Operators:
        return operators_for(self.device, self.sizes.tile)

    @abstractmethod
    def padded_rows(self, items: Tensor) -> tuple[Tensor, Tensor]:
        """The targets and the benefits of `items`, each [items, longest]. -1 gives zeros."""

    @abstractmethod
    def host_matrix(self, items: np.ndarray) -> Matrix:
        """The rows of the distinct `items`, where the device is the CPU."""

    @property
    def longest(self) -> int:
        """No row has more entries."""
        return self.width

    @property
    def rows_at_once(self) -> float:
        """How many items `reading` takes. The CPU reads an item once, however often it occurs."""
        entries = max(self.sizes.tile, self.workspace // _BYTES_PER_READ_ENTRY)
        if self.device.type == "cpu" and self.entries <= entries:
            return math.inf
        return max(1, entries // max(1, self.longest))

    @contextmanager
    def reading(self, items: Tensor) -> Iterator[tuple[Matrix, Tensor]]:
        """A stored matrix that has the rows of `items`, and their numbers in it."""
        if items.is_cpu:
            distinct, numbers = renumbered(items.numpy(), self.n)
            yield self.host_matrix(distinct), torch.from_numpy(numbers)
            return
        numbers_here = torch.arange(items.numel(), device=items.device).view_as(items)
        yield self._device_matrix(items.flatten()), numbers_here.masked_fill_(items < 0, -1)

    def set_values(self, sets: Tensor) -> Tensor:
        """`SetOperators.set_values`."""
        if sets.shape[1] > self.rows_at_once:
            return self.set_gains(sets, None).sum((1, 2))

        def values(part: slice) -> Tensor:
            with self.reading(sets[part]) as (matrix, rows):
                return self.operators.set_values(matrix, rows)

        return filled(sets.new_empty(len(sets)).double(), self._sets_at_once(sets), values)

    def set_gains(
        self, sets: Tensor, candidates: Tensor | None, depth: int = 1, levels: Tensor | None = None
    ) -> Tensor:
        """`SetOperators.set_gains`. Candidates may also be [c], for all sets alike."""
        if self.rows_at_once == math.inf:
            return self._gains_at_once(sets, candidates, depth, levels)
        count = sets.shape[1] if candidates is None else candidates.shape[-1]
        gains = sets.new_empty(len(sets), count, depth, dtype=torch.float64)

        def score(part: slice) -> Tensor:
            own = None if levels is None else levels[part]
            is_shared = candidates is None or candidates.ndim == 1
            others = candidates if candidates is None or is_shared else candidates[part]
            return self._gains_in_steps(sets[part], others, depth, own)

        return filled(gains, min(self._sets_at_once(sets), self.levels_at_once(depth)), score)

    def all_gains(self, sets: Tensor, depth: int, factor: float) -> Tensor:
        """`set_gains` for every item, times `factor`."""
        return self.set_gains(sets, torch.arange(self.n, device=sets.device), depth).mul_(factor)

    def member_losses(self, sets: Tensor) -> Tensor:
        """What each member has above its set's second best benefits: [sets, k]."""
        return self.set_gains(sets, sets, depth=2)[..., 1]

    def greedy_removals(self, sets: Tensor, tau: int) -> tuple[Tensor, Tensor]:
        """`SetOperators.greedy_removals`."""
        if sets.shape[1] > self.rows_at_once:
            return self._removals_in_turns(sets, tau)
        places = sets.new_empty(len(sets), tau)
        left = sets.new_empty(len(sets), dtype=torch.float64)

        def fill(part: slice) -> None:
            with self.reading(sets[part]) as (matrix, rows):
                places[part], left[part] = self.operators.greedy_removals(matrix, rows, tau)

        in_tiles(len(sets), self._sets_at_once(sets), fill)
        return places, left

    def levels_of(self, sets: Tensor, depth: int = 1) -> Tensor:
        """Each target's best `depth` benefits from each set: [sets, depth, targets]."""
        levels = sets.new_zeros(len(sets), depth, self.width, dtype=torch.float64)
        self.raise_levels(levels, sets)
        return levels

    def values_at(self, levels: Tensor) -> Tensor:
        return levels[:, 0].sum(1)

    def raise_levels(self, levels: Tensor, sets: Tensor) -> None:
        if sets.numel():
            self.set_gains(sets, sets[:, :0], levels.shape[1], levels)

    def levels_at_once(self, depth: int) -> int:
        """How many sets' levels fit in the room of one product."""
        return max(1, self.sizes.product // max(1, depth * self.width))

    def _removals_in_turns(self, sets: Tensor, tau: int) -> tuple[Tensor, Tensor]:
        places, rest = remove_greedily(sets, tau, self.member_losses)
        return places, self.set_values(rest)

    def _sets_at_once(self, sets: Tensor) -> int:
        return int(min(len(sets), self.rows_at_once / max(1, sets.shape[1])))

    def _gains_at_once(
        self, sets: Tensor, candidates: Tensor | None, depth: int, levels: Tensor | None
    ) -> Tensor:
        if candidates is None or candidates is sets:
            with self.reading(sets) as (matrix, rows):
                others = None if candidates is None else rows
                return self.operators.set_gains(matrix, rows, others, depth, levels)
        with self.reading(torch.cat([sets.flatten(), candidates.flatten()])) as (matrix, rows):
            members = rows[: sets.numel()].view(sets.shape)
            others = rows[sets.numel() :].view(candidates.shape).expand(len(sets), -1)
            return self.operators.set_gains(matrix, members, others, depth, levels)

    def _gains_in_steps(
        self, sets: Tensor, candidates: Tensor | None, depth: int, levels: Tensor | None
    ) -> Tensor:
        """The levels carry over from one step's few rows to the next."""
        if levels is None:
            levels = self.levels_of(sets[:, :0], depth)
        room, others = int(self.rows_at_once), None if candidates is None else sets[:, :0]
        parts = [levels.new_empty(len(sets), 0, depth)]
        for some in slices_of(sets.shape[1], room // len(sets)):
            parts.append(self._gains_at_once(sets[:, some], others, depth, levels))
        if candidates is not None:
            step = room if candidates.ndim == 1 else room // len(sets)
            for some in slices_of(candidates.shape[-1], step):
                parts.append(self._gains_at_once(sets[:, :0], candidates[..., some], depth, levels))
        return torch.cat(parts, 1)

    def _device_matrix(self, items: Tensor) -> Matrix:
        targets, benefits = self.padded_rows(items)
        length = targets.shape[1]
        offsets = torch.arange(len(items) + 1, device=items.device) * length
        return DeviceRows(offsets, targets.flatten().int(), benefits.flatten(), self.width, length)


class StoredReader(Reader):
    """A matrix that the operators can read where it is."""

    @property
    @abstractmethod
    def stored(self) -> Matrix: ...

    @property
    def longest(self) -> int:
        return longest(self.stored)

    @property
    def rows_at_once(self) -> float:
        return math.inf

    @contextmanager
    def reading(self, items: Tensor) -> Iterator[tuple[Matrix, Tensor]]:
        yield self.stored, items

    def padded_rows(self, items: Tensor) -> tuple[Tensor, Tensor]:
        return padded_rows(self.stored, items)


def device_rows(rows: SparseRows, width: int) -> DeviceRows:
    offsets = rows.device_offsets
    if offsets is None:
        offsets = to_device(rows.offsets, rows.targets.device)
    most = int(rows.lengths(None).max(initial=0))
    return DeviceRows(offsets, rows.targets, rows.benefits, width, most)


def renumbered(items: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct `items` of n in order, and each one's number among those. -1 stays."""
    if items.size < n:
        distinct = np.unique(items[items >= 0])
        return distinct, np.where(items < 0, -1, distinct.searchsorted(items))
    is_read = np.zeros(n + 1, dtype=bool)
    is_read[items] = True
    numbers = is_read.cumsum() - 1
    numbers[-1] = -1
    return np.flatnonzero(is_read[:-1]), numbers[items]
