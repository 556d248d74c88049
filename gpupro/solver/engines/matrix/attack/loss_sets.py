"""An attack as a small problem: choose tau members that contain the heaviest loss sets.

Removing a target's best j members loses the drop from its j-th benefit to the next. So those j
members form a loss set with that weight, and a removal loses the weight of the sets it contains.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpupro.runtime.compiling import compiled, interruptible, span
from gpupro.solver.engines.matrix.ranking import Ranking

BYTES_PER_ENTRY = 40  # in the sets, in their index by member, and in a few nodes of the tree


class LossSets(NamedTuple):
    """Set s has the members offsets[s] to offsets[s + 1], and always more than one."""

    own: np.ndarray  # [members]: what removing that member alone loses
    offsets: np.ndarray  # [sets + 1], int64
    members: np.ndarray  # [entries], uint32
    weights: np.ndarray  # [sets], whole numbers


def loss_sets_of(
    ranking: Ranking, size: int, tau: int, most_entries: float, short_sizes: int
) -> tuple[LossSets, np.ndarray, bool]:
    """The sets, a number for each that settles ties, and whether the sets are exact.

    If they would have over `most_entries` members in all, a set counts as lost with its first few
    members, and has one of `short_sizes` sizes. That overstates losses, and lets many sets merge.
    """
    kept = np.arange(tau + 1)
    own, starts, sizes, weights, marks = _merged(ranking, keys_for(size), kept)
    is_exact = bool(sizes.sum() + np.count_nonzero(own) <= most_entries)
    if not is_exact:
        longest = max(1, sizes.max(initial=0))
        allowed = np.geomspace(1, longest, short_sizes).round().astype(np.int64)
        kept = allowed[np.searchsorted(allowed, kept, "right") - 1]
        own, starts, sizes, weights, marks = _merged(ranking, keys_for(size), kept)
    # Loops over the sets are twice as fast if they repeat their lengths. The sort is quickest on 16
    # bits, and a size that overflows them only loses its place.
    by_size = np.argsort(sizes.astype(np.uint16), kind="stable")
    offsets, members = _listed(ranking.members, starts[by_size], sizes[by_size])
    return LossSets(own, offsets, members, weights[by_size]), marks[by_size], is_exact


@lru_cache(maxsize=8)
def keys_for(size: int) -> np.ndarray:
    """A set is known by two sums of its members' random keys. Two sets share both by a chance of
    2**-128."""
    return np.random.default_rng(0).integers(2**64, size=(2, size), dtype=np.uint64)


@interruptible
@compiled
def _merged(
    ranking: Ranking, keys: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each member's own loss, and each distinct set's first entry, size, weight and first sum.

    A set of j members is shortened to `kept[j]`.
    """
    offsets, members, benefits = ranking
    tau = len(kept) - 1
    most = 0  # sets, if none merge
    for target in range(len(offsets) - 1):
        start, stop = offsets[target], offsets[target + 1]
        for entry in range(start + 1, min(stop, start + tau)):
            if entry + 1 == stop or benefits[entry] > benefits[entry + 1]:
                most += 1
    slots = 1
    while slots <= most + most // 2:  # a fuller hash table would be slow
        slots *= 2
    table = np.full(slots, -1, np.int32)  # a hash table of set numbers
    own, weights = np.zeros(keys.shape[1]), np.zeros(most)
    starts, sizes = np.empty(most, np.int64), np.empty(most, np.int64)
    marks, checks, count = np.empty(most, np.uint64), np.empty(most, np.uint64), 0

    for target in range(len(offsets) - 1):
        start, stop = offsets[target], offsets[target + 1]
        mark, check, size = np.uint64(0), np.uint64(0), 0
        for entry in range(start, min(stop, start + tau)):
            drop = benefits[entry] - (benefits[entry + 1] if entry + 1 < stop else 0.0)
            if drop == 0:
                continue
            while size < kept[entry - start + 1]:
                mark += keys[0, members[start + size]]
                check += keys[1, members[start + size]]
                size += 1
            if size == 1:
                own[members[start]] += drop
                continue
            slot = np.int64(mark >> np.uint64(1)) & (slots - 1)
            while table[slot] >= 0 and (marks[table[slot]] != mark or checks[table[slot]] != check):
                slot = (slot + 1) & (slots - 1)
            if table[slot] < 0:
                table[slot] = count
                starts[count], sizes[count], marks[count], checks[count] = start, size, mark, check
                count += 1
            weights[table[slot]] += drop
    return own, starts[:count], sizes[:count], weights[:count], marks[:count]


@interruptible
@compiled
def _listed(
    ranked: np.ndarray, starts: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    offsets = np.zeros(len(starts) + 1, np.int64)
    for number in range(len(starts)):
        offsets[number + 1] = offsets[number] + sizes[number]
    members = np.empty(offsets[-1], np.uint32)
    for number in range(len(starts)):
        for place in range(sizes[number]):
            members[offsets[number] + place] = ranked[starts[number] + place]
    return offsets, members


def heaviest(sets: LossSets, marks: np.ndarray, count: int) -> np.ndarray:
    """The heaviest sets, as masks over the members: attacks that the greedy adversary overlooks."""
    weights, count = sets.weights, min(count, len(sets.weights))
    masks = np.zeros((count, len(sets.own)), dtype=bool)
    if count:
        heavy = np.flatnonzero(weights >= np.partition(weights, -count)[-count])
        heaviest_first = heavy[np.lexsort((marks[heavy], -weights[heavy]))]
        for mask, number in zip(masks, heaviest_first, strict=False):
            mask[sets.members[sets.offsets[number] : sets.offsets[number + 1]]] = True
    return masks


def after_deciding(sets: LossSets, decided: np.ndarray, remaining: int) -> tuple[LossSets, float]:
    """The problem on the members with `decided` 0, once those with 1 are removed and those with
    -1 are kept, and `remaining` more may be removed. Also the weight that is lost by then."""
    own, offsets, members, weights, lost = _after_deciding(sets, decided, remaining)
    return LossSets(own, offsets, members, weights), lost


@interruptible
@compiled
def _after_deciding(
    sets: LossSets, decided: np.ndarray, remaining: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    renumbered, free, lost = np.empty(len(decided), np.uint32), 0, 0.0
    own = np.empty(len(decided))
    for member in range(len(decided)):
        renumbered[member] = free
        if decided[member] == 0:
            own[free] = sets.own[member]
            free += 1
        elif decided[member] > 0:
            lost += sets.own[member]
    offsets, weights = np.zeros(len(sets.offsets), np.int64), np.empty(len(sets.weights))
    members, count, end = np.empty(len(sets.members), np.uint32), 0, 0
    for number in range(len(sets.weights)):
        size = 0
        for entry in span(sets.offsets, number):
            member = sets.members[entry]
            if decided[member] < 0:
                size = remaining + 1  # a kept member saves the set
                break
            members[end + size] = renumbered[member]
            size += decided[member] == 0
        if size == 0:
            lost += sets.weights[number]
        elif size == 1 and remaining > 0:
            own[members[end]] += sets.weights[number]
        elif size <= remaining:
            weights[count] = sets.weights[number]
            count += 1
            end += size
            offsets[count] = end
    return (
        own[:free],
        offsets[: count + 1].copy(),
        members[:end].copy(),
        weights[:count].copy(),
        lost,
    )
