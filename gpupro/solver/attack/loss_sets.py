"""An attack as a small problem: choose tau members that contain the heaviest loss sets.

Removing a target's best j members loses the drop from its j-th benefit to the next. So those j
members form a loss set with that weight, and a removal loses the weight of the sets it contains.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpupro.core import costs
from gpupro.core.compiling import compiled, compiled_in_place, interruptible, span
from gpupro.core.effort import Effort
from gpupro.solver.attack.ranking import Ranking

BYTES_PER_ENTRY = 40  # in the sets, in their index by member, and in a few nodes of the tree
_SHORTENED_SIZES = 12  # The fewer sizes that shortened sets have, the more of them merge.
_FILLED_SINGLY = 8  # An attack that lacks more members than this takes several in one round.


class LossSets(NamedTuple):
    """Set s has the members offsets[s] to offsets[s + 1], and always more than one."""

    own: np.ndarray  # [members]: what removing that member alone loses
    offsets: np.ndarray  # [sets + 1], int64
    members: np.ndarray  # [entries], uint32
    weights: np.ndarray  # [sets], whole numbers


def loss_sets_of(
    ranking: Ranking, size: int, tau: int, most_entries: float
) -> tuple[LossSets, np.ndarray, bool]:
    """The sets, a number for each that settles ties, and whether the sets are exact.

    If they would have over `most_entries` members in all, a set counts as lost with its first few
    members, and has one of a few sizes. That overstates losses, and lets many sets merge.
    """
    kept = np.arange(tau + 1)
    own, starts, sizes, weights, marks = _merged(ranking, keys_for(size), kept)
    is_exact = bool(sizes.sum() + np.count_nonzero(own) <= most_entries)
    if not is_exact:
        longest = max(1, sizes.max(initial=0))
        allowed = np.geomspace(1, longest, _SHORTENED_SIZES).round().astype(np.int64)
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
                # These sums wrap around, which `+` would take for an error when interpreted.
                mark = np.add(mark, keys[0, members[start + size]])
                check = np.add(check, keys[1, members[start + size]])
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


@interruptible
@compiled
def after_deciding(
    sets: LossSets, decided: np.ndarray, remaining: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """The fields of the `LossSets` on the members with `decided` 0, and the weight that is lost,
    once those with 1 are removed, those with -1 are kept, and `remaining` more may be removed."""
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
    # Copies let go of the unused room, which every open node would otherwise hold.
    offsets, weights = offsets[: count + 1].copy(), weights[:count].copy()
    return own[:free], offsets, members[:end].copy(), weights, lost


class _Removal(NamedTuple):
    """One attack, with tables that are corrected as members are removed and restored."""

    offsets: np.ndarray  # [members + 1]: where each member's sets are listed in `sets_of`
    sets_of: np.ndarray
    survivors: np.ndarray  # [sets]: how many members of each survive
    last: np.ndarray  # [sets]: the XOR of those members, which names the last one
    slots: np.ndarray  # [members]: a row of `needs` for each removed member, and -1 for the others
    holders: np.ndarray  # [tau]: the member of each slot, or -1
    stakes: np.ndarray  # [members]: what removing a survivor loses, or restoring another gives back
    needs: np.ndarray  # [tau, members]: how much of a stake needs that slot's member to be gone


def improved(
    sets: LossSets, starts: np.ndarray, tau: int, effort: Effort
) -> tuple[np.ndarray, np.ndarray]:
    """The attacks that the masks `starts` lead to, and their losses.

    Once the time is up, the remaining starts are dropped.
    """
    attacks, losses = starts.copy(), np.empty(len(starts))
    most_visits = costs.LONGEST_CALL / costs.SCATTERED_ENTRY
    done = 0
    while done < len(starts) and not (done and effort.is_late):
        count, visits = _improve(sets, attacks[done:], losses[done:], tau, most_visits)
        effort.spend(costs.CALL + costs.SCATTERED_ENTRY * visits)
        done += count
    return attacks[:done], losses[:done]


@compiled
def _improve(
    sets: LossSets, attacks: np.ndarray, losses: np.ndarray, tau: int, most_visits: float
) -> tuple[int, int]:
    """Improve the first few `attacks` in place. Returns how many, and the entries visited."""
    attack, size = _nobody_removed(sets, tau), len(sets.own)
    slots, stakes = attack.slots, attack.stakes
    chosen = np.empty(size, np.int64)
    loss = 0.0
    visits = 2 * len(sets.members)  # listing the sets by member takes two passes
    for number in range(len(attacks)):
        mask = attacks[number]
        lack = tau
        # Go from the last attack to this one: restore members first, so that slots are free.
        for is_removing in (False, True):
            for member in range(size):
                if mask[member] == is_removing and (slots[member] >= 0) != is_removing:
                    loss, visits = _toggle(sets, attack, member, loss, visits)
                if is_removing and mask[member]:
                    lack -= 1
        while lack > 0:
            count = 1 + lack // _FILLED_SINGLY
            for place in range(count):
                best = -1
                for member in range(size):
                    if not mask[member] and (best < 0 or stakes[member] > stakes[best]):
                        best = member
                chosen[place], mask[best] = best, True
            for place in range(count):
                loss, visits = _toggle(sets, attack, chosen[place], loss, visits)
            lack -= count
        while True:
            enters, leaves = _best_swap(attack)
            visits += size * tau // costs.PAIRS_A_VISIT
            if enters < 0:
                break
            loss, visits = _toggle(sets, attack, leaves, loss, visits)
            loss, visits = _toggle(sets, attack, enters, loss, visits)
            mask[enters], mask[leaves] = True, False
        losses[number] = loss
        if visits > most_visits:
            return number + 1, visits
    return len(attacks), visits


@compiled
def _nobody_removed(sets: LossSets, tau: int) -> _Removal:
    size, count = len(sets.own), len(sets.weights)
    offsets = np.zeros(size + 2, np.int64)
    for member in sets.members:
        offsets[member + 2] += 1
    for member in range(size):
        offsets[member + 2] += offsets[member + 1]
    sets_of = np.empty(len(sets.members), np.uint32)
    survivors, last = np.empty(count, np.int32), np.zeros(count, np.uint32)
    for number in range(count):
        survivors[number] = sets.offsets[number + 1] - sets.offsets[number]
        for entry in span(sets.offsets, number):
            member = sets.members[entry]
            last[number] ^= member
            sets_of[offsets[member + 1]] = number
            offsets[member + 1] += 1
    slots, holders = np.full(size, -1, np.int32), np.full(tau, -1, np.int32)
    needs = np.zeros((tau, size))
    return _Removal(offsets, sets_of, survivors, last, slots, holders, sets.own.copy(), needs)


@compiled_in_place
def _toggle(
    sets: LossSets, attack: _Removal, member: int, loss: float, visits: int
) -> tuple[float, int]:
    """Remove a survivor, or restore a removed member. Returns the new loss and count of visits."""
    offsets, sets_of, survivors, last, slots, holders, stakes, needs = attack
    is_removing = slots[member] < 0
    if is_removing:
        slot = 0
        while holders[slot] >= 0:
            slot += 1
        slots[member], holders[slot] = slot, member
    sign = 1 if is_removing else -1
    # The member's own stake is the same before and after: the sets that lack nobody else.
    loss += sign * stakes[member]
    for listed in span(offsets, member):
        number = sets_of[listed]
        # The set's survivors apart from this member, and their XOR.
        others = survivors[number] - 1 if is_removing else survivors[number]
        other = last[number] ^ np.uint32(member) if is_removing else last[number]
        survivors[number] -= sign
        last[number] ^= np.uint32(member)
        if others > 1:
            continue
        weight = sign * sets.weights[number]
        visits += sets.offsets[number + 1] - sets.offsets[number]
        if others == 1:
            stakes[other] += weight
        for entry in span(sets.offsets, number):
            gone = sets.members[entry]
            if others == 1 and gone != other:
                needs[slots[gone], other] += weight
            elif others == 0 and gone != member:
                stakes[gone] += weight
                needs[slots[gone], member] -= weight
    if not is_removing:
        holders[slots[member]], slots[member] = -1, -1
    return loss, visits + offsets[member + 1] - offsets[member]


@compiled_in_place
def _best_swap(attack: _Removal) -> tuple[int, int]:
    """Who should be removed and who restored, the lowest pair among equals; -1 if none pays."""
    best, enters, leaves, cheapest = 0.0, -1, -1, np.inf
    for gone in attack.holders:
        cheapest = min(cheapest, attack.stakes[gone])
    for member in range(len(attack.slots)):
        if attack.slots[member] < 0 and attack.stakes[member] - cheapest > best:
            for slot in range(len(attack.holders)):
                gone = int(attack.holders[slot])
                change = attack.stakes[member] - attack.stakes[gone] - attack.needs[slot, member]
                if change > best or (change == best and member == enters and gone < leaves):
                    best, enters, leaves = change, member, gone
    return enters, leaves
