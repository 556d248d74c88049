"""Finding harmful attacks quickly: fill each up to tau members, then swap while that loses more."""

from typing import NamedTuple

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.compiling import compiled, compiled_in_place, span
from gpupro.runtime.effort import Effort
from gpupro.solver.engines.matrix.attack.loss_sets import LossSets
from gpupro.solver.settings import AttackSettings


class _Attack(NamedTuple):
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
    sets: LossSets, starts: np.ndarray, tau: int, settings: AttackSettings, effort: Effort
) -> tuple[np.ndarray, np.ndarray]:
    """The attacks that the masks `starts` lead to, and their losses.

    Once the time is up, the remaining starts are dropped.
    """
    attacks, losses = starts.copy(), np.empty(len(starts))
    most_visits = costs.LONGEST_CALL / costs.LOSS_SET_ENTRY
    done = 0
    while done < len(starts) and not (done and effort.is_late):
        count, visits = _improve(
            sets, attacks[done:], losses[done:], tau, settings.filled_singly, most_visits
        )
        effort.spend(costs.CALL + costs.LOSS_SET_ENTRY * visits)
        done += count
    return attacks[:done], losses[:done]


@compiled
def _improve(
    sets: LossSets,
    attacks: np.ndarray,
    losses: np.ndarray,
    tau: int,
    filled_singly: int,
    most_visits: float,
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
            count = 1 + lack // filled_singly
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
def _nobody_removed(sets: LossSets, tau: int) -> _Attack:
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
    return _Attack(offsets, sets_of, survivors, last, slots, holders, sets.own.copy(), needs)


@compiled_in_place
def _toggle(
    sets: LossSets, attack: _Attack, member: int, loss: float, visits: int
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
def _best_swap(attack: _Attack) -> tuple[int, int]:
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
