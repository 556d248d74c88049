"""Growing a selection one item at a time, so that it can always be completed within the rules."""

import numpy as np

from gpupro.constraints.rules import Rows, Rules
from gpupro.runtime.compiling import Whole, compiled, compiled_in_place, span


class Ledger:
    """The picks so far, and a reserve of items with which they would meet every rule.

    An item is admitted if the rules still hold once it has joined, and has replaced the items of
    the reserve that it makes needless. So an item of the reserve is always admitted.
    """

    def __init__(self, rules: Rules, picks: np.ndarray, reserve: np.ndarray) -> None:
        self.rules, self.picks = rules, picks.tolist()
        self._used = rules.used_by(np.concatenate([picks, reserve]))
        self._reserve = reserve[np.argsort(-rules.shares[reserve], kind="stable")]  # -1 is nobody

    @property
    def reserve(self) -> np.ndarray:
        return self._reserve[self._reserve >= 0]

    def admits(self, items: np.ndarray) -> np.ndarray:
        return _admit(self.rules.by_item, self._used, self._reserve, items, np.bool_(False))

    def add(self, item: int) -> bool:
        """Pick `item` if it is admitted."""
        items = np.array([item], dtype=np.int64)
        is_admitted = _admit(self.rules.by_item, self._used, self._reserve, items, np.bool_(True))
        self.picks += [int(item)] if is_admitted[0] else []
        return bool(is_admitted[0])


@compiled
def _admit(
    rows: Rows, used: np.ndarray, reserve: np.ndarray, items: np.ndarray, is_final: np.bool_
) -> np.ndarray:
    """Whether each item is admitted. If `is_final`, `used` and `reserve` record those that are."""
    is_admitted, released = np.empty(len(items), np.bool_), np.empty(len(reserve), np.int64)
    before, (spare, largest) = reserve.copy(), _in_reserve(rows, used, reserve)
    for number in range(len(items)):
        item, count = items[number], 0
        # Most items fit as things are, or would not fit even if the most possible left.
        leaving = spare + _limits_served(rows, used, item)
        is_admitted[number] = _fits(rows, used, item, leaving, largest)
        has_room = _fits(rows, used, item, np.int64(0), largest)
        if not is_admitted[number] or (has_room and not is_final):
            continue
        _change(rows, used, item, 1.0)
        # First the item itself leaves the reserve, then those that make room for it, then any.
        for turn in range(3):
            for place in range(len(reserve)):
                other = reserve[place]
                if other < 0 or (turn == 0 and other != item):
                    continue
                if turn == 1 and not _is_over_only_in(rows, used, item, other):
                    continue
                if _is_spare(rows, used, other):
                    _change(rows, used, other, -1.0)
                    reserve[place], released[count], count = -1, place, count + 1
        is_admitted[number] = True
        for entry in span(rows.offsets, item):
            is_admitted[number] &= used[rows.indices[entry]] <= rows.upper[rows.indices[entry]]
        if not (is_final and is_admitted[number]):
            _change(rows, used, item, -1.0)
            for place in released[:count]:
                reserve[place] = before[place]
                _change(rows, used, reserve[place], 1.0)
    return is_admitted


@compiled
def _in_reserve(rows: Rows, used: np.ndarray, reserve: np.ndarray) -> tuple[int, np.ndarray]:
    """How many of its items are needless already, and its largest amount in each row."""
    spare, largest = 0, np.zeros(len(used))
    for item in reserve:
        if item >= 0:
            spare += _is_spare(rows, used, item)
            for entry in span(rows.offsets, item):
                row = rows.indices[entry]
                largest[row] = max(largest[row], rows.amounts[entry])
    return spare, largest


@compiled_in_place
def _limits_served(rows: Rows, used: np.ndarray, item: int) -> int:
    """The lower limits that are just met. For each, `item` makes at most one other needless."""
    count = 0
    for entry in span(rows.offsets, item):
        count += 0 < rows.lower[rows.indices[entry]] == used[rows.indices[entry]]
    return count


@compiled_in_place
def _fits(rows: Rows, used: np.ndarray, item: int, leaving: Whole, largest: np.ndarray) -> bool:
    """Whether there is room for `item` once so many leave, each with the amounts `largest`."""
    for entry in span(rows.offsets, item):
        row = rows.indices[entry]
        if used[row] + rows.amounts[entry] - leaving * largest[row] > rows.upper[row]:
            return False
    return True


@compiled_in_place
def _change(rows: Rows, used: np.ndarray, item: int, sign: float) -> None:
    for entry in span(rows.offsets, item):
        used[rows.indices[entry]] += sign * rows.amounts[entry]


@compiled_in_place
def _is_spare(rows: Rows, used: np.ndarray, item: int) -> bool:
    for entry in span(rows.offsets, item):
        if used[rows.indices[entry]] - rows.amounts[entry] < rows.lower[rows.indices[entry]]:
            return False
    return True


@compiled_in_place
def _is_over_only_in(rows: Rows, used: np.ndarray, item: int, other: int) -> bool:
    """Whether `other` counts in every row of `item` that is over its limit."""
    for entry in span(rows.offsets, item):
        row = rows.indices[entry]
        is_shared = used[row] <= rows.upper[row]
        for listed in span(rows.offsets, other):
            is_shared |= rows.indices[listed] == row
        if not is_shared:
            return False
    return True
