"""Where a limit is reached if items are taken from the highest ratio down, found with no sort."""

import numpy as np

from gpupro.runtime.compiling import Whole, compiled_in_place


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
