"""The oracle of a sum of concave functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.matrix.amounts import AmountMatrix
from gpupro.objectives.contract.oracle import NEGLIGIBLE, Oracle, Shortlist
from gpupro.objectives.contract.sums import ConcaveSums, Tangents
from gpupro.ops.concave import Curves
from gpupro.ops.cpu.concave import add_row, host_gains, rows_of, worth
from gpupro.ops.cpu.curves import rises
from gpupro.ops.cpu.picks import Picks, Rival, pick_rows
from gpupro.ops.rows import HostRows
from gpupro.runtime import costs
from gpupro.runtime.devices import to_device, to_host
from gpupro.runtime.ranks import Ranks
from gpupro.runtime.threads import own_threads

_UNITS_AN_ENTRY = 8  # what the rounded terms of gains, losses and values can cost a proof together


@dataclass(frozen=True)
class SumFacts:
    """What every rank knows about the whole matrix. Arrays are [targets] unless marked."""

    curves: Curves
    lengths: np.ndarray  # [items]: how many positive amounts each has
    lowest: np.ndarray  # no positive level is lower, before rounding or after
    moved: np.ndarray  # the most that rounding changed an amount
    unit: float  # the value of one unit

    @property
    def is_zero_exact(self) -> bool:
        """Whether every positive amount is worth a unit or more, so that none is overlooked."""
        kind, weights, caps = self.curves
        least = weights * rises(kind, np.zeros(len(weights)), self.lowest, caps)
        return bool(((least >= 1) | (weights == 0)).all())

    def error(self, size: int) -> float:
        """The units by which rounding may have moved any figure about `size` items."""
        kind, weights, caps = self.curves
        # g is concave, so a change of the level matters most where the level is lowest.
        of_amounts = weights * rises(kind, self.lowest, size * self.moved, caps)
        entries = min(size * int(self.lengths.max()), int(self.lengths.sum()))
        return float(np.ceil(of_amounts).sum()) + _UNITS_AN_ENTRY * entries


class Summed(NamedTuple):
    """The state of a set, on the host."""

    levels: np.ndarray  # [targets]
    members: np.ndarray


class SumOracle(Oracle[Summed], ConcaveSums):
    """Each rank's device holds some of the targets."""

    def __init__(
        self, storage: AmountMatrix, facts: SumFacts, ranks: Ranks, singles: np.ndarray | None
    ) -> None:
        self.storage, self.facts, self._ranks = storage, facts, ranks
        self.n, self.curves, self.lengths = storage.n, facts.curves, facts.lengths
        self.width, self.unit = len(facts.curves.weights), facts.unit
        self.batch_size = ranks.agree(storage.sizes.batch)
        self._whole = None if self.is_shared else storage.whole_on_host()
        if singles is not None:
            self.singles = singles

    def state(self, items: np.ndarray) -> Summed:
        return self.extended(Summed(np.zeros(self.width), items[:0]), items)

    @own_threads()
    def extended(self, state: Summed, items: np.ndarray) -> Summed:
        own = to_host(self.storage.state_of(items))
        levels = state.levels + np.concatenate(self._ranks.gather(own))
        return Summed(levels, np.append(state.members, items))

    def value(self, state: Summed) -> float:
        return worth(self.curves, state.levels)

    @own_threads()
    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        self.evaluations += len(sets)
        storage, parts = self.storage, []
        step = max(1, storage.sizes.product // max(1, storage.width))
        for start in range(0, len(sets), step):
            some = sets[start : start + step]
            owners = np.repeat(np.arange(len(some)), [len(items) for items in some])
            states = storage.empty_state().repeat(len(some), 1)
            storage.raise_states(states, np.concatenate(some), owners)
            parts.append(storage.values(states))
        return to_host(self._ranks.sum(torch.cat(parts))) if parts else np.zeros(0)

    @own_threads()
    def gains(self, state: Summed | Tangents, items: np.ndarray) -> np.ndarray:
        self.evaluations += len(items)
        if isinstance(state, Tangents):
            levels, slopes = map(self._own_part, state)
            gains = self.storage.tangent_gains(levels, slopes, items)
            return to_host(self._ranks.sum(gains))
        gains = self.storage.gains(self._own_part(state.levels)[None], items)[0]
        return np.where(np.isin(items, state.members), 0.0, to_host(self._ranks.sum(gains)))

    @own_threads()
    def reported_gains(self, sets: Sequence[np.ndarray]) -> Tensor:
        """The user's gain of every item given each set, on the device: [sets, items]."""
        rows = []
        for items in sets:
            gains = self.storage.gains(self.storage.state_of(items)[None])[0]
            rows.append(gains.index_fill_(0, to_device(items, gains.device), 0))
        return self._ranks.sum(torch.stack(rows)).mul_(self.facts.unit)

    def shortlist(self, items: np.ndarray, state: Summed) -> Shortlist[Summed]:
        if self._whole is not None:
            return _HostShortlist(self, items, self._whole, items, state)
        return _HostShortlist(self, items, rows_of(self.rows(items)), np.arange(len(items)), state)

    @property
    def shortlists_cost_nothing(self) -> bool:
        return self._whole is not None

    @property
    def sums(self) -> ConcaveSums:
        return self

    @property
    def work_per_pass(self) -> float:
        return costs.CURVE_ENTRY * float(self.lengths.sum())

    @property
    def work_per_evaluation(self) -> float:
        return costs.CALL / 20 + self.work_per_pass / self.n

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        if left == 0 and self.facts.is_zero_exact:
            return 0.0
        error = self.facts.error(len(members))
        return error if error > NEGLIGIBLE * left else 0.0

    def bound_margin(self, k: int) -> float:
        return self.facts.error(k)

    @own_threads()
    def rows(self, items: np.ndarray) -> scipy.sparse.csr_array:
        rows = self.storage.take(items)
        if not self.is_shared:
            return rows
        return scipy.sparse.hstack(self._ranks.gather(rows), format="csr")

    def _own_part(self, array: np.ndarray) -> Tensor:
        return to_device(array[self._ranks.share(self.width)], self.storage.device)


class _HostShortlist(Shortlist[Summed]):
    """Item `items[j]` is the row `rows[j]` of `matrix`."""

    oracle: SumOracle

    def __init__(
        self,
        oracle: SumOracle,
        items: np.ndarray,
        matrix: HostRows,
        rows: np.ndarray,
        state: Summed,
    ) -> None:
        self.oracle, self.items, self.matrix, self.rows = oracle, items, matrix, rows
        self.levels, self.members = state.levels.copy(), state.members.tolist()

    @property
    def state(self) -> Summed:
        return Summed(self.levels.copy(), np.array(self.members, dtype=np.int64))

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.oracle.evaluations += len(places)
        gains = host_gains(self.matrix, self.rows[places], self.oracle.curves, self.levels)
        gains[np.isin(self.items[places], self.members)] = 0
        return gains

    def add(self, place: int) -> None:
        add_row(self.matrix, self.rows[place], 1.0, self.levels)
        self.members.append(self.items[place])

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        picks, evaluations = pick_rows(
            self.matrix, self.rows, self.oracle.curves, self.levels, bounds, rival, most
        )
        self.oracle.evaluations += evaluations
        self.members += self.items[picks.places].tolist()
        return picks
