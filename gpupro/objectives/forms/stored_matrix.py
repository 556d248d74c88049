"""A benefit matrix that a storage holds, on one rank or on several."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from gpupro.core import costs
from gpupro.core.devices import search_memory, to_device, to_host
from gpupro.core.threads import own_threads
from gpupro.matrix.base import Storage, swap_tables
from gpupro.matrix.choice import WORKSPACE_SHARE
from gpupro.matrix.picks import greedy_rounds, suits_the_device
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix, Levels, MatrixState, RowShortlist
from gpupro.objectives.forms.form import NEGLIGIBLE, Work
from gpupro.objectives.forms.state import Shortlist, on_device
from gpupro.ops.cpu.picks import Picks, Rival
from gpupro.ops.rows import BestTwo, HostRows

# An entry takes 12 bytes to hold. The rest is for copies, and for what a search keeps.
_BYTES_PER_FETCHED_ENTRY = 200
# Ranks send rows with fewer entries than this on average sooner than they agree on each pick.
_LONG_ROW = 1_000
_MOST_FETCHED = 1 << 21  # a fetch has no more entries, so that a time limit is checked often


class RoundingErrors(Protocol):
    """What is known about the rounding of single rows of the matrix."""

    def uncertainty(self, members: np.ndarray, left: float, negligible: float) -> float:
        """`Scale.uncertainty`, where an error of up to `negligible` units counts as none."""


@dataclass(frozen=True)
class Scale:
    """How a storage's units become the user's values."""

    unit: float  # the value of one unit
    offset: float = 0.0  # what every set but the empty one is worth besides
    step: float = 1.0  # every set is worth a multiple of this many units
    rounding: float = 0.0  # units by which any set's true worth may differ from the matrix's
    checksum: float = 0.0  # of the data, which all ranks must share
    total: float | None = None  # the value of all items, if known without a pass over the matrix
    errors: RoundingErrors | None = None

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        """The units by which a subset of `members` that is worth `left` units may truly differ.

        No subset that is worth more is truly under `left` less this, either. It is 0 where the
        figure is good to about seven digits. Every rank gives the same answer by itself.
        """
        negligible = NEGLIGIBLE * (left + (self.offset and self.offset / self.unit))
        if self.rounding <= negligible or len(members) == 0:
            return 0.0
        if self.errors is None:
            return self.rounding
        return min(self.rounding, self.errors.uncertainty(np.asarray(members), left, negligible))


class MatrixForm(BenefitMatrix):
    def __init__(self, storage: Storage, scale: Scale, singles: np.ndarray, width: int) -> None:
        self.storage, self.scale, self.singles = storage, scale, singles
        self.n, self.width, self.step = storage.n, width, scale.step
        self.unit, self.offset = scale.unit, scale.offset
        self.has_exact_bounds, self.lookahead = storage.has_exact_bounds, storage.lookahead
        self.ranks, self.device = storage.ranks, storage.device
        self.batch_size, self.cells = self.ranks.agree((storage.sizes.batch, storage.sizes.product))

    @property
    def reader(self) -> Storage:
        return self.storage

    def over(self, levels: np.ndarray | Tensor) -> "_StoredLevels":
        if not isinstance(levels, Tensor):
            levels = to_device(levels[..., self.ranks.share(self.width)].copy(), self.device)
        return _StoredLevels(self, levels)

    @own_threads()
    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.storage.prefetch(items, likely)

    def picks_on_device(
        self, members: list[int], bounds: np.ndarray, count: int
    ) -> Iterator[Picks]:
        storage = self.storage
        if not suits_the_device(storage, count):
            return
        if count == 1 and self.has_exact_bounds and not members:  # the host knows these gains
            yield Picks(np.array([bounds.argmax()]), np.array([bounds.max()]))
            return
        with suppress(torch.OutOfMemoryError):  # shortlists on the host need far less room
            levels = storage.levels_of(on_device([np.array(members, np.int64)], self.device))[0, 0]
            for picks, evaluations in greedy_rounds(storage, levels, bounds, not members, count):
                self.evaluations += evaluations
                yield picks

    @cached_property
    def shortlists_cost_nothing(self) -> bool:  # type: ignore[override]
        return self.storage.whole_on_host() is not None

    @cached_property
    def host_memory(self) -> int:
        memory = int(self.storage.workspace / WORKSPACE_SHARE)
        return min(self.ranks.gather(search_memory(self.storage.device, memory)))

    def parts(self, items: np.ndarray) -> list[slice]:
        most = min(_MOST_FETCHED, self.host_memory // _BYTES_PER_FETCHED_ENTRY)
        if len(items) * self.width < most:  # Among ranks, counting the entries takes a round trip.
            return [slice(0, len(items))]
        part_of = self.storage.entries_in(items).cumsum() // most
        cuts = np.flatnonzero(np.diff(part_of)) + 1
        return [slice(*pair) for pair in pairwise([0, *cuts.tolist(), len(items)])]

    @own_threads()
    def rows(self, items: np.ndarray, floor: np.ndarray | None = None) -> HostRows:
        levels = self.storage.zero_levels() if floor is None else self.over(floor).levels
        return self._gathered(self.storage.fetch(items, levels))

    @own_threads()
    def swap_tables(self, rows: HostRows, left: BestTwo, places: int) -> np.ndarray:
        return swap_tables(self.storage, rows, left, places)

    @cached_property
    def work(self) -> Work:
        return self._work(costs.STORED_ENTRY * self.storage.entries, costs.CALL)

    @own_threads()
    def uncertainty(self, members: np.ndarray, left: float) -> float:
        return self.scale.uncertainty(members, left)

    def reported_bound(self, units: float, k: int) -> float:
        return self.reported(math.floor(units / self.step) * self.step + self.scale.rounding, 1)

    def bound_margin(self, k: int) -> float:
        return self.scale.rounding

    def _gathered(self, rows: HostRows) -> HostRows:
        """Every rank's part of some rows, side by side."""
        if not self.ranks.is_shared:
            return rows
        first = np.uint32(self.ranks.share(self.width).start)
        return HostRows.side_by_side(self.ranks.gather(rows._replace(targets=rows.targets + first)))


class _StoredLevels(Levels):
    """`levels` are those of this rank's targets, on its device."""

    def __init__(self, matrix: MatrixForm, levels: Tensor) -> None:
        self.matrix, self.storage, self.levels = matrix, matrix.storage, levels

    @own_threads()
    def total(self) -> float:
        return float(self.storage.ranks.sum(self.levels.sum()))

    @own_threads()
    def gains_of(self, items: np.ndarray) -> np.ndarray:
        return self._read(self.storage.gains(torch.atleast_2d(self.levels), items))

    @own_threads()
    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        return self._read(self.storage.bounds(torch.atleast_2d(self.levels), items))

    @own_threads()
    def shortlist(self, items: np.ndarray, state: MatrixState) -> Shortlist:
        storage, own, places = self.storage, to_host(self.levels), np.arange(len(items))
        if (whole := storage.whole_on_host()) is not None:
            return RowShortlist(items, state, whole, items, own.copy())
        rows = storage.fetch(items, self.levels, for_growth=True)
        if self.matrix.ranks.is_shared and storage.entries > _LONG_ROW * storage.n:
            return _SharedShortlist(items, state, rows, places, own.copy())
        levels = np.concatenate(storage.ranks.gather(own))
        return RowShortlist(items, state, self.matrix._gathered(rows), places, levels)

    def _read(self, gains: Tensor) -> np.ndarray:
        self.matrix.evaluations += gains.numel()
        return to_host(gains) if self.levels.ndim == 2 else to_host(gains)[0]


class _SharedShortlist(RowShortlist):
    """Each rank keeps its own columns. For long rows, summing gains costs less than gathering."""

    @property
    def state(self) -> MatrixState:
        levels = to_device(self.levels.copy(), self._state._form.device)
        return self._state.grown(self.items[self.picked], levels)

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        form = self._state._form
        return to_host(form.ranks.sum(to_device(super().gains_at(places), form.device)))

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        return Shortlist.add_greedily(self, bounds, rival, most)
