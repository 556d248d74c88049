"""The form of a benefit matrix's mean value, if each pick fails by the chance q.

A target's j-th best pick serves it with the chance (1 - q) q^(j - 1). So the target expects the sum
over j of (1 - q)^2 q^(j - 1) times its j best benefits together. An item raises those j best by its
gain over the j-th, which the matrix's own form can compute.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpupro.core import costs
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix, Levels
from gpupro.objectives.forms.form import CombinedForm, Work
from gpupro.objectives.forms.state import Sets, Shortlist, State
from gpupro.ops.cpu.loops import insert_row, ranked_gains
from gpupro.ops.rows import HostRows

_NO_CHANCE = 1e-18  # a term this small cannot change a sum in float64


def chances_that_all_fail(failure: float, least: float, most: int) -> np.ndarray:
    """For 0, 1, 2... picks, while the chance is at least `least`. It lists up to `most`."""
    chances = [1.0]
    while len(chances) < most and chances[-1] * failure >= least:
        chances.append(chances[-1] * failure)
    return np.array(chances)


class BestBenefits:
    """Each target's best benefits from a growing set, as deep as `all_fail` lists chances."""

    def __init__(self, width: int, failure: float, all_fail: np.ndarray) -> None:
        self.serves = (1 - failure) * all_fail
        self.size, self.best = 0, np.zeros((width, 1))
        # The ranks that differ are those of the members, and the first empty one. These weigh an
        # item's gain at each, and the last stands for all later ranks.
        self.weights = self.serves[:1]

    def add(self, rows: HostRows, row: int) -> None:
        self.size += 1
        if self.size < len(self.serves):
            self.weights = -np.diff(self.serves[: self.size + 1], append=0)
        if len(self.weights) > (room := self.best.shape[1]):
            self.best = np.pad(self.best, ((0, 0), (0, min(room, len(self.serves) - room))))
        insert_row(rows, row, self.best)

    def gains(self, rows: HostRows, places: np.ndarray) -> np.ndarray:
        return ranked_gains(rows, places, self.best, self.weights)


class ExpectedForm(CombinedForm):
    def __init__(self, source: BenefitMatrix, failure: float) -> None:
        self.source, self.failure = source, failure
        self.all_fail = chances_that_all_fail(failure, _NO_CHANCE, source.n + 1)
        super().__init__([source])
        self.unit = source.unit
        self.has_exact_bounds, self.lookahead = source.has_exact_bounds, source.lookahead

    def batch(self, sets: Sets) -> State:
        return _ExpectedState(self, sets)

    @cached_property
    def singles(self) -> np.ndarray:
        return self._weighed(self._empty(), self.source.singles[None])

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.source.prefetch(items, likely)

    def offset_expected(self, size: int) -> float:
        """What a set of `size` expects of the source's offset, which any survivor earns."""
        all_fail = self.all_fail[size] if size < len(self.all_fail) else 0.0
        return self.source.offset / self.source.unit * (1 - all_fail)

    def offset_gain(self, size: int) -> float:
        return self.offset_expected(size + 1) - self.offset_expected(size)

    @cached_property
    def work(self) -> Work:
        work = self.source.work
        return work._replace(per_gain=costs.EXPECTED_RANKS * work.per_gain)

    def bound_margin(self, k: int) -> float:
        """The exact search rounds each rank's weighted benefits to whole units."""
        depth = min(k, len(self.all_fail))
        return self.source.bound_margin(k) + self.source.width * depth**2

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        if len(members) == 0:
            return 0.0
        return self.source.uncertainty(members, self.source.state(members).total())

    def _empty(self) -> BestBenefits:
        return BestBenefits(self.source.width, self.failure, self.all_fail)

    def _weighed(self, state: BestBenefits, by_rank: np.ndarray) -> np.ndarray:
        """In the order of `ranked_gains`, so that both give the same last bit."""
        self.evaluations += by_rank.shape[1]
        gains = np.zeros(by_rank.shape[1])
        for weight, at_rank in zip(state.weights, by_rank, strict=True):
            gains += weight * at_rank
        return gains + self.offset_gain(state.size)


class _ExpectedState(State):
    """Its sums over the ranks go in one order, so that every device gives the same last bit."""

    _form: ExpectedForm
    _best: BestBenefits | None = None  # of a single set, once a search has asked about it

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        return self._form._weighed(self._searched, self._ranks().gains_of(items))

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        return self._form._weighed(self._searched, self._ranks().bounds_of(items))

    def shortlist(self, items: np.ndarray) -> Shortlist:
        return _ExpectedShortlist(items, self)

    def _values(self) -> Tensor:
        return self._prefixes()[:, -1] if self._sets.shape[1] else self._sizes.double()

    def _prefixes(self) -> Tensor:
        form, depth = self._form, self._depth(self._sets.shape[1])

        def values(state: _ExpectedState, _: Tensor | None) -> Tensor:
            above = form.source.reader.set_gains(state._sets, None, depth)
            # A member raises a rank's levels by what it has above them and not above the last's.
            sums = above.diff(dim=2, prepend=torch.zeros_like(above[..., :1])).cumsum(1)
            served = torch.zeros_like(sums[..., 0])
            for rank, chance in enumerate(self._serves(depth)):
                served += sums[..., rank] * chance
            return served + self._offsets(form.offset_expected, state._prefix_sizes)

        return self._in_parts(values, self._sets, copies=depth)

    def _gains(self, candidates: Tensor | None, factor: float) -> Tensor:
        reader, depth = self._form.source.reader, self._depth(self._sets.shape[1] + 1)

        def gains(state: _ExpectedState, candidates: Tensor | None) -> Tensor:
            if candidates is None:
                by_rank = reader.all_gains(state._sets, depth, 1.0)
            else:
                by_rank = reader.set_gains(state._sets, candidates, depth)
            is_new = state._is_new(state._for_each_set(candidates))
            return state._weighed(by_rank, state._sizes) * is_new * factor

        return self._in_parts(gains, candidates, copies=depth)

    def _losses(self) -> Tensor:
        """A member leaves each sum of best benefits by what it has above the next rank."""
        reader, depth = self._form.source.reader, self._depth(self._sets.shape[1])

        def losses(state: _ExpectedState, _: Tensor | None) -> Tensor:
            by_rank = reader.set_gains(state._sets, state._sets, depth + 1)[..., 1:]
            return state._weighed(by_rank, (state._sizes - 1).clamp_(min=0)) * (state._sets >= 0)

        return self._in_parts(losses, self._sets, copies=depth)

    def _change(self, sets: Sets, added: Sets | None) -> None:
        super()._change(sets, added)
        if self._best is None or added is None or isinstance(added, Tensor):
            self._best = None
        else:
            self._insert(added[0])

    def _weighed(self, by_rank: Tensor, sizes: Tensor) -> Tensor:
        """What items add to sets of `sizes`, from their gains over each rank."""
        gains, serves = torch.zeros_like(by_rank[..., 0]), self._serves(by_rank.shape[2])
        for rank, (chance, next_chance) in enumerate(zip(serves, [*serves[1:], 0.0], strict=True)):
            # As in `BestBenefits.weights`, a set's first empty rank stands for all later ones.
            weights = gains.new_full((len(sizes),), chance - next_chance)
            weights.masked_fill_(sizes == rank, chance).masked_fill_(sizes < rank, 0)
            gains += by_rank[..., rank] * weights[:, None]
        return gains + self._offsets(self._form.offset_gain, sizes[:, None])

    def _offsets(self, of_size: Callable[[int], float], sizes: Tensor) -> Tensor | float:
        if not self._form.source.offset:
            return 0.0
        most = min(self._sets.shape[1], len(self._form.all_fail))
        by_size = [sizes.new_full((), of_size(k), dtype=torch.float64) for k in range(most + 1)]
        return torch.stack(by_size)[sizes.clamp(max=most)]

    def _serves(self, depth: int) -> list[float]:
        """The chance that a target is served at each rank."""
        return ((1 - self._form.failure) * self._form.all_fail[:depth]).tolist()

    def _depth(self, size: int) -> int:
        return max(1, min(size, len(self._form.all_fail)))

    @property
    def _searched(self) -> BestBenefits:
        if self._best is None:
            self._best = self._form._empty()
            self._insert(self._members)
        return self._best

    def _insert(self, items: np.ndarray) -> None:
        source = self._form.source
        for part in source.parts(items):
            rows = source.rows(items[part])
            for row in range(len(items[part])):
                self._searched.add(rows, row)

    def _ranks(self) -> Levels:
        best = self._searched
        return self._form.source.over(np.ascontiguousarray(best.best[:, : len(best.weights)].T))


class _ExpectedShortlist(Shortlist):
    _state: _ExpectedState

    def __init__(self, items: np.ndarray, state: _ExpectedState) -> None:
        super().__init__(items, state)
        self.form, self.best = state._form, state._searched
        self.rows = self.form.source.rows(items)

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.form.evaluations += len(places)
        return self.best.gains(self.rows, places) + self.form.offset_gain(self.best.size)

    def add(self, place: int) -> None:
        self.best.add(self.rows, place)
        self._state._hold([np.append(self._state._members, self.items[place])])
