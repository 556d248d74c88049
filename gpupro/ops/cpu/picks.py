"""Greedy picks among rows on the host, with lazily updated gains (Minoux 1978)."""

import numpy as np

from gpupro.ops.cpu.loops import raise_by_row, row_gain
from gpupro.ops.cpu.order import heap_of, sift_down
from gpupro.ops.rows import HostRows
from gpupro.runtime.compiling import compiled

_MOST_ENTRIES = 30_000_000  # in one call, so that Ctrl-C acts soon


@compiled
def lazy_picks(
    matrix: HostRows,
    rows: np.ndarray,
    state: np.ndarray,
    bounds: np.ndarray,
    rival: tuple[float, int],
    picks: np.ndarray,
) -> tuple[int, int]:
    """Fill `picks` with places in `rows`, for as long as the best gain beats `rival`.

    `bounds` are upper bounds on the rows' gains. They and `state` are kept up to date. The rival
    has a gain, and wins a tie with the rows from its place on. Returns the numbers of picks and of
    gains computed.
    """
    offsets, targets, benefits = matrix
    keys, places, size = heap_of(bounds)
    count, evaluations, entries, fresh = 0, 0, 0, -1
    while size and count < len(picks) and (entries < _MOST_ENTRIES or count == 0):
        place, row = places[0], rows[places[0]]
        if keys[0] < rival[0] or (keys[0] == rival[0] and place >= rival[1]):
            break
        if place == fresh:  # its gain is exact, and at least every other bound
            raise_by_row(offsets, targets, benefits, row, state)
            picks[count], bounds[place] = place, -np.inf
            count, size = count + 1, size - 1
            keys[0], places[0] = keys[size], places[size]
        else:
            keys[0] = bounds[place] = row_gain(offsets, targets, benefits, row, state)
            fresh, evaluations = place, evaluations + 1
            entries += offsets[row + 1] - offsets[row] + 20
        sift_down(keys, places, size, np.int64(0))
    return count, evaluations
