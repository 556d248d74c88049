"""Greedy picks among rows on the host, with lazily updated gains (Minoux 1978).

A heap of all rows would be slow to keep in order, and would visit them at random. So the heap holds
one band of rows at a time: those whose bound is near the highest.
"""

from typing import NamedTuple

import numpy as np

from gpupro.core.compiling import Whole, compiled, compiled_in_place, compiled_sums
from gpupro.ops.concave import Curves
from gpupro.ops.cpu import concave, loops
from gpupro.ops.rows import HostRows

_MOST_ENTRIES = 20_000_000  # One call reads no more, so that Ctrl-C acts soon.
_ENTRIES_FOR_A_GAIN = 20  # Besides its row, a gain costs as much as so many entries.
# A band reaches down to this share of the highest bound. A narrower one takes more scans.
_BAND_SHARE = 0.75
_SHORT_ROW = 128  # The gain of a row with so few entries costs less than a visit through the heap.


class Rival(NamedTuple):
    """The best item outside a shortlist. It wins a tie with the items from `place` on."""

    gain: float
    place: int


NO_RIVAL = Rival(-np.inf, 0)


class Picks(NamedTuple):
    """Places in a shortlist in the order in which they were picked, and what each gained."""

    places: np.ndarray
    gains: np.ndarray


def pick_rows(
    matrix: HostRows,
    rows: np.ndarray,
    curves: Curves | None,
    levels: np.ndarray,
    bounds: np.ndarray,
    rival: Rival,
    most: int,
) -> tuple[Picks, int]:
    """Pick up to `most` of `rows`, the highest gain first, while that gain beats `rival`.

    Without `curves`, a target's level is its best benefit. With them, it is the sum of its amounts.
    `bounds` are upper bounds on the rows' gains. They and `levels` are kept up to date. A long job
    stops early, after at least one pick. Also returns the number of gains computed.
    """
    picks = Picks(np.empty(most, dtype=np.int64), np.empty(most))
    rooms = levels if curves is None else concave.rooms_of(curves, levels)
    count, evaluations = _pick(matrix, rows, curves, levels, rooms, bounds, rival, picks)
    return Picks(picks.places[:count], picks.gains[:count]), evaluations


@compiled
def _pick(
    matrix: HostRows,
    rows: np.ndarray,
    curves: Curves | None,
    levels: np.ndarray,
    rooms: np.ndarray,
    bounds: np.ndarray,
    rival: Rival,
    picks: Picks,
) -> tuple[int, int]:
    """Fill the start of `picks`. Returns the numbers of picks and of gains computed."""
    keys, places = np.empty(len(bounds)), np.empty(len(bounds), dtype=np.int32)
    size, cutoff = 0, np.inf  # the heap holds every place whose bound reaches the cutoff
    count, evaluations, entries = 0, 0, 0
    fresh = -1  # the place whose gain was computed last
    while count < len(picks.places) and (entries < _MOST_ENTRIES or count == 0):
        if size == 0:
            highest = _highest(bounds)
            if not (highest > -np.inf and highest >= rival.gain):
                break
            cutoff = min(highest, _BAND_SHARE * highest)
            for member in range(_list_band(bounds, cutoff, places)):
                place = places[member]
                length = matrix.offsets[rows[place] + 1] - matrix.offsets[rows[place]]
                # Once a band has run out, most of the next will fall out too. That is found
                # fastest in the order in which the rows are stored.
                if evaluations > 0 and length <= _SHORT_ROW:
                    bounds[place] = _gain(matrix, rows[place], curves, levels, rooms)
                    evaluations += 1
                    entries += length + _ENTRIES_FOR_A_GAIN
                if bounds[place] >= cutoff:
                    keys[size], places[size] = bounds[place], place
                    size += 1
            for node in range(size // 2 - 1, -1, -1):
                sift_down(keys, places, np.int64(size), node)
            continue

        place = places[0]
        row = rows[place]
        if keys[0] < rival.gain or (keys[0] == rival.gain and place >= rival.place):
            break
        if place == fresh:  # its gain is exact, and at least every other bound
            _add(matrix, row, curves, levels, rooms)
            picks.places[count], picks.gains[count] = place, keys[0]
            bounds[place] = -np.inf
            count += 1
        else:
            bounds[place] = _gain(matrix, row, curves, levels, rooms)
            fresh = place
            evaluations += 1
            entries += matrix.offsets[row + 1] - matrix.offsets[row] + _ENTRIES_FOR_A_GAIN
        if bounds[place] >= cutoff:
            keys[0] = bounds[place]
        else:
            size -= 1
            keys[0], places[0] = keys[size], places[size]
            fresh = -1
        sift_down(keys, places, np.int64(size), np.int64(0))
    return count, evaluations


@compiled_sums
def _highest(bounds: np.ndarray) -> float:
    highest = -np.inf
    for place in range(len(bounds)):
        highest = max(highest, bounds[place])
    return highest


@compiled_in_place
def _list_band(bounds: np.ndarray, cutoff: float, places: np.ndarray) -> int:
    """Write the places whose bound reaches `cutoff`, and return their number."""
    count = np.uint64(0)
    for place in range(len(bounds)):
        # Every place is written and only some are counted, which is faster than a branch.
        places[count] = place
        count += np.uint64(bounds[place] >= cutoff)
    return int(np.int64(count))


@compiled_sums
def _gain(
    matrix: HostRows, row: int, curves: Curves | None, levels: np.ndarray, rooms: np.ndarray
) -> float:
    if curves is None:
        return loops.row_gain(matrix, row, levels)
    return concave.row_gain(matrix, row, curves, levels, rooms)


@compiled_in_place
def _add(
    matrix: HostRows, row: int, curves: Curves | None, levels: np.ndarray, rooms: np.ndarray
) -> None:
    if curves is None:
        loops.raise_by_row(matrix, row, levels)
    else:
        concave.move_row(matrix, row, 1.0, curves, levels, rooms)


@compiled_in_place
def sift_down(keys: np.ndarray, places: np.ndarray, size: Whole, node: Whole) -> None:
    """Restore a heap whose top has the highest key and, among equal keys, the lowest place."""
    key, place = keys[node], places[node]
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size:
            left, right = keys[child], keys[child + 1]
            child += (right > left) | ((right == left) & (places[child + 1] < places[child]))
        if key > keys[child] or (key == keys[child] and place < places[child]):
            break
        keys[node], places[node] = keys[child], places[child]
        node = child
    keys[node], places[node] = key, place


@compiled
def heap_of(bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The keys, places and size of a heap of the bounds above -inf."""
    keys, places, size = np.empty(len(bounds)), np.empty(len(bounds), dtype=np.int32), 0
    for place in range(len(bounds)):
        keys[size], places[size] = bounds[place], place
        size += bounds[place] > -np.inf
    for node in range(size // 2 - 1, -1, -1):
        sift_down(keys, places, np.int64(size), node)
    return keys, places, size


@compiled_in_place
def move_highest_first(values: np.ndarray, count: Whole, wanted: int) -> None:
    """Reorder values[:count]: the `wanted` highest come first, and the lowest of them last."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[wanted - 1], low, high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < wanted - 1:
            low = left
        if wanted - 1 < left:
            high = right


@compiled
def mark_highest(
    values: np.ndarray, marks: np.ndarray, old: Whole, new: Whole, count: int
) -> float:
    """Among the places marked `old`, mark the `count` highest `new`; ties go to the lowest place.

    Returns the lowest value so marked, or infinity if there is none.
    """
    if count == 0:
        return np.inf
    among, size = np.empty(len(values)), 0
    for place in range(len(values)):
        among[size] = values[place]
        size += marks[place] == old
    move_highest_first(among, np.int64(size), count)
    cutoff, tied = among[count - 1], 0
    for place in range(count):
        tied += among[place] == cutoff
    for place in range(len(values)):
        if marks[place] == old and (values[place] > cutoff or (values[place] == cutoff and tied)):
            marks[place] = new
            tied -= values[place] == cutoff
    return cutoff
