"""Lagrange multipliers on the rules' rows, which bound what an allowed selection can be worth.

An item's penalty is the sum of its amounts, each times its row's multiplier. No allowed selection
is worth more than the limits times the multipliers, plus each item's worth beyond its penalty. That
holds for any multipliers: a positive one applies to the upper limit, a negative one to the lower.
"""

import numpy as np

from gpupro.constraints.rules import Rows
from gpupro.core.compiling import (
    Whole,
    compiled,
    compiled_in_place,
    copy_into,
    interruptible,
    span,
)

_SETTLED = 2e-3  # Once no multiplier moves by this share in a sweep, more sweeps gain little.
_LIKELY_FALL = 1 / 8  # A multiplier seldom falls by more than this share in a sweep.
# Multipliers first move together by this factor. Each move squares it, so a few reach far.
_FIRST_FACTOR, _MOST_MOVES = 1.02, 7
_LEAST_DROP = 1e-4  # A move that gains a smaller share of the bound is not worth its sweep.
_ROUNDING = 1e-12  # This share of the limits' value covers the rounding of all sums.

# Where no selection fits, higher multipliers always give a lower bound, so they would overflow.
# They stop at this many times the highest worth, where the room for rounding is still small.
_MOST_PER_WORTH = 1e9


@compiled
def improve_multipliers(
    rows: Rows, worth: np.ndarray, multipliers: np.ndarray, sweeps: Whole, mattered: np.ndarray
) -> None:
    """Set each row's multiplier in turn to what gives the lowest bound, a few times over.

    Items whose worth is -inf are left out. Those marked in `mattered` had a say in the result: a
    lower worth for any other would have changed nothing.
    """
    most = _highest_multiplier(worth)
    for row in range(len(multipliers)):
        multipliers[row] = _limited(multipliers[row], most)
    for _ in range(sweeps):
        if _sweep(rows, worth, multipliers, np.int64(0), most, mattered):
            continue
        if not _move_together(rows, worth, multipliers, most, mattered):
            break


@compiled
def _highest_multiplier(worth: np.ndarray) -> float:
    highest = 0.0
    for one in worth:
        if highest < abs(one) < np.inf:
            highest = abs(one)
    # Even where nothing has worth, multipliers can show that no selection fits.
    return _MOST_PER_WORTH * (highest if highest > 0 else 1.0)


@compiled_in_place
def _limited(multiplier: float, most: float) -> float:
    if np.isnan(multiplier):
        return 0.0
    return min(max(multiplier, -most), most)


@compiled
def _sweep(
    rows: Rows,
    worth: np.ndarray,
    multipliers: np.ndarray,
    first_row: Whole,
    most: float,
    mattered: np.ndarray,
) -> bool:
    """Set the multipliers from `first_row` on. Returns whether any has moved much."""
    penalties, _ = penalties_in_loops(rows, multipliers, len(worth))
    ratios = np.empty(len(worth))  # the multiplier at which each item of a row breaks even
    sizes = np.empty(len(worth))
    has_moved = False
    for row in range(first_row, len(multipliers)):
        old = multipliers[row]
        count = 0
        wanted = 0.0  # how much of the row the items would use if its multiplier were 0
        for entry in span(rows.offsets, row):
            item, amount = rows.indices[entry], rows.amounts[entry]
            if worth[item] > -np.inf:
                ratios[count] = (worth[item] - penalties[item]) / amount + old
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
            mattered[item] |= (worth[item] - penalties[item]) / amount + old >= first_out
            penalties[item] += (new - old) * amount
        multipliers[row] = new
        if abs(new - old) > _SETTLED * abs(new):
            has_moved = True
    return has_moved


@compiled
def _move_together(
    rows: Rows, worth: np.ndarray, multipliers: np.ndarray, most: float, mattered: np.ndarray
) -> bool:
    """Scale the first multiplier and let the others follow, while that lowers the bound.

    Where many items' penalties equal their worths, none can lower it alone. Returns whether the
    multipliers have moved.
    """
    is_only_row = rows.offsets[1] == rows.offsets[-1]
    if multipliers[0] == 0 or is_only_row:
        return False
    lowest = _bound_at(rows, worth, multipliers, mattered)
    factor = _FIRST_FACTOR
    moves = 0
    while moves < _MOST_MOVES:
        trial = multipliers.copy()
        trial[0] = _limited(trial[0] * factor, most)
        _sweep(rows, worth, trial, np.int64(1), most, mattered)
        bound = _bound_at(rows, worth, trial, mattered)
        if bound < lowest - _LEAST_DROP * abs(lowest):
            copy_into(multipliers, trial)
            lowest = bound
            factor *= factor
            moves += 1
        elif moves == 0 and factor > 1:  # A higher one did not help, so try a lower one.
            factor = 1 / factor
        else:
            break
    return moves > 0


@compiled
def _bound_at(
    rows: Rows, worth: np.ndarray, multipliers: np.ndarray, mattered: np.ndarray
) -> float:
    penalties, bound = penalties_in_loops(rows, multipliers, len(worth))
    for item in range(len(worth)):
        bound += max(worth[item] - penalties[item], 0.0)
        mattered[item] |= worth[item] > penalties[item]
    return bound


@compiled
def penalties_in_loops(rows: Rows, multipliers: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """The penalties of `count` items, and the value of the limits, with room for rounding."""
    penalties = np.zeros(count)
    limits = magnitude = 0.0
    for row in range(len(multipliers)):
        limit = rows.upper[row] if multipliers[row] > 0 else rows.lower[row]
        limits += multipliers[row] * limit
        magnitude += abs(multipliers[row]) * (1 + abs(rows.upper[row]))
        if multipliers[row] != 0:
            for entry in span(rows.offsets, row):
                penalties[rows.indices[entry]] += multipliers[row] * rows.amounts[entry]
    return penalties, limits + _ROUNDING * magnitude


penalties_at = interruptible(penalties_in_loops)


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
