"""The worst attack on each of many sets, by a small branch and bound in compiled code.

Its bound splits each loss set evenly among its members. That is enough for a few removals, and the
sets for which it is not are left to the attacker of `matrix.py`.
"""

import numpy as np

from gpupro.core.compiling import compiled, compiled_in_place, compiled_sums, span
from gpupro.ops.cpu.set_loops import most_harmful
from gpupro.ops.cpu.sets import by_sets
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.loss_sets import keys_for

_KEPT, _FREE, _REMOVED = -1, 0, 1
# A search that reads more entries of loss sets takes as long as the stronger bound of `matrix.py`.
_MOST_VISITS = 1 << 21
# A key is a benefit above the place of its member, so that ranking needs no branch. Benefits are
# whole numbers under 2**52, which leaves so many bits.
_PLACE_BITS = np.uint64(12)
_LAST_PLACE = np.uint64((1 << 12) - 1)

_LossSets = tuple[np.ndarray, np.ndarray, np.ndarray]  # own losses, members and weights


def worst_attacks(
    rows: HostRows, width: int, step: float, sets: np.ndarray, tau: int
) -> tuple[np.ndarray, np.ndarray]:
    """For `sets` of `rows`, in which -1 pads: the attacks as masks, and which are proved.

    Every benefit is a multiple of `step`.
    """
    attacks, is_proved = np.zeros(sets.shape, dtype=bool), np.zeros(len(sets), dtype=bool)
    if sets.shape[1] > _LAST_PLACE:
        return attacks, is_proved
    lengths, hashes = np.append(np.diff(rows.offsets), 0), keys_for(sets.shape[1])
    is_dense = 2 * len(rows.targets) > len(lengths) * width
    dense = np.zeros((len(lengths) - 1, width if is_dense else 0), np.uint64)
    if is_dense:
        dense[rows.owners(), rows.targets] = rows.benefits.astype(np.uint64) << _PLACE_BITS

    def attack(part: slice) -> None:
        most = max(int(lengths[sets[part]].sum(1).max()), dense.shape[1])
        results = attacks[part], is_proved[part]
        _attack_each(rows, dense, width, most, sets[part], tau, step, hashes, *results)

    by_sets(len(sets), sets.shape[1] * (tau + 1) * (1 + lengths.mean()), attack)
    return attacks, is_proved


@compiled
def _attack_each(
    rows: HostRows,
    dense: np.ndarray,
    width: int,
    most_entries: int,
    sets: np.ndarray,
    tau: int,
    step: float,
    hashes: np.ndarray,
    attacks: np.ndarray,
    is_proved: np.ndarray,
) -> None:
    k, most_slots = sets.shape[1], min(width, most_entries)
    most_sets = most_slots * max(0, tau - 1)
    ranked, keys = np.zeros((tau + 1, most_slots + 1), np.uint64), np.empty(most_entries, np.uint64)
    slot_of, slots = np.zeros(width, np.uint32), np.empty(most_entries, np.uint32)
    cells = 1
    while cells < 2 * most_sets:  # a fuller hash table would be slow
        cells *= 2
    table, marks = np.zeros(cells, np.uint32), np.empty((most_sets + 1, 3), np.uint64)
    members, weights = np.empty((most_sets + 1, tau + 1), np.uint16), np.empty(most_sets + 1)
    own, shares, fates = np.empty(k), np.empty(k), np.empty(k, np.int8)
    trail = np.empty(k, np.int64)
    for number in range(len(sets)):
        if dense.shape[1]:
            used = _rank_dense(dense, sets[number], keys, ranked)
        else:
            used = _rank_sparse(rows, sets[number], slot_of, slots, keys, ranked)
        count = _merge(ranked, used, hashes, table, marks, own, members, weights)
        for place in range(k):
            fates[place] = _FREE if sets[number, place] >= 0 else _KEPT
        problem = own, members[1 : count + 1], weights[1 : count + 1]
        is_proved[number] = _search(problem, tau, step, fates, shares, trail, attacks[number])


@compiled_in_place
def _rank_dense(
    dense: np.ndarray, members: np.ndarray, keys: np.ndarray, ranked: np.ndarray
) -> int:
    """Fill `ranked` [ranks, slots] with each target's best keys. Returns the slots that it used."""
    width = dense.shape[1]
    for place in range(len(members)):
        if members[place] < 0:
            continue
        row = dense[members[place]]
        for target in range(width):
            keys[target] = row[target] | np.uint64(place)
        for rank in range(min(place + 1, len(ranked))):
            held = ranked[rank]
            for target in range(width):
                key, other = keys[target], held[target]
                held[target], keys[target] = max(key, other), min(key, other)
    return width


@compiled_in_place
def _rank_sparse(
    rows: HostRows,
    members: np.ndarray,
    slot_of: np.ndarray,
    slots: np.ndarray,
    keys: np.ndarray,
    ranked: np.ndarray,
) -> int:
    """As `_rank_dense`, where each target that is reached gets a slot, from 1 on."""
    used, count = np.uint32(0), np.uint64(0)
    for place in range(len(members)):
        if members[place] >= 0:
            for entry in span(rows.offsets, members[place]):
                slot = slot_of[rows.targets[entry]]
                used = np.uint32(used + (slot == 0))
                slots[count] = slot_of[rows.targets[entry]] = slot if slot else used
                benefit = np.uint64(np.int64(rows.benefits[entry]))
                keys[count] = benefit << _PLACE_BITS | np.uint64(place)
                count += np.uint64(1)
    for row in members:
        if row >= 0:
            for entry in span(rows.offsets, row):
                slot_of[rows.targets[entry]] = 0
    # The keys that one rank does not keep are offered to the next.
    for rank in range(len(ranked)):
        held, offered, count = ranked[rank], count, np.uint64(0)
        for entry in range(offered):
            slot, key = slots[entry], keys[entry]
            other = held[slot]
            held[slot], slots[count], keys[count] = max(key, other), slot, min(key, other)
            count += np.uint64(other != 0)
    return int(used) + 1


@compiled_in_place
def _merge(
    ranked: np.ndarray,
    used: int,
    hashes: np.ndarray,
    table: np.ndarray,
    marks: np.ndarray,
    own: np.ndarray,
    members: np.ndarray,
    weights: np.ndarray,
) -> int:
    """List the distinct loss sets from 1 on. A row of `members` has a set's size and its places.

    Returns their number, and leaves `ranked` and `table` as zeros.
    """
    count, mask = 0, np.uint64(len(table) - 1)
    for place in range(len(own)):
        own[place] = 0
    for slot in range(used):
        first, benefit = ranked[0, slot] & _LAST_PLACE, np.int64(ranked[1, slot] >> _PLACE_BITS)
        own[first] += np.int64(ranked[0, slot] >> _PLACE_BITS) - benefit
        mark, check = hashes[0, first], hashes[1, first]
        for rank in range(1, len(ranked) - 1):
            if benefit == 0:
                break
            place = ranked[rank, slot] & _LAST_PLACE
            mark, check = mark + hashes[0, place], check + hashes[1, place]
            below = np.int64(ranked[rank + 1, slot] >> _PLACE_BITS)
            drop, benefit = benefit - below, below
            if drop == 0:
                continue
            cell = mark & mask
            while table[cell] and (marks[table[cell], 0] != mark or marks[table[cell], 1] != check):
                cell = (cell + np.uint64(1)) & mask
            if table[cell] == 0:
                count += 1
                table[cell], weights[count], members[count, 0] = count, 0, rank + 1
                marks[count, 0], marks[count, 1], marks[count, 2] = mark, check, cell
                for above in range(rank + 1):
                    members[count, 1 + above] = ranked[above, slot] & _LAST_PLACE
            weights[table[cell]] += drop
    for rank in range(len(ranked)):
        for slot in range(used):
            ranked[rank, slot] = 0
    for number in range(1, count + 1):
        table[marks[number, 2]] = 0
    return count


@compiled_in_place
def _search(
    problem: _LossSets,
    tau: int,
    step: float,
    fates: np.ndarray,
    shares: np.ndarray,
    trail: np.ndarray,
    attack: np.ndarray,
) -> bool:
    """Depth first: the member of highest share is removed, and later kept. False if it gave up."""
    to_go = 0
    for fate in fates:
        to_go += fate == _FREE and to_go < tau
    worst, decided, visits = -step, 0, 0
    while visits < _MOST_VISITS:
        visits += len(fates) + tau * len(problem[2])
        bound, top = _shares(problem, fates, to_go, shares), -1
        for _ in range(to_go):
            place = max(0, most_harmful(shares))
            top = place if top < 0 else top
            bound += shares[place] if shares[place] >= 0 else -np.inf
            shares[place] = -1
        if bound >= worst + step and to_go > 1:
            fates[top], trail[decided] = _REMOVED, top
            decided, to_go = decided + 1, to_go - 1
            continue
        if bound >= worst + step:  # with one removal to go, the shares are the losses themselves
            worst = bound
            for place in range(len(fates)):
                attack[place] = fates[place] == _REMOVED or place == top
        while decided and fates[trail[decided - 1]] == _KEPT:
            decided -= 1
            fates[trail[decided]] = _FREE
        if decided == 0:
            return True
        fates[trail[decided - 1]] = _KEPT
        to_go += 1
    return False


@compiled_sums
def _shares(problem: _LossSets, fates: np.ndarray, to_go: int, shares: np.ndarray) -> float:
    """Each free member's part of what can still be lost, or -1. Returns what is lost already."""
    (own, loss_sets, weights), lost = problem, 0.0
    for place in range(len(fates)):
        shares[place] = own[place] if fates[place] == _FREE else -1
        lost += own[place] if fates[place] == _REMOVED else 0.0
    for number in range(len(weights)):
        members, free = loss_sets[number][1 : 1 + loss_sets[number, 0]], 0
        for place in members:
            free += to_go + 1 if fates[place] == _KEPT else fates[place] == _FREE
        if free == 0:
            lost += weights[number]
        elif free <= to_go:
            share = np.ceil(weights[number] / free)
            for place in members:
                shares[place] += share if fates[place] == _FREE else 0.0
    return lost
