"""Prices on the rules' rows, which bound what an allowed selection of items can be worth.

Charge each item its amounts at the rows' prices. Then no allowed selection is worth more than the
limits at those prices, plus each item's worth beyond its charge. That holds for any prices: a
positive one applies to the row's upper limit, and a negative one to its lower limit.
"""

import numpy as np

from gpupro.constraints.rules import Rows
from gpupro.runtime.compiling import (
    Whole,
    compiled,
    compiled_in_place,
    copy_into,
    interruptible,
    part_of_caller,
    span,
)

_SETTLED = 2e-3  # once no price moves by this share in a sweep, more sweeps gain little
_FIRST_FACTOR, _MOST_MOVES = 1.02, 7  # each move squares the factor
_LEAST_DROP = 1e-4  # of the bound


@compiled
def improve_prices(
    rows: Rows, worth: np.ndarray, prices: np.ndarray, sweeps: Whole, mattered: np.ndarray
) -> None:
    """Set each row's price in turn to the one that gives the lowest bound, a few times over.

    Items whose worth is -inf are left out. Those marked in `mattered` had a say in the prices: a
    lower worth for any other would have changed nothing.
    """
    for _ in range(sweeps):
        if _sweep(rows, worth, prices, np.int64(0), mattered):
            continue
        if not _move_together(rows, worth, prices, mattered):
            break


@compiled
def _sweep(
    rows: Rows, worth: np.ndarray, prices: np.ndarray, first: Whole, mattered: np.ndarray
) -> bool:
    """Set the prices of the rows from `first` on. Returns whether any has moved much."""
    charges, ratios, sizes = (
        charges_in_loops(rows, prices, len(worth))[0],
        worth.copy(),
        worth.copy(),
    )
    has_moved = False
    for row in range(first, len(prices)):
        count, wanted, old = 0, 0.0, prices[row]
        for entry in span(rows.offsets, row):
            item, amount = rows.indices[entry], rows.amounts[entry]
            ratios[count], sizes[count] = (worth[item] - charges[item]) / amount + old, amount
            wanted += amount * (ratios[count] > 0)
            count += worth[item] > -np.inf
        last_in = first_out = 0.0
        if count and not rows.lower[row] <= wanted <= rows.upper[row]:
            limit = min(max(wanted, rows.lower[row]), rows.upper[row])
            last_in, first_out = _cut(ratios, sizes, count, limit, old - abs(old) / 8)
        new = old if first_out < old < last_in else (last_in + first_out) / 2
        for entry in span(rows.offsets, row):
            item, amount = rows.indices[entry], rows.amounts[entry]
            mattered[item] |= (worth[item] - charges[item]) / amount + old >= first_out
            charges[item] += (new - old) * amount
        prices[row], has_moved = new, has_moved or abs(new - old) > _SETTLED * abs(new)
    return has_moved


@part_of_caller
def _move_together(rows: Rows, worth: np.ndarray, prices: np.ndarray, mattered: np.ndarray) -> bool:
    """Scale the first price and let the others follow, for as long as that lowers the bound.

    Where many items cost just what they are worth, no price can lower it alone. Returns whether
    the prices have moved.
    """
    is_only_row = rows.offsets[1] == rows.offsets[-1]
    if prices[0] == 0 or is_only_row:
        return False
    lowest, factor, moves = _bound_at(rows, worth, prices, mattered), _FIRST_FACTOR, 0
    while moves < _MOST_MOVES:
        trial = prices.copy()
        trial[0] *= factor
        _sweep(rows, worth, trial, np.int64(1), mattered)
        bound = _bound_at(rows, worth, trial, mattered)
        if bound < lowest - _LEAST_DROP * abs(lowest):
            copy_into(prices, trial)
            lowest, factor, moves = bound, factor * factor, moves + 1
        elif moves == 0 and factor > 1:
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
    charges, limits, size = np.zeros(count), 0.0, 0.0
    for row in range(len(prices)):
        limits += prices[row] * (rows.upper[row] if prices[row] > 0 else rows.lower[row])
        size += abs(prices[row]) * (1 + abs(rows.upper[row]))
        if prices[row]:
            for entry in span(rows.offsets, row):
                charges[rows.indices[entry]] += prices[row] * rows.amounts[entry]
    return charges, limits + 1e-12 * size


charges_at = interruptible(charges_in_loops)


@compiled_in_place
def _cut(
    ratios: np.ndarray, sizes: np.ndarray, count: Whole, room: float, guess: float
) -> tuple[float, float]:
    """Fill `room` from the highest ratio down: the last ratio taken, and the first one left.

    They are equal if that item is taken only in part, or none is left. Both are likely to be above
    `guess`.
    """
    low, high, below = 0, _move_likely_first(ratios, sizes, count, room, guess), -np.inf
    while True:
        pivot, equal, lower, place = ratios[(low + high) // 2], low, high, low
        above = tied = 0.0
        while place < lower:  # the ratios above the pivot come first, then its ties, then the rest
            ratio, size = ratios[place], sizes[place]
            if ratio == pivot:
                tied, place = tied + size, place + 1
                continue
            other = equal if ratio > pivot else lower - 1
            ratios[place], sizes[place] = ratios[other], sizes[other]
            ratios[other], sizes[other] = ratio, size
            if ratio > pivot:
                above, equal, place = above + size, equal + 1, place + 1
            else:
                lower -= 1
        if above >= room and equal > low:
            high, below = equal, pivot
        elif above + tied < room and lower < high:
            low, room = lower, room - above - tied
        else:
            for place in range(lower, high):
                below = max(below, ratios[place])
            return pivot, below if above + tied == room and below > -np.inf else pivot


@compiled_in_place
def _move_likely_first(
    ratios: np.ndarray, sizes: np.ndarray, count: Whole, room: float, guess: float
) -> int:
    """Returns how many ratios are above `guess` if they overfill `room`, and otherwise `count`."""
    moved, filled = 0, 0.0
    for place in range(count):
        if ratios[place] > guess:
            ratios[moved], ratios[place] = ratios[place], ratios[moved]
            sizes[moved], sizes[place] = sizes[place], sizes[moved]
            moved, filled = moved + 1, filled + sizes[moved]
    return moved if filled > room else int(count)
