"""The compiled loops behind `HostSetOperators`. Each fills results that it is given.

A dense matrix comes as `HostRows` with no `targets`. Where `benefits` has a single number, that is
the benefit of every entry. Scratch arrays start as zeros, and each set leaves them so.
"""

import numpy as np

from gpupro.core.compiling import Whole, compiled, compiled_in_place, compiled_sums, span
from gpupro.ops.cpu.loops import row_gain
from gpupro.ops.rows import HostRows

# So many targets of every row are read before the next ones, so that they stay in the cache.
_TARGETS_AT_ONCE = 256
_LAST_STAMP = 255

# A target's cell counts the members that cover it in its low bits, and sums their places above.
COUNT_BITS = 16
_COUNT = np.uint32((1 << COUNT_BITS) - 1)


@compiled_in_place
def drop_repeats(
    sets: np.ndarray, last_set: np.ndarray, distinct: np.ndarray
) -> tuple[int, int, int]:
    """`SetOperators.distinct_sets`. `last_set` has a cell for the padding and one for each item."""
    lowest, highest, lowest_distinct = sets[0, 0], sets[0, 0], sets[0, 0]
    for number in range(len(sets)):
        for place in range(sets.shape[1]):
            item = sets[number, place]
            cell = min(np.uint64(item + 1), np.uint64(len(last_set) - 1))
            kept = distinct[number, place] = -1 if last_set[cell] == number + 1 else item
            last_set[cell] = number + 1
            lowest, highest = min(lowest, item), max(highest, item)
            lowest_distinct = min(lowest_distinct, kept)
    return lowest, highest, lowest_distinct


@compiled_sums
def ranked_gains(
    matrix: HostRows,
    sets: np.ndarray,
    candidates: np.ndarray,
    scores_members: bool,
    levels: np.ndarray,
    keeps_levels: bool,
    gains: np.ndarray,
) -> None:
    """`SetOperators.set_gains`. Unless it `keeps_levels`, all sets take turns with `levels[0]`."""
    depth = levels.shape[1]
    for number in range(len(sets)):
        own = levels[number if keeps_levels else 0]
        for place in range(sets.shape[1]):
            row = sets[number, place]
            for rank in range(depth - 1, -1, -1):  # each rank needs the old level above it
                gain = _raise(matrix, row, own, rank) if row >= 0 else 0.0
                if scores_members:
                    gains[number, place, rank] = gain
        for place in range(candidates.shape[1]):
            row = candidates[number, place]
            for rank in range(depth):
                gain = row_gain(matrix, row, own[rank]) if row >= 0 else 0.0
                gains[number, place, rank] = gain
        if not keeps_levels:
            for rank in range(depth):
                _clear(matrix, sets[number], own[rank])


@compiled_sums
def _raise(matrix: HostRows, row: Whole, levels: np.ndarray, rank: Whole) -> float:
    """Raise the levels of one rank, and return what the row had above them."""
    offsets, targets, benefits = matrix
    own, above, gain = levels[rank], levels[max(rank - 1, 0)], 0.0
    if len(targets) == 0:
        full = benefits[offsets[row] : offsets[row + 1]]
        for t in range(len(full)):
            benefit, level = np.float64(full[t]), own[t]
            gain += max(benefit - level, 0.0)
            own[t] = max(level, min(benefit, above[t]) if rank else benefit)
        return gain
    stride = np.uint64(len(benefits) > 1)
    for entry in span(offsets, row):
        target, benefit = targets[entry], np.float64(benefits[entry * stride])
        level = own[target]
        gain += max(benefit - level, 0.0)
        own[target] = max(level, min(benefit, above[target]) if rank else benefit)
    return gain


@compiled_in_place
def _clear(matrix: HostRows, members: np.ndarray, cells: np.ndarray) -> None:
    """Zero the cells of the members' targets, or all cells if that is quicker."""
    if len(matrix.targets) == 0 or 4 * _entries_of(matrix, members) > len(cells):
        for target in range(len(cells)):
            cells[target] = 0
        return
    for row in members:
        if row >= 0:
            for entry in span(matrix.offsets, row):
                cells[matrix.targets[entry]] = 0


@compiled_in_place
def _entries_of(matrix: HostRows, members: np.ndarray) -> int:
    entries = 0
    for row in members:
        if row >= 0:
            entries += matrix.offsets[row + 1] - matrix.offsets[row]
    return entries


@compiled_in_place
def covered_gains(
    matrix: HostRows,
    sets: np.ndarray,
    candidates: np.ndarray,
    scores_members: bool,
    stamps: np.ndarray,
    gains: np.ndarray,
) -> None:
    """`ranked_gains` at depth 1, where all benefits are the same.

    A set marks its targets with a stamp of its own, so they are cleared only once stamps run out.
    """
    offsets, targets, benefits = matrix
    for number in range(len(sets)):
        stamp = np.uint8(1 + number % _LAST_STAMP)
        if number and stamp == 1:
            for target in range(len(stamps)):
                stamps[target] = 0
        for place in range(sets.shape[1]):
            count = 0
            row = sets[number, place]
            if row >= 0:
                for entry in span(offsets, row):
                    count += stamps[targets[entry]] != stamp
                    stamps[targets[entry]] = stamp
            if scores_members:
                gains[number, place, 0] = count * benefits[0]
        for place in range(candidates.shape[1]):
            count = 0
            row = candidates[number, place]
            if row >= 0:
                for entry in span(offsets, row):
                    count += stamps[targets[entry]] != stamp
            gains[number, place, 0] = count * benefits[0]


@compiled_in_place
def rows_as_bits(matrix: HostRows, first: int, stop: int, bits: np.ndarray) -> None:
    for row in range(first, stop):
        for entry in span(matrix.offsets, row):
            target = np.uint64(matrix.targets[entry])
            bits[row, target >> np.uint64(6)] |= np.uint64(1) << (target & np.uint64(63))


@compiled
def covered_counts(bits: np.ndarray, sets: np.ndarray, counts: np.ndarray) -> None:
    """How many bits each set's rows have between them."""
    union, rows = np.empty(bits.shape[1], np.uint64), np.empty(sets.shape[1] + 3, np.int64)
    for number in range(len(sets)):
        for word in range(len(union)):
            union[word] = 0
        for at in range(0, _list_in_fours(sets[number], rows), 4):
            a, b, c, d = bits[rows[at]], bits[rows[at + 1]], bits[rows[at + 2]], bits[rows[at + 3]]
            for word in range(len(union)):
                union[word] |= a[word] | b[word] | c[word] | d[word]
        count = np.uint64(0)
        for word in range(len(union)):
            count += _bit_count(union[word])
        counts[number] = count


@compiled_in_place
def _bit_count(word: np.uint64) -> np.uint64:
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@compiled_in_place
def _list_in_fours(members: np.ndarray, rows: np.ndarray) -> int:
    """List the members, and repeat the first up to a multiple of four. Returns their number."""
    count = 0
    for row in members:
        rows[count] = row
        count += row >= 0
    while count % 4:
        rows[count] = rows[0]
        count += 1
    return count


@compiled_sums
def dense_values(
    matrix: np.ndarray, sets: np.ndarray, rows: np.ndarray, levels: np.ndarray, values: np.ndarray
) -> None:
    """`values` start as zeros. Four rows at a time spare most reads and writes of the levels."""
    for start in range(0, matrix.shape[1], _TARGETS_AT_ONCE):
        stop = min(start + _TARGETS_AT_ONCE, matrix.shape[1])
        best = levels[start:stop]
        for number in range(len(sets)):
            for at in range(0, _list_in_fours(sets[number], rows), 4):
                a, b = matrix[rows[at]][start:stop], matrix[rows[at + 1]][start:stop]
                c, d = matrix[rows[at + 2]][start:stop], matrix[rows[at + 3]][start:stop]
                for t in range(len(best)):
                    best[t] = max(best[t], max(max(a[t], b[t]), max(c[t], d[t])))
            value = 0.0
            for t in range(len(best)):
                value += best[t]
                best[t] = 0
            values[number] += value


@compiled
def covered_removals(
    matrix: HostRows, width: int, sets: np.ndarray, places: np.ndarray, left: np.ndarray
) -> None:
    """`SetOperators.greedy_removals`, where all benefits are the same.

    Once a single member covers a target, the sum of the places in its cell names that member.
    """
    offsets, targets, benefits = matrix
    cells, losses = np.zeros(width, np.uint32), np.empty(sets.shape[1])
    for number in range(len(sets)):
        members, covered = sets[number], 0
        for place in range(len(members)):
            if members[place] >= 0:
                mark = np.uint32((place << COUNT_BITS) + 1)
                for entry in span(offsets, members[place]):
                    covered += cells[targets[entry]] == 0
                    cells[targets[entry]] += mark
        for place in range(len(members)):
            alone = -1
            if members[place] >= 0:
                alone = 0
                for entry in span(offsets, members[place]):
                    alone += cells[targets[entry]] & _COUNT == 1
            losses[place] = alone
        for turn in range(places.shape[1]):
            gone = places[number, turn] = most_harmful(losses)
            if gone < 0:
                continue
            covered -= int(losses[gone])
            mark = np.uint32((gone << COUNT_BITS) + 1)
            for entry in span(offsets, members[gone]):
                cell = np.uint32(cells[targets[entry]] - mark)
                cells[targets[entry]] = cell
                if cell & _COUNT == 1:
                    losses[cell >> np.uint32(COUNT_BITS)] += 1
            losses[gone] = -1
        left[number] = covered * benefits[0]
        _clear(matrix, members, cells)


@compiled_sums
def dense_removals(
    matrix: np.ndarray,
    sets: np.ndarray,
    best_two: np.ndarray,
    owners: np.ndarray,
    losses: np.ndarray,
    places: np.ndarray,
    left: np.ndarray,
) -> None:
    """`SetOperators.greedy_removals`. A target's owner loses its lead over the second best."""
    best, second = best_two[0], best_two[1]
    for number in range(len(sets)):
        members = sets[number]
        for place in range(len(members)):
            losses[place] = 0 if members[place] >= 0 else -1
            if members[place] >= 0:
                row = matrix[members[place]]
                for t in range(len(row)):
                    benefit, level = row[t], best[t]
                    owners[t] = np.uint32(place) if benefit > level else owners[t]
                    second[t] = max(second[t], min(benefit, level))
                    best[t] = max(level, benefit)
        for t in range(len(best)):
            losses[owners[t]] += np.float64(best[t]) - second[t]
        for turn in range(places.shape[1]):
            gone = places[number, turn] = most_harmful(losses)
            if gone < 0:
                continue
            row = matrix[members[gone]]
            losses[gone] = -1
            for t in range(len(row)):
                if row[t] >= second[t] and row[t] > 0:
                    _rank_again(matrix[:, t], members, t, best_two, losses)
        value = 0.0
        for t in range(len(best)):
            value += best[t]
            best[t] = second[t] = 0
        left[number] = value


@compiled_sums
def _rank_again(
    column: np.ndarray, members: np.ndarray, t: Whole, best_two: np.ndarray, losses: np.ndarray
) -> None:
    """Find the target t's best two among the members that are left, and correct their losses."""
    best, second, owner = 0.0, 0.0, 0
    for place in range(len(members)):
        if losses[place] >= 0:
            benefit = np.float64(column[members[place]])
            owner = place if benefit > best else owner
            best, second = max(best, benefit), max(second, min(benefit, best))
    # The best is now the old best or the old second, so its lead grows by this much.
    losses[owner] += min(best, best_two[1, t]) - second
    best_two[0, t], best_two[1, t] = best, second


@compiled
def sparse_removals(
    matrix: HostRows, width: int, most: int, sets: np.ndarray, places: np.ndarray, left: np.ndarray
) -> None:
    """As `dense_removals`, for sets with at most `most` entries.

    Each target has a linked list of its entries, from which its best two are found again.
    """
    offsets, targets, benefits = matrix
    stride, losses = np.uint64(len(benefits) > 1), np.empty(sets.shape[1])
    bests, seconds, last = np.zeros(width), np.zeros(width), np.zeros(width, np.uint32)
    # The links count from 1, so that 0 ends a list.
    earlier, place_of = np.empty(most + 1, np.uint32), np.empty(most + 1, np.uint32)
    benefit_of = np.empty(most + 1)
    for number in range(len(sets)):
        members, link, value = sets[number], np.uint32(0), 0.0
        for place in range(len(members)):
            if members[place] >= 0:
                for entry in span(offsets, members[place]):
                    t, benefit = targets[entry], np.float64(benefits[entry * stride])
                    link = np.uint32(link + 1)
                    earlier[link], place_of[link], benefit_of[link] = last[t], place, benefit
                    best, last[t] = bests[t], link
                    value += max(benefit - best, 0.0)
                    seconds[t] = max(seconds[t], min(benefit, best))
                    bests[t] = max(best, benefit)
        for place in range(len(members)):
            row = members[place]
            losses[place] = row_gain(matrix, row, seconds) if row >= 0 else -1.0
        for turn in range(places.shape[1]):
            gone = places[number, turn] = most_harmful(losses)
            if gone < 0:
                continue
            value -= losses[gone]
            losses[gone] = -1
            for entry in span(offsets, members[gone]):
                t, old_second = targets[entry], seconds[targets[entry]]
                if benefits[entry * stride] < old_second:
                    continue
                best, second, owner, link = 0.0, 0.0, np.uint32(gone), last[t]
                while link:
                    other = benefit_of[link] if losses[place_of[link]] >= 0 else 0.0
                    owner = place_of[link] if other > best else owner
                    best, second = max(best, other), max(second, min(other, best))
                    link = earlier[link]
                # The best is now the old best or the old second, so its lead grows by this much.
                losses[owner] += min(best, old_second) - second
                seconds[t] = second
        left[number] = value
        _clear(matrix, members, bests)
        _clear(matrix, members, seconds)
        _clear(matrix, members, last)


@compiled_in_place
def most_harmful(losses: np.ndarray) -> int:
    """The first place with the highest loss. A loss of -1 marks a place that is empty."""
    worst, highest = -1, -1.0
    for place in range(len(losses)):
        if losses[place] > highest:
            worst, highest = place, losses[place]
    return worst
