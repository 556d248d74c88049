"""Upper bounds on what r more removals can lose, as one share for each member.

Split each loss set's weight among its members, in any proportions. A removal loses only sets whose
members it all removes, so it loses at most the sum of their shares, and the r highest shares bound
that. Splitting among ordered pairs of members is tighter: a member can then be charged for only
r - 1 of its pairs. Either way, the proportions are tuned to move weight off what the bound counts.
"""

import numpy as np

from gpupro.ops.cpu.order import move_highest_first
from gpupro.runtime.compiling import compiled, compiled_in_place, decay, interruptible, span
from gpupro.solver.engines.matrix.attack.loss_sets import LossSets

_ROUNDOFF = 2.0**-52
_LEAST_SQUARE = 1e-9  # keeps a quotient of squared weights finite
_TINY = 1e-100  # the least proportion, which keeps every sum of proportions above zero


@compiled
def member_shares(sets: LossSets, proportions: np.ndarray, r: int, rounds: int) -> np.ndarray:
    """Whole-number shares, from splitting every set by `proportions` [members].

    Each round divides the proportions, in place, by the shares. That evens the shares out as far as
    they can be, which gives the r highest the lowest sum.
    """
    size = len(sets.own)
    shares, ordered = np.empty(size), np.empty(size)
    margin = 1 + _ROUNDOFF * (len(sets.weights) + size + 16)
    for _ in range(rounds):
        rates = np.zeros(size)
        for number in range(len(sets.weights)):
            total = 0.0
            for entry in span(sets.offsets, number):
                total += proportions[sets.members[entry]]
            rate = sets.weights[number] / total
            for entry in span(sets.offsets, number):
                rates[sets.members[entry]] += rate
        for member in range(size):
            share = np.ceil(rates[member] * proportions[member] * margin)
            ordered[member] = shares[member] = sets.own[member] + share
        move_highest_first(ordered, size, r)
        for member in range(size):
            proportion = proportions[member] * (ordered[r - 1] + 1) / (shares[member] + 1)
            proportions[member] = min(max(proportion, _TINY), 1 / _TINY)
    return shares


def highest_mask(shares: np.ndarray, count: int) -> np.ndarray:
    mask = np.zeros(len(shares), dtype=bool)
    mask[np.argsort(-shares, kind="stable")[:count]] = True
    return mask


@interruptible
@compiled
def pair_shares(
    sets: LossSets, proportions: np.ndarray, r: int, reach: int, on_pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whole-number shares, from splitting every set by `proportions` [members, members].

    Only members at most `reach` places apart in a set form a pair. Fills `on_pairs` with the weight
    on each pair, and also returns each member's lightest weight that its share counts.
    """
    size, members = len(sets.own), sets.members
    both, rates = np.empty((size, size)), np.zeros((size, size))
    for one in range(size):
        for other in range(size):
            both[one, other] = proportions[one, other] + proportions[other, one]
    for number in range(len(sets.weights)):
        start, stop, total = sets.offsets[number], sets.offsets[number + 1], 0.0
        for first in range(start, stop - 1):
            one = members[np.uint64(first)]
            for second in range(np.uint64(first + 1), np.uint64(min(stop, first + 1 + reach))):
                total += both[one, members[second]]
        rate = sets.weights[number] / total
        for first in range(start, stop - 1):
            one = members[np.uint64(first)]
            for second in range(np.uint64(first + 1), np.uint64(min(stop, first + 1 + reach))):
                rates[one, members[second]] += rate

    margin = 1 + _ROUNDOFF * (len(sets.weights) + size * size + 16)
    shares, cutoffs, positive = np.empty(size), np.zeros(size), np.empty(size)
    for one in range(size):
        count, total = 0, 0.0
        for other in range(size):
            weight = proportions[one, other] * (rates[one, other] + rates[other, one])
            on_pairs[one, other] = positive[count] = weight
            count += weight > 0
        if count >= r:
            move_highest_first(positive, count, r)
            lightest = np.inf
            for place in range(r - 1):
                lightest = min(lightest, positive[place])
            cutoffs[one] = (lightest + positive[r - 1]) / 2
        for place in range(min(count, r - 1)):
            total += positive[place]
        shares[one] = sets.own[one] + np.ceil(total * margin)
    return shares, cutoffs


@compiled_in_place
def shift_pairs(
    proportions: np.ndarray,
    on_pairs: np.ndarray,
    shares: np.ndarray,
    cutoffs: np.ndarray,
    dividing: float,
    rate: float,
    sharpness: float,
) -> None:
    """Shrink each pair's proportion by how surely the bound counts it. `dividing` is a share that
    separates the r highest from the others."""
    highest = _TINY
    for one in range(len(shares)):
        lead = sharpness * (shares[one] / dividing - 1)
        unsure = decay(abs(lead))
        is_counted = (1.0 if lead > 0 else unsure) / (1 + unsure)
        for other in range(len(shares)):
            if on_pairs[one, other] > 0:
                square = on_pairs[one, other] * on_pairs[one, other]
                is_heavy = square / (square + cutoffs[one] * cutoffs[one] + _LEAST_SQUARE)
                proportions[one, other] *= decay(rate * is_counted * is_heavy)
                highest = max(highest, proportions[one, other])
    for one in range(len(shares)):
        for other in range(len(shares)):
            proportions[one, other] = min(1.0, max(proportions[one, other] / highest, _TINY))
