"""The form of an objective that is a sum of concave functions of sums.

    f(S) = sum over targets t of weights[t] g(level[t]), where level = the sum of S's rows

Arrays here are on the host, and span all the targets.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core import costs
from gpupro.core.devices import to_device, to_host
from gpupro.core.ranks import Ranks
from gpupro.core.threads import own_threads
from gpupro.matrix.base import DeviceData
from gpupro.matrix.sparse import Sparse
from gpupro.matrix.tiled import Dense
from gpupro.objectives.forms.form import NEGLIGIBLE, Form, Work
from gpupro.objectives.forms.state import Gains, Sets, Shortlist, State
from gpupro.ops.concave import ConcaveOperators, Curves
from gpupro.ops.cpu.concave import (
    NumbaConcaveOperators,
    add_members,
    add_row,
    rises,
    rows_of,
    tangent_gains,
    worth,
)
from gpupro.ops.cpu.operators import NumbaOperators
from gpupro.ops.cpu.picks import Picks, Rival, pick_rows
from gpupro.ops.rows import HostRows, full_rows
from gpupro.ops.sets import slices_of

_DENSEST_SPARSE = 0.3  # past this, loops over full rows are faster

_UNITS_AN_ENTRY = 8  # what the rounded terms of gains, losses and values can cost a proof together


class Tangents(NamedTuple):
    """A line above each target's g, which touches it at `levels` and has the slope `slopes`.

    docs/certificate.md says what an item gains over them.
    """

    levels: np.ndarray
    slopes: np.ndarray


class LocalRows(NamedTuple):
    """Some items' rows in float64, over only the targets that they reach."""

    rows: HostRows
    curves: Curves
    targets: np.ndarray  # their numbers among all targets

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array, curves: Curves) -> Self:
        is_reached = np.zeros(matrix.shape[1], dtype=bool)
        is_reached[matrix.indices] = True
        reached = np.flatnonzero(is_reached)
        targets = (is_reached.cumsum() - 1).astype(np.int32)[matrix.indices]
        shape = matrix.shape[0], len(reached)
        if matrix.nnz > _DENSEST_SPARSE * shape[0] * shape[1]:
            local = scipy.sparse.csr_array((matrix.data, targets, matrix.indptr), shape)
            return cls(full_rows(local.toarray()), curves.at(reached), reached)
        rows = HostRows(matrix.indptr.astype(np.int64), targets.view(np.uint32), matrix.data)
        return cls(rows, curves.at(reached), reached)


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


class AmountMatrix(DeviceData):
    """`matrix` holds rounded amounts, and is not copied. `curves` are those of its targets."""

    def __init__(
        self,
        matrix: np.ndarray | scipy.sparse.csr_array,
        curves: Curves,
        device: torch.device,
        workspace: int,
    ) -> None:
        super().__init__(device)
        self.rows: Dense | Sparse
        if isinstance(matrix, np.ndarray):
            self.rows = Dense(to_device(matrix, device), workspace)
        else:
            entries = to_device(matrix.indices, device, torch.int32), to_device(matrix.data, device)
            self.rows = Sparse(matrix.indptr, *entries, matrix.shape[1], workspace)
        self.layout, self.kind = self.rows.layout, curves.kind
        self.weights, self.caps = to_device(curves.weights, device), to_device(curves.caps, device)

    def loops(self) -> ConcaveOperators:
        is_compiled = isinstance(self.rows.operators, NumbaOperators)
        build = NumbaConcaveOperators if is_compiled else ConcaveOperators
        return build(self.rows.stored, self.kind, self.weights, self.caps, self.rows.sizes.tile)


class ConcaveSums(Form):
    """Each rank's device holds some of the targets."""

    def __init__(
        self, storage: AmountMatrix, facts: SumFacts, ranks: Ranks, singles: np.ndarray | None
    ) -> None:
        self.storage, self.loops = storage.rows, storage.loops()
        self.facts, self.ranks = facts, ranks
        self.n, self.curves, self.lengths = self.storage.n, facts.curves, facts.lengths
        self.width, self.unit = len(facts.curves.weights), facts.unit
        self.batch_size, self.device = ranks.agree(self.storage.sizes.batch), storage.device
        self._whole = None if ranks.is_shared else getattr(self.loops, "rows", None)
        self.shortlists_cost_nothing = self._whole is not None
        if singles is not None:
            self.singles = singles

    def batch(self, sets: Sets) -> State:
        return _SumState(self, sets)

    def over(self, tangents: Tangents) -> Gains:
        """The items' gains over `tangents`."""
        return _TangentGains(self, tangents)

    @property
    def sums(self) -> "ConcaveSums":  # type: ignore[override]
        return self

    @cached_property
    def work(self) -> Work:
        per_pass = costs.CURVE_ENTRY * float(self.lengths.sum())
        return self._work(per_pass, costs.CALL / 20 + per_pass / self.n)

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        if left == 0 and self.facts.is_zero_exact:
            return 0.0
        error = self.facts.error(len(members))
        return error if error > NEGLIGIBLE * left else 0.0

    def bound_margin(self, k: int) -> float:
        return self.facts.error(k)

    @own_threads()
    def rows(self, items: np.ndarray) -> scipy.sparse.csr_array:
        """The amounts of `items`, in float64 and without zeros: [items, targets]."""
        rows = self.storage.fetch(items, self.storage.zero_levels()).as_sparse(self.storage.width)
        if not self.ranks.is_shared:
            return rows
        return scipy.sparse.hstack(self.ranks.gather(rows), format="csr")

    def local(self, items: np.ndarray) -> LocalRows:
        return LocalRows.of(self.rows(items), self.curves)

    def _on_host(self, items: np.ndarray) -> tuple[HostRows, np.ndarray]:
        """A matrix that has the rows of `items`, and their numbers in it."""
        if self._whole is not None:
            return self._whole, items
        return rows_of(self.rows(items)), np.arange(len(items))

    @own_threads()
    def _gains_at(self, items: np.ndarray, *by_target: np.ndarray) -> np.ndarray:
        """Over some levels and, for tangents, their slopes."""
        self.evaluations += len(items)
        own = (to_device(array[self.ranks.share(self.width)], self.device) for array in by_target)
        return to_host(self.ranks.sum(self.loops.gains(items, *own)))


class _TangentGains(NamedTuple):
    form: ConcaveSums
    tangents: Tangents

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        return self.form._gains_at(items, *self.tangents)

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        return self.gains_of(items)


class _SumState(State):
    _form: ConcaveSums
    _levels: np.ndarray | None = None  # of a single set, once a search has asked about it

    def total(self) -> float:
        return worth(self._form.curves, self._searched)

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        gains = self._form._gains_at(items, self._searched)
        return np.where(np.isin(items, self._members), 0.0, gains)

    def shortlist(self, items: np.ndarray) -> Shortlist:
        return _SumShortlist(items, self)

    def _values(self) -> Tensor:
        return self._form.ranks.sum(self._form.loops.set_values(self._sets))

    def _gains(self, candidates: Tensor | None, factor: float) -> Tensor:
        listed = self._for_each_set(candidates)
        gains = self._form.ranks.sum(self._form.loops.set_gains(self._sets, listed))
        for part in slices_of(len(self), self._form.cells // max(1, listed.shape[1])):
            gains[part] *= self._taken(part)._is_new(listed[part])
        return gains.mul_(factor)

    def _losses(self) -> Tensor:
        return self._form.ranks.sum(self._form.loops.member_steps(self._sets, as_last=True))

    def _prefixes(self) -> Tensor:
        steps = self._form.loops.member_steps(self._sets, as_last=False)
        return self._form.ranks.sum(steps).cumsum_(1)

    def _change(self, sets: Sets, added: Sets | None) -> None:
        super()._change(sets, added)
        if self._levels is None or added is None or isinstance(added, Tensor):
            self._levels = None
        else:
            add_members(*self._form._on_host(added[0]), 1.0, self._levels)

    @property
    def _searched(self) -> np.ndarray:
        if self._levels is None:
            self._levels = np.zeros(self._form.width)
            add_members(*self._form._on_host(self._members), 1.0, self._levels)
        return self._levels


class _SumShortlist(Shortlist):
    """Item `items[j]` is the row `rows[j]` of `matrix`. It raises the state's levels in place."""

    def __init__(self, items: np.ndarray, state: _SumState) -> None:
        super().__init__(items, state)
        self.form, self.levels = state._form, state._searched
        self.matrix, self.rows = self.form._on_host(items)

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.form.evaluations += len(places)
        gains = tangent_gains(self.matrix, self.rows[places], self.form.curves, self.levels, None)
        return np.where(np.isin(self.items[places], self._state._members), 0.0, gains)

    def add(self, place: int) -> None:
        add_row(self.matrix, self.rows[place], 1.0, self.levels)
        self._state._hold([np.append(self._state._members, self.items[place])])

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        curves, levels = self.form.curves, self.levels
        picks, evaluations = pick_rows(self.matrix, self.rows, curves, levels, bounds, rival, most)
        self.form.evaluations += evaluations
        self._state._hold([np.append(self._state._members, self.items[picks.places])])
        return picks
