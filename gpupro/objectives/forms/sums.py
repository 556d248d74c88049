"""The form of an objective that is a sum of concave functions of sums.

    f(S) = sum over targets t of weights[t] g(level[t]), where level = the sum of S's rows

Arrays here are on the host, and span all the targets.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse
from torch import Tensor

from gpupro.core import costs
from gpupro.core.devices import to_device, to_host
from gpupro.core.ranks import Ranks
from gpupro.core.threads import own_threads
from gpupro.matrix.amounts import AmountMatrix
from gpupro.objectives.forms.form import NEGLIGIBLE, Form, Work
from gpupro.objectives.forms.state import Gains, Sets, Shortlist, State, on_device
from gpupro.ops.concave import Curves
from gpupro.ops.cpu.concave import add_row, host_gains, rises, rows_of, worth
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


class ConcaveSums(Form):
    """Each rank's device holds some of the targets."""

    def __init__(
        self, storage: AmountMatrix, facts: SumFacts, ranks: Ranks, singles: np.ndarray | None
    ) -> None:
        self.storage, self.facts, self.ranks = storage, facts, ranks
        self.n, self.curves, self.lengths = storage.n, facts.curves, facts.lengths
        self.width, self.unit = len(facts.curves.weights), facts.unit
        self.batch_size, self.device = ranks.agree(storage.sizes.batch), storage.device
        self._whole = None if self.ranks.is_shared else storage.whole_on_host()
        self.shortlists_cost_nothing = self._whole is not None
        if singles is not None:
            self.singles = singles

    def batch(self, sets: Sets) -> State:
        return _SumState(self, sets)

    def over(self, tangents: Tangents) -> Gains:
        """The items' gains over `tangents`."""
        return _TangentGains(self, tangents)

    @property
    def sums(self) -> "ConcaveSums":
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
        rows = self.storage.take(items)
        if not self.ranks.is_shared:
            return rows
        return scipy.sparse.hstack(self.ranks.gather(rows), format="csr")

    def local(self, items: np.ndarray) -> LocalRows:
        return LocalRows.of(self.rows(items), self.curves)

    def _own_part(self, array: np.ndarray) -> Tensor:
        return to_device(array[self.ranks.share(self.width)], self.storage.device)


class _SumState(State):
    _form: ConcaveSums
    _levels: np.ndarray | None = None  # of a single set, once a search has asked about it

    def total(self) -> float:
        return worth(self._form.curves, self._searched)

    @own_threads()
    def gains_of(self, items: np.ndarray) -> np.ndarray:
        form = self._form
        form.evaluations += len(items)
        gains = form.storage.gains(form._own_part(self._searched)[None], items)[0]
        return np.where(np.isin(items, self._members), 0.0, to_host(form.ranks.sum(gains)))

    def shortlist(self, items: np.ndarray) -> Shortlist:
        if (whole := self._form._whole) is not None:
            return _HostShortlist(items, self, whole, items)
        return _HostShortlist(items, self, rows_of(self._form.rows(items)), np.arange(len(items)))

    def _values(self) -> Tensor:
        return self._form.ranks.sum(self._form.storage.set_values(self._sets))

    def _gains(self, candidates: Tensor | None, factor: float) -> Tensor:
        listed = self._for_each_set(candidates)
        gains = self._form.ranks.sum(self._form.storage.set_gains(self._sets, listed))
        for part in slices_of(len(self), self._form.cells // max(1, listed.shape[1])):
            gains[part] *= self._taken(part)._is_new(listed[part])
        return gains.mul_(factor)

    def _losses(self) -> Tensor:
        return self._form.ranks.sum(self._form.storage.member_losses(self._sets))

    def _prefixes(self) -> Tensor:
        return self._form.ranks.sum(self._form.storage.prefix_values(self._sets))

    def _change(self, sets: Sets, added: Sets | None) -> None:
        super()._change(sets, added)
        if self._levels is None or added is None or isinstance(added, Tensor):
            self._levels = None
        else:
            self._levels = self._levels + self._levels_of(added)

    @property
    def _searched(self) -> np.ndarray:
        if self._levels is None:
            self._levels = self._levels_of(self._sets)
        return self._levels

    @own_threads()
    def _levels_of(self, one_set: Sets) -> np.ndarray:
        form = self._form
        own = to_host(form.storage.levels_of(on_device(one_set, form.device)))[0]
        return np.concatenate(form.ranks.gather(own))


class _TangentGains(NamedTuple):
    form: ConcaveSums
    tangents: Tangents

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        form = self.form
        form.evaluations += len(items)
        with own_threads():
            levels, slopes = map(form._own_part, self.tangents)
            return to_host(form.ranks.sum(form.storage.tangent_gains(levels, slopes, items)))

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        return self.gains_of(items)


class _HostShortlist(Shortlist):
    """Item `items[j]` is the row `rows[j]` of `matrix`."""

    def __init__(
        self, items: np.ndarray, state: _SumState, matrix: HostRows, rows: np.ndarray
    ) -> None:
        super().__init__(items, state)
        self.form, self.matrix, self.rows = state._form, matrix, rows
        self.levels, self.members = state._searched.copy(), state._members.tolist()

    @property
    def state(self) -> State:
        state = _SumState(self.form, [np.array(self.members, dtype=np.int64)])
        state._levels = self.levels.copy()
        return state

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.form.evaluations += len(places)
        gains = host_gains(self.matrix, self.rows[places], self.form.curves, self.levels)
        gains[np.isin(self.items[places], self.members)] = 0
        return gains

    def add(self, place: int) -> None:
        add_row(self.matrix, self.rows[place], 1.0, self.levels)
        self.members.append(self.items[place])

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        picks, evaluations = pick_rows(
            self.matrix, self.rows, self.form.curves, self.levels, bounds, rival, most
        )
        self.form.evaluations += evaluations
        self.members += self.items[picks.places].tolist()
        return picks
