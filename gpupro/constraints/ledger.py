"""Growing a selection one item at a time, so that it can always be completed within the rules."""

from typing import NamedTuple

import numpy as np

from gpupro.constraints.rules import Rows, Rules
from gpupro.core.compiling import Whole, compiled, compiled_in_place, copy_into, inlined, span
from gpupro.ops.rows import offsets_of

_NOWHERE = -1


class _Reserve(NamedTuple):
    """A place is a position in `items`. Items are of one kind if they count in the same rows.

    The rules need all items of a kind alike. So a search for one that may leave looks at each kind
    once, however large the reserve is.
    """

    items: np.ndarray  # the dearest first, which is the order in which they leave
    is_held: np.ndarray  # [places]: False once the item has left
    place_of: np.ndarray  # [all items]
    by_kind: np.ndarray  # the places, kind after kind, in rising order within each
    starts: np.ndarray  # [kinds]: no place of the kind is held before this position in `by_kind`
    stops: np.ndarray  # [kinds]: where the kind ends in `by_kind`
    counts: np.ndarray  # [rows]: how many of the items held count in each
    largest: np.ndarray  # [rows]: none of them has a larger amount


class Ledger:
    """The picks so far, and a reserve of items with which they would meet every rule.

    An item is admitted if the rules still hold once it has joined, and has replaced the items of
    the reserve that it makes needless. So an item of the reserve is always admitted.
    """

    def __init__(self, rules: Rules, picks: np.ndarray, reserve: np.ndarray) -> None:
        self.rules = rules
        self.picks: list[int] = picks.tolist()
        self._used = rules.used_by(np.concatenate([picks, reserve]))
        self._reserve = _reserve_of(rules, reserve)
        # How many of its items are needless already. The first pick makes them leave.
        self._needless = _count_needless(rules.by_item, self._used, self._reserve.items)

    @property
    def reserve(self) -> np.ndarray:
        return self._reserve.items[self._reserve.is_held]

    def may_admit(self) -> np.ndarray:
        """[items]: a quick test, which is False for most of those that are not admitted."""
        return _may_admit_each(self.rules.by_item, self._used, self._reserve, self._needless)

    def admits(self, items: np.ndarray) -> np.ndarray:
        return self._admit(items, is_final=False)

    def add(self, item: int) -> bool:
        """Pick `item` if it is admitted."""
        if not self._admit(np.array([item], dtype=np.int64), is_final=True)[0]:
            return False
        self.picks.append(int(item))
        self._needless = 0
        return True

    def _admit(self, items: np.ndarray, is_final: bool) -> np.ndarray:
        rows = self.rules.by_item
        return _admit(rows, self._used, self._reserve, self._needless, items, is_final)


@compiled
def _admit(
    rows: Rows,
    used: np.ndarray,
    reserve: _Reserve,
    needless: int,
    items: np.ndarray,
    is_final: bool,
) -> np.ndarray:
    """Whether each item is admitted. If `is_final`, `used` and `reserve` record those that are."""
    is_admitted = np.empty(len(items), np.bool_)
    released = np.empty(len(reserve.items), np.int64)
    cursors = np.empty(len(reserve.starts), np.int64)
    for number in range(len(items)):
        item = items[number]
        # Most items fit as things are, or would not fit even if the most possible left.
        is_admitted[number] = _may_admit(rows, used, reserve, needless, item)
        has_room = _fits(rows, used, reserve, item, np.int64(0))
        if not is_admitted[number] or (has_room and not is_final):
            continue
        _change_used(rows, used, item, 1.0)
        count = _release_needless(rows, used, reserve, item, released, cursors)
        for entry in span(rows.offsets, item):
            is_admitted[number] &= used[rows.indices[entry]] <= rows.upper[rows.indices[entry]]
        if is_final and is_admitted[number]:
            _forget(rows, reserve, released[:count])
            continue
        _change_used(rows, used, item, -1.0)
        for place in released[:count]:
            reserve.is_held[place] = True
            _change_used(rows, used, reserve.items[place], 1.0)
    return is_admitted


@compiled
def _may_admit_each(rows: Rows, used: np.ndarray, reserve: _Reserve, needless: int) -> np.ndarray:
    may_admit = np.empty(len(reserve.place_of), np.bool_)
    for item in range(len(may_admit)):
        may_admit[item] = _may_admit(rows, used, reserve, needless, item)
    return may_admit


@inlined
def _may_admit(rows: Rows, used: np.ndarray, reserve: _Reserve, needless: int, item: int) -> bool:
    """Whether `item` would fit if as many items left the reserve as possibly can."""
    leaving = needless
    for entry in span(rows.offsets, item):
        row = rows.indices[entry]
        # In a row that is just at its lower limit, the item can replace one of the reserve.
        if reserve.counts[row] > 0 and 0 < rows.lower[row] == used[row]:
            leaving += 1
    return _fits(rows, used, reserve, item, leaving)


@inlined
def _fits(rows: Rows, used: np.ndarray, reserve: _Reserve, item: int, leaving: Whole) -> bool:
    """Whether there is room for `item` once so many of the reserve's largest amounts leave."""
    for entry in span(rows.offsets, item):
        row = rows.indices[entry]
        freed = min(leaving, reserve.counts[row]) * reserve.largest[row]
        if used[row] + rows.amounts[entry] - freed > rows.upper[row]:
            return False
    return True


def _reserve_of(rules: Rules, items: np.ndarray) -> _Reserve:
    items = items[np.argsort(-rules.shares[items], kind="stable")].astype(np.int64)
    place_of = np.full(rules.n, _NOWHERE, dtype=np.int64)
    place_of[items] = np.arange(len(items))

    rows = rules.by_item
    counts = np.zeros(len(rows.lower), dtype=np.int64)
    largest = np.zeros(len(rows.lower))
    _survey(rows, items, counts, largest)

    numbers: dict[bytes, int] = {}
    kinds = np.empty(len(items), dtype=np.int64)
    spans = zip(rows.offsets[items].tolist(), rows.offsets[items + 1].tolist(), strict=True)
    for place, (start, stop) in enumerate(spans):
        kinds[place] = numbers.setdefault(rows.indices[start:stop].tobytes(), len(numbers))
    offsets = offsets_of(np.bincount(kinds))
    return _Reserve(
        items=items,
        is_held=np.ones(len(items), dtype=bool),
        place_of=place_of,
        by_kind=np.argsort(kinds, kind="stable"),
        starts=offsets[:-1].copy(),
        stops=offsets[1:],
        counts=counts,
        largest=largest,
    )


@compiled_in_place
def _release_needless(
    rows: Rows,
    used: np.ndarray,
    reserve: _Reserve,
    item: int,
    released: np.ndarray,
    cursors: np.ndarray,
) -> int:
    """After `item` has joined. Lists the places that leave in `released`, and counts them.

    First the item itself leaves the reserve, then those that make room for it, then any.
    """
    count = 0
    own_place = reserve.place_of[item]
    if own_place != _NOWHERE and reserve.is_held[own_place] and _is_needless(rows, used, item):
        _change_used(rows, used, item, -1.0)
        reserve.is_held[own_place] = False
        released[0] = own_place
        count = 1
    for must_make_room in (True, False):
        copy_into(cursors, reserve.starts)
        last = _NOWHERE
        while True:
            first = len(reserve.items)  # the first place after `last` whose item may leave
            for kind in range(len(cursors)):
                place = _next_held(reserve, cursors, kind, last)
                if place >= first or not _is_needless(rows, used, reserve.items[place]):
                    continue
                if not must_make_room or _makes_room(rows, used, reserve.items[place], item):
                    first = place
            if first == len(reserve.items):
                break
            _change_used(rows, used, reserve.items[first], -1.0)
            reserve.is_held[first] = False
            released[count] = first
            count += 1
            last = first
    return count


@compiled_in_place
def _next_held(reserve: _Reserve, cursors: np.ndarray, kind: int, last: Whole) -> int:
    """Move a kind's cursor to its first held place after `last`. Without one, to past the end."""
    while cursors[kind] < reserve.stops[kind]:
        place = reserve.by_kind[cursors[kind]]
        if place > last and reserve.is_held[place]:
            return place
        cursors[kind] += 1
    return len(reserve.items)


@compiled_in_place
def _forget(rows: Rows, reserve: _Reserve, places: np.ndarray) -> None:
    """The items at `places` have left for good."""
    for place in places:
        for entry in span(rows.offsets, reserve.items[place]):
            reserve.counts[rows.indices[entry]] -= 1
    for kind in range(len(reserve.starts)):
        _next_held(reserve, reserve.starts, kind, np.int64(_NOWHERE))


@compiled_in_place
def _survey(rows: Rows, items: np.ndarray, counts: np.ndarray, largest: np.ndarray) -> None:
    for item in items:
        for entry in span(rows.offsets, item):
            row = rows.indices[entry]
            counts[row] += 1
            largest[row] = max(largest[row], rows.amounts[entry])


@compiled_in_place
def _count_needless(rows: Rows, used: np.ndarray, items: np.ndarray) -> int:
    count = 0
    for item in items:
        count += _is_needless(rows, used, item)
    return count


@compiled_in_place
def _change_used(rows: Rows, used: np.ndarray, item: int, sign: float) -> None:
    for entry in span(rows.offsets, item):
        used[rows.indices[entry]] += sign * rows.amounts[entry]


@compiled_in_place
def _is_needless(rows: Rows, used: np.ndarray, item: int) -> bool:
    """Whether the lower limits would hold without `item`."""
    for entry in span(rows.offsets, item):
        if used[rows.indices[entry]] - rows.amounts[entry] < rows.lower[rows.indices[entry]]:
            return False
    return True


@compiled_in_place
def _makes_room(rows: Rows, used: np.ndarray, leaving: int, item: int) -> bool:
    """Whether `leaving` counts in every row of `item` that is over its limit."""
    for entry in span(rows.offsets, item):
        row = rows.indices[entry]
        is_helped = used[row] <= rows.upper[row]
        for listed in span(rows.offsets, leaving):
            is_helped |= rows.indices[listed] == row
        if not is_helped:
            return False
    return True
