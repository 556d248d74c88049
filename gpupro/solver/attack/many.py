"""The worst attack on each of many sets, by a small branch and bound in compiled code.

Its bound splits each loss set evenly among its members. That is enough for a few removals, and the
sets for which it is not are left to the attacker of `tree.py`.
"""

import numpy as np

from gpupro.core.compiling import compiled, compiled_in_place, compiled_sums, span
from gpupro.ops.cpu.sets import by_sets
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.loss_sets import keys_for

_KEPT, _FREE, _REMOVED = -1, 0, 1
# A search that reads more entries of loss sets takes as long as the stronger bound of `tree.py`.
_MOST_VISITS = 1 << 21


def worst_attacks(
    rows: HostRows, width: int, step: float, sets: np.ndarray, tau: int
) -> tuple[np.ndarray, np.ndarray]:
    """For `sets` of `rows`, in which -1 pads: the attacks as masks, and which are proved.

    Every benefit is a multiple of `step`.
    """
    attacks, is_proved = np.zeros(sets.shape, dtype=bool), np.empty(len(sets), dtype=bool)
    lengths = np.append(np.diff(rows.offsets), 0)
    keys = keys_for(sets.shape[1])

    def attack(part: slice) -> None:
        entries = int(lengths[sets[part]].sum(1).max())
        results = attacks[part], is_proved[part]
        _attack_each(rows, width, min(width, entries), sets[part], tau, step, keys, *results)

    by_sets(len(sets), sets.shape[1] * (tau + 1) * (1 + lengths.mean()), attack)
    return attacks, is_proved


@compiled
def _attack_each(
    rows: HostRows,
    width: int,
    most_targets: int,
    sets: np.ndarray,
    tau: int,
    step: float,
    keys: np.ndarray,
    attacks: np.ndarray,
    is_proved: np.ndarray,
) -> None:
    k, most_sets = sets.shape[1], most_targets * max(0, tau - 1)
    slot_of, target_of = np.zeros(width, np.uint32), np.empty(most_targets + 2, np.uint32)
    benefits = np.zeros((most_targets + 1, tau + 1))
    places = np.empty((most_targets + 1, tau + 1), np.uint32)
    cells = 1
    while cells < 2 * most_sets:  # a fuller hash table would be slow
        cells *= 2
    table, marks = np.zeros(cells, np.uint32), np.empty((most_sets + 1, 2), np.uint64)
    loss_sets, weights = np.empty((most_sets + 1, 3), np.int64), np.empty(most_sets + 1)
    own, shares, fates = np.empty(k), np.empty(k), np.empty(k, np.int8)
    trail = np.empty(k, np.int64)
    for number in range(len(sets)):
        slots = _rank(rows, sets[number], slot_of, target_of, benefits, places)
        count = _merge(benefits[: slots + 1], places, keys, table, marks, own, loss_sets, weights)
        for slot in range(1, slots + 1):
            slot_of[target_of[slot]] = 0
        for place in range(k):
            fates[place] = _FREE if sets[number, place] >= 0 else _KEPT
        problem = own, places, loss_sets[1 : count + 1], weights[1 : count + 1]
        is_proved[number] = _search(problem, tau, step, fates, shares, trail, attacks[number])


@compiled_in_place
def _rank(
    rows: HostRows,
    members: np.ndarray,
    slot_of: np.ndarray,
    target_of: np.ndarray,
    benefits: np.ndarray,
    places: np.ndarray,
) -> int:
    """Give each target that is reached a slot from 1 on, with its best benefits and their places.

    Returns the number of slots.
    """
    slots, last = np.uint32(0), np.uint64(benefits.shape[1] - 1)
    one = np.uint64(1)
    for place in range(len(members)):
        if members[place] < 0:
            continue
        for entry in span(rows.offsets, members[place]):
            target, benefit = rows.targets[entry], rows.benefits[entry]
            slot = slot_of[target]
            if slot == 0:
                slot = slots = slot_of[target] = np.uint32(slots + 1)
                target_of[slot], benefits[slot, 0], places[slot, 0] = target, benefit, place
            elif benefit > benefits[slot, last]:
                rank = last
                while rank and benefits[slot, rank - one] < benefit:
                    benefits[slot, rank] = benefits[slot, rank - one]
                    places[slot, rank] = places[slot, rank - one]
                    rank -= one
                benefits[slot, rank], places[slot, rank] = benefit, place
    return int(slots)


@compiled_in_place
def _merge(
    benefits: np.ndarray,
    places: np.ndarray,
    keys: np.ndarray,
    table: np.ndarray,
    marks: np.ndarray,
    own: np.ndarray,
    loss_sets: np.ndarray,
    weights: np.ndarray,
) -> int:
    """List the distinct loss sets from 1 on, each as its slot, its size and its cell of `table`.

    Returns their number, and leaves `benefits` and `table` as zeros.
    """
    count, mask = 0, np.uint64(len(table) - 1)
    for place in range(len(own)):
        own[place] = 0
    for slot in range(1, len(benefits)):
        first = places[slot, 0]
        own[first] += benefits[slot, 0] - benefits[slot, 1]
        mark, check = keys[0, first], keys[1, first]
        for rank in range(1, benefits.shape[1] - 1):
            if benefits[slot, rank] == 0:
                break
            mark, check = mark + keys[0, places[slot, rank]], check + keys[1, places[slot, rank]]
            drop = benefits[slot, rank] - benefits[slot, rank + 1]
            if drop == 0:
                continue
            cell = mark & mask
            while table[cell] and (marks[table[cell], 0] != mark or marks[table[cell], 1] != check):
                cell = (cell + np.uint64(1)) & mask
            if table[cell] == 0:
                count += 1
                table[cell], marks[count, 0], marks[count, 1] = count, mark, check
                loss_sets[count, 0], loss_sets[count, 1], loss_sets[count, 2] = slot, rank + 1, cell
                weights[count] = 0
            weights[table[cell]] += drop
        for rank in range(benefits.shape[1]):
            benefits[slot, rank] = 0
    for number in range(1, count + 1):
        table[loss_sets[number, 2]] = 0
    return count


@compiled_in_place
def _search(
    problem: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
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
        visits += len(fates) + tau * len(problem[3])
        bound, top = _shares(problem, fates, to_go, shares), -1
        for _ in range(to_go):
            place = _highest(shares)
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
def _shares(
    problem: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    fates: np.ndarray,
    to_go: int,
    shares: np.ndarray,
) -> float:
    """Each free member's part of what can still be lost, or -1. Returns what is lost already."""
    (own, places, loss_sets, weights), lost = problem, 0.0
    for place in range(len(fates)):
        shares[place] = own[place] if fates[place] == _FREE else -1
        lost += own[place] if fates[place] == _REMOVED else 0.0
    for number in range(len(weights)):
        members, free = places[loss_sets[number, 0]][: loss_sets[number, 1]], 0
        for place in members:
            free += to_go + 1 if fates[place] == _KEPT else fates[place] == _FREE
        if free == 0:
            lost += weights[number]
        elif free <= to_go:
            share = np.ceil(weights[number] / free)
            for place in members:
                shares[place] += share if fates[place] == _FREE else 0.0
    return lost


@compiled_in_place
def _highest(shares: np.ndarray) -> int:
    top = 0
    for place in range(len(shares)):
        if shares[place] > shares[top]:
            top = place
    return top
