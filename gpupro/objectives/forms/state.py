"""A batch of sets on an objective's device: the one way in which anything asks about a set.

A search that grows one set scores a `Shortlist` of items again and again, and updates their gains
lazily (Minoux 1978). Where the rows are on the host and nothing limits the picks, compiled code
does that.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import to_device, to_host
from gpupro.core.errors import removal_count
from gpupro.core.threads import own_threads
from gpupro.objectives.forms.batches import checked_candidates, checked_items, padded
from gpupro.ops.cpu.picks import Picks, Rival
from gpupro.ops.sets import items_at, remove_greedily, slices_of

Sets = Tensor | Sequence[np.ndarray]  # of distinct items. In a tensor [sets, k], -1 pads

# Only a wait tells whether a GPU's sets need another column, so they get so many before it asks.
_SPARE_COLUMNS = 256


class Gains(Protocol):
    """What a lazy search asks of one set, or of thresholds. Answers are in units, on the host."""

    def gains_of(self, items: np.ndarray) -> np.ndarray: ...

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        """At least `gains_of`, and maybe much cheaper. No decision may rest on these alone."""


class _StateMaker(Protocol):
    """What a state needs of the `Form` that made it."""

    n: int
    device: torch.device
    unit: float
    offset: float

    @property
    def cells(self) -> int: ...

    def batch(self, sets: Sets) -> "State": ...


class State(ABC):
    """Many sets of one objective, which stay on its device. `Objective.state` makes one.

    Results are float64 tensors with a row for each set. `state[rows]` is a new state with those
    sets, in that order, and `len(state)` is their number.

    >>> import gpupro
    >>> state = gpupro.Coverage(["abc", "abd", "ef"]).state([[0], [2]])
    >>> state.add(state.gains().argmax(1))
    >>> state.items.tolist(), state.value.tolist(), state.losses().tolist()
    ([[0, 2], [2, 0]], [5.0, 5.0], [[3.0, 2.0], [2.0, 3.0]])
    """

    _owner: Any = None  # the user's objective, if the user asked for this state
    _is_padded = True  # False only where that is known on the host
    _has_shrunk = False
    _new_columns = 0  # since the last look at how many the sets need

    def __init__(self, form: _StateMaker, sets: Sets) -> None:
        self._form = form
        self._hold(sets)

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"State({len(self):,} sets on {self._device})"

    def __getitem__(self, rows: Any) -> Self:
        if not isinstance(rows, slice):
            rows = checked_items("rows", rows, len(self), self._form.device, least=0)
        taken = self._taken(rows)
        taken._owner, taken._is_padded = self._owner, self._is_padded
        taken._has_shrunk, taken._new_columns = self._has_shrunk, self._new_columns
        return taken

    def clone(self) -> Self:
        """A state with the same sets, which changes independently."""
        return self[:]

    @property
    def items(self) -> Tensor:
        """The sets as int64 [sets, k], in which -1 pads."""
        return self._sets.to(self._device, copy=True)

    @property
    def value(self) -> Tensor:
        """Each set's value: [sets]."""
        self._note(len(self))
        with self._working():
            return self._reported(self._values(), lambda: self._sizes > 0)

    def gains(self, candidates: Any = None) -> Tensor:
        """What each item would add to each set: [sets, n]. A member adds 0.

        Args:
            candidates: Only these items, as [c] for all sets or [sets, c]. The result is then
                [sets, c], with 0 where a candidate is -1.
        """
        form = self._form
        if candidates is not None:
            candidates = checked_candidates(candidates, len(self), form.n, form.device)
        with self._working():
            gains = self._gains(candidates, form.unit)
            if form.offset:
                is_first = (self._sizes == 0)[:, None]
                is_first = is_first if candidates is None else is_first & (candidates >= 0)
                gains = gains + is_first.double() * form.offset
        self._note(gains.numel())
        return gains.to(self._device)

    def losses(self) -> Tensor:
        """What the removal of each member alone would cost: [sets, k], with 0 for padding."""
        self._note(self._sets.numel())
        with self._working():
            losses = self._losses()
            return self._reported(losses, lambda: (self._sets >= 0) & (self._sizes == 1)[:, None])

    def prefix_values(self) -> Tensor:
        """The value of the first 1, 2, ... k places of each set: [sets, k]."""
        self._note(self._sets.numel())
        with self._working():
            return self._reported(self._prefixes(), lambda: self._prefix_sizes > 0)

    def greedy_attack(self, tau: int) -> tuple[Tensor, Tensor]:
        """The items that the greedy adversary would remove, [sets, tau], and the values left."""
        tau = removal_count(tau, self._sets.shape[1])
        self._note(tau * self._sets.numel())
        with self._working():
            places, left = self._removals(tau)
            removed = items_at(self._sets, places).to(self._device)
            return removed, self._reported(left, lambda: self._sizes > tau)

    def add(self, items: Any) -> None:
        """Add one item to each set, in its first free place. -1 or a member changes nothing.

        Args:
            items: An item for each set, as [sets].
        """
        items = self._one_for_each(items)
        with self._working():
            items = items.masked_fill((self._sets == items).any(1, keepdim=True), -1)
            sets = self._with_room(items)
            if sets.shape[1]:
                place = (sets < 0).int().argmax(1, keepdim=True)
                self._change(sets.scatter_reduce(1, place, items, "amax"), items)

    def remove(self, items: Any) -> None:
        """Remove one item from each set, and leave -1 in its place. Other items change nothing.

        Args:
            items: An item for each set, as [sets].
        """
        items, self._has_shrunk = self._one_for_each(items), True
        with self._working():
            self._change(self._sets.masked_fill(self._sets == items, -1), None)

    # What the searches ask of a state with one set. Answers are in units, on the host.

    def total(self) -> float:
        """The set's value."""
        return float(self.totals()[0])

    def totals(self) -> np.ndarray:
        """The value of each set, of which there may be many."""
        with self._working():
            return to_host(self._values())

    @abstractmethod
    def gains_of(self, items: np.ndarray) -> np.ndarray:
        """How much each of `items` would add."""

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        """At least `gains_of`, and maybe much cheaper. No decision may rest on these alone."""
        return self.gains_of(items)

    def gains_by_set(self, items: np.ndarray) -> np.ndarray:
        """`gains_of` for each set, of which there may be many: [sets, items]."""
        if len(items) == 0:  # a user's hook need not expect that
            return np.zeros((len(self), 0))
        if len(self) == 1:
            return self.gains_of(items)[None]
        with torch.no_grad(), self._working():
            return to_host(self._gains(to_device(items, self._form.device), factor=1.0))

    def shortlist(self, items: np.ndarray) -> "Shortlist":
        """The sorted `items`, ready to be scored again and again as the set grows."""
        return Shortlist(items, self)

    def join(self, items: np.ndarray) -> None:
        """Add `items`, none of which is a member."""
        self._change([np.append(self._members, items)], [items])

    # What each kind of objective computes, in its units and on its own device.

    @abstractmethod
    def _values(self) -> Tensor: ...

    def _gains(self, candidates: Tensor | None, factor: float) -> Tensor:
        """Times `factor`, which spares a second pass over a large result."""
        sets, candidates = self._sets, self._for_each_set(candidates)
        is_new = self._is_new(candidates)
        joining = candidates.masked_fill(~is_new, -1)
        after = self._values_of(
            joining.shape[1], lambda at, j: torch.cat([sets[at], joining[at, j][:, None]], 1)
        )
        return (after - self._values()[:, None]) * is_new * factor

    def _losses(self) -> Tensor:
        sets = self._sets
        left = self._values_of(sets.shape[1], lambda at, j: sets[at].scatter(1, j[:, None], -1))
        return (self._values()[:, None] - left) * (sets >= 0)

    def _prefixes(self) -> Tensor:
        sets = self._sets
        places = torch.arange(sets.shape[1], device=sets.device)
        return self._values_of(len(places), lambda at, j: sets[at].where(places <= j[:, None], -1))

    def _removals(self, tau: int) -> tuple[Tensor, Tensor]:
        """The places that the greedy adversary empties, and the values that are left."""
        state_of = self._form.batch
        with torch.no_grad():
            places, rest = remove_greedily(self._sets, tau, lambda rest: state_of(rest)._losses())
        return places, state_of(rest)._values()

    def _change(self, sets: Sets, added: Sets | None) -> None:
        """The sets have become `sets`. If they have only grown, it is by the sets `added`."""
        self._is_padded = True
        self._hold(sets)

    def _taken(self, rows: slice | Tensor) -> Any:
        return self._form.batch(self._sets[rows])

    def _working(self) -> Any:
        return own_threads()

    # The same for all.

    def _note(self, evaluations: int) -> None:
        if self._owner is not None:
            self._owner._note_evaluations(evaluations)

    def _hold(self, sets: Sets) -> None:
        """The other form of the sets is made when it is first needed."""
        for name in "_sets", "_host_sets":
            self.__dict__.pop(name, None)
        if isinstance(sets, Tensor):
            self._sets = sets.to(self._form.device)
        else:
            self._host_sets = sets
        self._count = len(sets)

    @cached_property
    def _sets(self) -> Tensor:
        return on_device(self._host_sets, self._form.device)

    @cached_property
    def _host_sets(self) -> Sequence[np.ndarray]:
        return [members[members >= 0] for members in to_host(self._sets)]

    @property
    def _members(self) -> np.ndarray:
        (members,) = self._host_sets
        return members

    @property
    def _sizes(self) -> Tensor:
        return (self._sets >= 0).sum(1)

    @property
    def _prefix_sizes(self) -> Tensor:
        return (self._sets >= 0).cumsum(1)

    @property
    def _device(self) -> torch.device:
        return self._form.device if self._owner is None else self._owner.device

    def _reported(self, units: Tensor, earns_offset: Callable[[], Tensor]) -> Tensor:
        values = units * self._form.unit
        if self._form.offset:
            values = values + earns_offset().double() * self._form.offset
        return values.to(self._device)

    def _one_for_each(self, items: Any) -> Tensor:
        form = self._form
        return checked_items("items", items, form.n, form.device, count=len(self))[:, None]

    def _with_room(self, items: Tensor) -> Tensor:
        """The sets, with a free place in each that gets one of `items`."""
        sets = self._sets
        if sets.is_cpu and not ((sets >= 0).all(1) & (items[:, 0] >= 0)).any():
            return sets
        if self._has_shrunk and self._new_columns >= _SPARE_COLUMNS and not sets.is_cpu:
            used = np.flatnonzero(to_host((sets >= 0).any(0)))
            sets, self._new_columns = sets[:, : used.max(initial=-1) + 1], 0
        self._new_columns += 1
        return torch.cat([sets, torch.full_like(items, -1)], 1)

    def _for_each_set(self, candidates: Tensor | None) -> Tensor:
        if candidates is None:
            candidates = torch.arange(self._form.n, device=self._form.device)
        return candidates.expand(len(self), -1)

    def _is_new(self, candidates: Tensor) -> Tensor:
        """Which of `candidates` [sets, c] are neither members nor padding."""
        in_order = torch.nn.functional.pad(self._sets, (1, 0), value=-1).sort(1).values
        places = torch.searchsorted(in_order, candidates.contiguous(), right=True)
        return in_order.gather(1, places - 1) != candidates

    def _in_parts(
        self, score: Callable[[Any, Tensor | None], Tensor], candidates: Tensor | None, copies: int
    ) -> Tensor:
        """`score(state, candidates)`, for so few sets at a time that `copies` of it fit."""
        count = self._form.n if candidates is None else candidates.shape[-1]
        parts = slices_of(len(self), self._form.cells // max(1, copies * count))
        if len(parts) <= 1:
            return score(self, candidates)
        scores = self._sets.new_empty(len(self), count, dtype=torch.float64)
        for part in parts:
            own = candidates if candidates is None or candidates.ndim == 1 else candidates[part]
            scores[part] = score(self._taken(part), own)
        return scores

    def _values_of(self, count: int, variant: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        """Of `count` variants of each set: `variant(at, j)` has the j-th ones of the sets `at`."""
        form = self._form
        parts = [self._sets.new_empty(0, dtype=torch.float64)]
        for part in slices_of(len(self) * count, form.cells // (self._sets.shape[1] + 1)):
            numbers = torch.arange(part.start, part.stop, device=form.device)
            parts.append(form.batch(variant(numbers // count, numbers % count))._values())
        return torch.cat(parts).view(len(self), count)


class HostState(State):
    """For an objective that scores one set at a time on the host."""

    @abstractmethod
    def totals(self) -> np.ndarray: ...

    def _values(self) -> Tensor:
        return torch.from_numpy(self.totals())

    def _gains(self, candidates: Tensor | None, factor: float) -> Tensor:
        listed = self._for_each_set(candidates).numpy()
        gains = np.zeros(listed.shape)
        for members, items, own in zip(self._host_sets, listed, gains, strict=True):
            own[items >= 0] = self._form.batch([members]).gains_of(items[items >= 0])
        return torch.from_numpy(gains * factor)


def on_device(sets: Sets, device: torch.device) -> Tensor:
    if isinstance(sets, Tensor):
        return sets.to(device)
    if (table := padded(sets)).size == 0:  # even an empty copy would wait for a GPU
        return torch.empty(table.shape, dtype=torch.int64, device=device)
    return to_device(table, device)


class Shortlist:
    """A set that grows by some of `items`. A place is a position in `items`."""

    def __init__(self, items: np.ndarray, state: State) -> None:
        """It may change `state`."""
        self.items, self._state = items, state

    @property
    def state(self) -> State:
        """Of the set as it is now."""
        return self._state

    def gains(self) -> np.ndarray:
        return self.gains_at(np.arange(len(self.items)))

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        return self.state.gains_of(self.items[places])

    def add(self, place: int) -> None:
        self._state.join(self.items[place : place + 1])

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        """Add up to `most` items, the highest gain first, while that gain beats `rival`.

        `bounds` are upper bounds on the items' gains, and are kept up to date: a pick's becomes
        -inf.
        """
        # One call for the whole shortlist costs less than several for its leaders.
        return pick_lazily(self, bounds, rival, most, refreshed_share=0.0)


class Candidates(Protocol):
    """The part of a `Shortlist` that picking needs."""

    items: np.ndarray

    def gains_at(self, places: np.ndarray) -> np.ndarray: ...

    def add(self, place: int) -> None: ...


class _Admission(Protocol):
    """Decides which items may be picked."""

    def admits(self, items: np.ndarray) -> np.ndarray: ...

    def add(self, item: int) -> bool:
        """Record `item` as picked, if it is admitted."""


def pick_lazily(
    candidates: Candidates,
    bounds: np.ndarray,
    rival: Rival,
    most: float,
    refreshed_share: float,
    item_costs: np.ndarray | None = None,
    limits: _Admission | None = None,
) -> Picks:
    """Add up to `most` candidates, the highest score first, while that score beats `rival`.

    A score is a gain, divided by its cost if there are `item_costs`. `bounds` are upper
    bounds on the gains, and are kept up to date: a pick's becomes -inf.

    Where the highest score is stale, all stale ones down to `refreshed_share` of it are computed in
    one call. Until the next pick, each further call reaches further down.
    """
    scores = bounds.copy() if item_costs is None else bounds / item_costs
    is_stale = np.ones(len(bounds), dtype=bool)
    share = refreshed_share
    places: list[int] = []
    gains: list[float] = []
    while len(places) < most:
        best = int(scores.argmax())
        score = scores[best]
        if score < rival.gain or (score == rival.gain and best >= rival.place):
            break
        if is_stale[best]:
            lowest = score if score == np.inf else min(score, score * share)
            (stale,) = (is_stale & (scores >= lowest)).nonzero()
            fresh = np.minimum(bounds[stale], candidates.gains_at(stale))
            bounds[stale] = fresh
            scores[stale] = fresh if item_costs is None else fresh / item_costs[stale]
            is_stale[stale] = False
            share *= share
        elif limits is None or limits.add(candidates.items[best]):
            candidates.add(best)
            places.append(best)
            gains.append(bounds[best])
            scores[best] = bounds[best] = -np.inf
            is_stale.fill(True)
            share = refreshed_share
        else:  # some limit has been reached, so others are out too
            scores[~limits.admits(candidates.items)] = -np.inf
    return Picks(np.array(places, dtype=np.int64), np.array(gains))
