"""Prices on the rules' rows, which bound what an allowed selection of items can be worth.

Charge each item its amounts at the rows' prices. Then no allowed selection is worth more than the
limits at those prices, plus each item's worth beyond its charge. That holds for any prices: a
positive one applies to the row's upper limit, and a negative one to its lower limit.
"""

import numpy as np

from gpupro.constraints.rules import Rows
from gpupro.runtime.compiling import Whole, compiled, compiled_in_place, span

_SETTLED = 2e-3  # once no price moves by this share in a sweep, more sweeps gain little


@compiled
def improve_prices(
    rows: Rows, worth: np.ndarray, prices: np.ndarray, sweeps: Whole, mattered: np.ndarray
) -> None:
    """Set each row's price in turn to the one that gives the lowest bound, a few times over.

    Items whose worth is -inf are left out. Those marked in `mattered` had a say in the prices: a
    lower worth for any other would have changed nothing.
    """
    charges, ratios, sizes = charges_at(rows, prices, len(worth))[0], worth.copy(), worth.copy()
    for _ in range(sweeps):
        has_moved = False
        for row in range(len(prices)):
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
        if not has_moved:
            break


@compiled
def charges_at(rows: Rows, prices: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """The charges of `count` items, and the value of the limits, with room for rounding."""
    charges, limits, size = np.zeros(count), 0.0, 0.0
    for row in range(len(prices)):
        limits += prices[row] * (rows.upper[row] if prices[row] > 0 else rows.lower[row])
        size += abs(prices[row]) * (1 + abs(rows.upper[row]))
        if prices[row]:
            for entry in span(rows.offsets, row):
                charges[rows.indices[entry]] += prices[row] * rows.amounts[entry]
    return charges, limits + 1e-12 * size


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
