"""Prices on the rules' rows, which bound what an allowed selection of items can be worth.

A price is a Lagrange multiplier, and an item's charge is the sum of its amounts at those prices.
No allowed selection is worth more than the limits at those prices, plus each item's worth beyond
its charge. That holds for any prices: a positive one applies to the row's upper limit, and a
negative one to its lower limit.
"""

from typing import NamedTuple

import numpy as np

from gpupro.constraints.rules import Rows, Rules
from gpupro.core.compiling import (
    Whole,
    compiled,
    compiled_in_place,
    copy_into,
    interruptible,
    part_of_caller,
    span,
)

_SETTLED = 2e-3  # once no price moves by this share in a sweep, more sweeps gain little
_LIKELY_FALL = 1 / 8  # a price seldom falls by more than this share in a sweep
_FIRST_FACTOR = 1.02  # by which the prices first move together. Each move squares it
_MOST_MOVES = 7
_LEAST_DROP = 1e-4  # the share of the bound that such a move must gain
_ROUNDING = 1e-12  # the share of the limits' value that covers the rounding of all sums

# Where no selection fits, higher prices always give a lower bound, so they would overflow. They
# stop at this many times the highest worth, where the room for rounding is still small beside it.
_MOST_PRICE_PER_WORTH = 1e9

OUT, FREE, IN = -1, 0, 1


@compiled_in_place
def ratios_at_limit(
    ratios: np.ndarray, sizes: np.ndarray, count: Whole, room: float, guess: float
) -> tuple[float, float]:
    """Fill `room` from the first `count` items: the last ratio taken, and the first one left.

    They are equal if that item is taken only in part, or none is left. Both are likely to be above
    `guess`. The items are reordered.
    """
    start: Whole = 0
    stop: Whole = _move_likely_first(ratios, sizes, count, room, guess)
    first_out = -np.inf
    while True:  # each round drops the pivot from the items between `start` and `stop`
        pivot = ratios[(start + stop) // 2]
        if np.isnan(pivot):  # it equals nothing, so it would never be dropped
            return pivot, pivot
        ties_start, ties_stop, above, tied = _partition(ratios, sizes, start, stop, pivot)
        if above >= room and ties_start > start:
            stop = ties_start
            first_out = pivot
        elif above + tied < room and ties_stop < stop:
            start = ties_stop
            room = room - above - tied
        else:
            break
    for place in range(ties_stop, stop):
        first_out = max(first_out, ratios[place])
    if above + tied == room and first_out > -np.inf:
        return pivot, first_out
    return pivot, pivot


@compiled_in_place
def _partition(
    ratios: np.ndarray, sizes: np.ndarray, start: Whole, stop: Whole, pivot: float
) -> tuple[Whole, Whole, float, float]:
    """Put the ratios above `pivot` first, then its ties, and then the rest.

    Returns where the ties start and stop, the total size above the pivot, and that of the ties.
    """
    ties_start, ties_stop = start, stop
    above = tied = 0.0
    place = start
    while place < ties_stop:
        if ratios[place] == pivot:
            tied += sizes[place]
            place += 1
        elif ratios[place] > pivot:
            above += sizes[place]
            _exchange(ratios, sizes, place, ties_start)
            ties_start += 1
            place += 1
        else:
            ties_stop -= 1
            _exchange(ratios, sizes, place, ties_stop)
    return ties_start, ties_stop, above, tied


@compiled_in_place
def _move_likely_first(
    ratios: np.ndarray, sizes: np.ndarray, count: Whole, room: float, guess: float
) -> int:
    """Returns how many ratios are above `guess` if they overfill `room`, and otherwise `count`."""
    moved = 0
    filled = 0.0
    for place in range(count):
        if ratios[place] > guess:
            filled += sizes[place]
            _exchange(ratios, sizes, place, moved)
            moved += 1
    return moved if filled > room else int(count)


@compiled_in_place
def _exchange(ratios: np.ndarray, sizes: np.ndarray, one: Whole, other: Whole) -> None:
    ratios[one], ratios[other] = ratios[other], ratios[one]
    sizes[one], sizes[other] = sizes[other], sizes[one]


@compiled
def improve_prices(
    rows: Rows, worth: np.ndarray, prices: np.ndarray, sweeps: Whole, mattered: np.ndarray
) -> None:
    """Set each row's price in turn to the one that gives the lowest bound, a few times over.

    Items whose worth is -inf are left out. Those marked in `mattered` had a say in the prices: a
    lower worth for any other would have changed nothing.
    """
    most = _most_price(worth)
    for row in range(len(prices)):
        prices[row] = _limited(prices[row], most)
    for _ in range(sweeps):
        if _sweep(rows, worth, prices, np.int64(0), most, mattered):
            continue
        if not _move_together(rows, worth, prices, most, mattered):
            break


@part_of_caller
def _most_price(worth: np.ndarray) -> float:
    highest = 0.0
    for one in worth:
        if highest < abs(one) < np.inf:
            highest = abs(one)
    if highest == 0:  # prices can still show that no selection fits
        highest = 1.0
    return _MOST_PRICE_PER_WORTH * highest


@compiled_in_place
def _limited(price: float, most: float) -> float:
    if np.isnan(price):
        return 0.0
    return min(max(price, -most), most)


@compiled
def _sweep(
    rows: Rows,
    worth: np.ndarray,
    prices: np.ndarray,
    first_row: Whole,
    most: float,
    mattered: np.ndarray,
) -> bool:
    """Set the prices of the rows from `first_row` on. Returns whether any has moved much."""
    charges, _ = charges_in_loops(rows, prices, len(worth))
    ratios = np.empty(len(worth))  # for each item of a row, the price at which it breaks even
    sizes = np.empty(len(worth))
    has_moved = False
    for row in range(first_row, len(prices)):
        old = prices[row]
        count = 0
        wanted = 0.0  # how much of the row the items would use if its price were 0
        for entry in span(rows.offsets, row):
            item, amount = rows.indices[entry], rows.amounts[entry]
            if worth[item] > -np.inf:
                ratios[count] = (worth[item] - charges[item]) / amount + old
                sizes[count] = amount
                if ratios[count] > 0:
                    wanted += amount
                count += 1

        last_in = first_out = 0.0
        if count > 0 and not rows.lower[row] <= wanted <= rows.upper[row]:
            limit = min(max(wanted, rows.lower[row]), rows.upper[row])
            guess = old - _LIKELY_FALL * abs(old)
            last_in, first_out = ratios_at_limit(ratios, sizes, count, limit, guess)
        is_still_best = first_out < old < last_in
        new = old if is_still_best else _limited((last_in + first_out) / 2, most)

        for entry in span(rows.offsets, row):
            item, amount = rows.indices[entry], rows.amounts[entry]
            mattered[item] |= (worth[item] - charges[item]) / amount + old >= first_out
            charges[item] += (new - old) * amount
        prices[row] = new
        if abs(new - old) > _SETTLED * abs(new):
            has_moved = True
    return has_moved


@part_of_caller
def _move_together(
    rows: Rows, worth: np.ndarray, prices: np.ndarray, most: float, mattered: np.ndarray
) -> bool:
    """Scale the first price and let the others follow, for as long as that lowers the bound.

    Where many items are charged just what they are worth, no price can lower it alone. Returns
    whether the prices have moved.
    """
    is_only_row = rows.offsets[1] == rows.offsets[-1]
    if prices[0] == 0 or is_only_row:
        return False
    lowest = _bound_at(rows, worth, prices, mattered)
    factor = _FIRST_FACTOR
    moves = 0
    while moves < _MOST_MOVES:
        trial = prices.copy()
        trial[0] = _limited(trial[0] * factor, most)
        _sweep(rows, worth, trial, np.int64(1), most, mattered)
        bound = _bound_at(rows, worth, trial, mattered)
        if bound < lowest - _LEAST_DROP * abs(lowest):
            copy_into(prices, trial)
            lowest = bound
            factor *= factor
            moves += 1
        elif moves == 0 and factor > 1:  # a higher price did not help, so try a lower one
            factor = 1 / factor
        else:
            break
    return moves > 0


@compiled
def _bound_at(rows: Rows, worth: np.ndarray, prices: np.ndarray, mattered: np.ndarray) -> float:
    charges, bound = charges_in_loops(rows, prices, len(worth))
    for item in range(len(worth)):
        bound += max(worth[item] - charges[item], 0.0)
        mattered[item] |= worth[item] > charges[item]
    return bound


@compiled
def charges_in_loops(rows: Rows, prices: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """The charges of `count` items, and the value of the limits, with room for rounding."""
    charges = np.zeros(count)
    limits = magnitude = 0.0
    for row in range(len(prices)):
        limit = rows.upper[row] if prices[row] > 0 else rows.lower[row]
        limits += prices[row] * limit
        magnitude += abs(prices[row]) * (1 + abs(rows.upper[row]))
        if prices[row] != 0:
            for entry in span(rows.offsets, row):
                charges[rows.indices[entry]] += prices[row] * rows.amounts[entry]
    return charges, limits + _ROUNDING * magnitude


charges_at = interruptible(charges_in_loops)


class SmallRules(NamedTuple):
    """The rules on a few items, as a dense table."""

    amounts: np.ndarray  # [rows, items]
    orders: np.ndarray  # [rows, items]: the items from the lowest amount up
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, rules: Rules, items: np.ndarray) -> "SmallRules":
        amounts = np.ascontiguousarray(rules.amounts[items].T.toarray())
        return cls(amounts, amounts.argsort(1, kind="stable"), rules.lower, rules.upper)


@compiled
def narrow(rules: SmallRules, status: np.ndarray) -> int:
    """Mark OUT the free items that no longer fit.

    Returns the most items that an allowed selection can have, or -1 if it is seen that none exists.
    """
    amounts, orders, lower, upper = rules
    used = np.zeros(len(lower))
    inside = 0
    for item in range(len(status)):
        if status[item] == IN:
            inside += 1
            for row in range(len(used)):
                used[row] += amounts[row, item]
    for row in range(len(used)):
        if used[row] > upper[row]:
            return -1
        for item in range(len(status)):
            if status[item] == FREE and used[row] + amounts[row, item] > upper[row]:
                status[item] = OUT

    # No more items can join than the cheapest ones of any row. Lower limits are on counts only.
    places = len(status)
    needed = 0.0
    for row in range(len(used)):
        total = used[row]
        fitting = 0
        for item in orders[row]:
            if status[item] == FREE:
                total += amounts[row, item]
                if total <= upper[row]:
                    fitting += 1
        if total < lower[row]:
            return -1
        places = min(places, fitting)
        needed = max(needed, lower[row] - used[row])
    return inside + places if needed <= places else -1
