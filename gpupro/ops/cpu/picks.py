"""Greedy picks among rows on the host, with lazily updated gains (Minoux 1978).

A heap of all rows would be slow to keep in order, and would visit them at random. So the heap holds
one band of rows at a time: those whose bound is near the highest.
"""

from typing import NamedTuple

import numpy as np

from gpupro.ops.concave import Curves
from gpupro.ops.cpu import concave, loops
from gpupro.ops.cpu.order import sift_down
from gpupro.ops.rows import HostRows
from gpupro.runtime.compiling import compiled, compiled_in_place, compiled_sums

_MOST_ENTRIES = 20_000_000  # read in one call, so that Ctrl-C acts soon
_ENTRIES_FOR_A_GAIN = 20  # what a gain costs besides its row's entries
_BAND_SHARE = 0.75  # of the highest bound. A narrower band takes more scans, a wider a deeper heap
_SHORT_ROW = 128  # entries. Such a row's gain costs less than a visit through the heap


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
        return loops.row_gain(matrix.offsets, matrix.targets, matrix.benefits, row, levels)
    return concave.row_gain(matrix, row, curves, levels, rooms)


@compiled_in_place
def _add(
    matrix: HostRows, row: int, curves: Curves | None, levels: np.ndarray, rooms: np.ndarray
) -> None:
    if curves is None:
        loops.raise_by_row(matrix.offsets, matrix.targets, matrix.benefits, row, levels)
    else:
        concave.move_row(matrix, row, 1.0, curves, levels, rooms)
