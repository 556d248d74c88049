"""Growing a selection one item at a time, so that it can always be completed within the rules."""

import numpy as np

from gpupro.constraints.reserve import (
    Reserve,
    change_used,
    count_needless,
    forget,
    release_needless,
    reserve_of,
)
from gpupro.constraints.rules import Rows, Rules
from gpupro.runtime.compiling import Whole, compiled, inlined, span


class Ledger:
    """The picks so far, and a reserve of items with which they would meet every rule.

    An item is admitted if the rules still hold once it has joined, and has replaced the items of
    the reserve that it makes needless. So an item of the reserve is always admitted.
    """

    def __init__(self, rules: Rules, picks: np.ndarray, reserve: np.ndarray) -> None:
        self.rules = rules
        self.picks: list[int] = picks.tolist()
        self._used = rules.used_by(np.concatenate([picks, reserve]))
        self._reserve = reserve_of(rules, reserve)
        # How many of its items are needless already. The first pick makes them leave.
        self._needless = count_needless(rules.by_item, self._used, self._reserve.items)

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
    reserve: Reserve,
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
        change_used(rows, used, item, 1.0)
        count = release_needless(rows, used, reserve, item, released, cursors)
        for entry in span(rows.offsets, item):
            is_admitted[number] &= used[rows.indices[entry]] <= rows.upper[rows.indices[entry]]
        if is_final and is_admitted[number]:
            forget(rows, reserve, released[:count])
            continue
        change_used(rows, used, item, -1.0)
        for place in released[:count]:
            reserve.is_held[place] = True
            change_used(rows, used, reserve.items[place], 1.0)
    return is_admitted


@compiled
def _may_admit_each(rows: Rows, used: np.ndarray, reserve: Reserve, needless: int) -> np.ndarray:
    may_admit = np.empty(len(reserve.place_of), np.bool_)
    for item in range(len(may_admit)):
        may_admit[item] = _may_admit(rows, used, reserve, needless, item)
    return may_admit


@inlined
def _may_admit(rows: Rows, used: np.ndarray, reserve: Reserve, needless: int, item: int) -> bool:
    """Whether `item` would fit if as many items left the reserve as possibly can."""
    leaving = needless
    for entry in span(rows.offsets, item):
        row = rows.indices[entry]
        # In a row that is just at its lower limit, the item can replace one of the reserve.
        if reserve.counts[row] > 0 and 0 < rows.lower[row] == used[row]:
            leaving += 1
    return _fits(rows, used, reserve, item, leaving)


@inlined
def _fits(rows: Rows, used: np.ndarray, reserve: Reserve, item: int, leaving: Whole) -> bool:
    """Whether there is room for `item` once so many of the reserve's largest amounts leave."""
    for entry in span(rows.offsets, item):
        row = rows.indices[entry]
        freed = min(leaving, reserve.counts[row]) * reserve.largest[row]
        if used[row] + rows.amounts[entry] - freed > rows.upper[row]:
            return False
    return True
