"""Branch and bound for the tau members that contain the heaviest loss sets.

Upper bounds on what r more removals can lose, as one share for each member.

Split each loss set's weight among its members, in any proportions. A removal loses only sets whose
members it all removes, so it loses at most the sum of their shares, and the r highest shares bound
that. Splitting among ordered pairs of members is tighter: a member can then be charged for only
r - 1 of its pairs. Either way, the proportions are tuned to move weight off what the bound counts.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupro.core import costs
from gpupro.core.compiling import compiled, compiled_in_place, decay, interruptible, span
from gpupro.core.effort import Effort
from gpupro.ops.cpu.picks import move_highest_first
from gpupro.solver.attack.loss_sets import LossSets, after_deciding, improved
from gpupro.solver.proof_settings import AttackSettings, AttackTreeSettings

_ROUNDOFF = 2.0**-52
_LEAST_SQUARE = 1e-9  # keeps a quotient of squared weights finite
_TINY = 1e-100  # the least proportion, which keeps every sum of proportions above zero

_KEPT, _FREE, _REMOVED = -1, 0, 1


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


@dataclass(frozen=True)
class _Node:
    """Some members are removed, some kept, and `remaining` of the `free` ones have yet to go."""

    removed: tuple[int, ...]
    lost: float
    remaining: int
    free: np.ndarray
    sets: LossSets  # on the free members
    by_member: np.ndarray  # the proportions that split the sets
    by_pair: np.ndarray | None
    bound: float  # on the loss
    most_for_pairs: int  # pairs are tried only with at most this many removals to go

    def deciding(self, decided: np.ndarray) -> Self:
        """The node in which each free member is kept, removed or still free, as `decided`."""
        goes, stays = decided == _REMOVED, decided == _FREE
        remaining = self.remaining - int(goes.sum())
        sets, lost = after_deciding(self.sets, decided.astype(np.int8), remaining)
        return replace(
            self,
            removed=(*self.removed, *self.free[goes]),
            lost=self.lost + lost,
            remaining=remaining,
            free=self.free[stays],
            sets=sets,
            by_member=self.by_member[stays],
            by_pair=None if self.by_pair is None else self.by_pair[np.ix_(stays, stays)],
        )


class Tree:
    """A depth-first search for an attack that loses more than `loss`.

    `found` lists the attacks that did, as masks over the members, each better than the one before.
    """

    def __init__(
        self,
        sets: LossSets,
        tau: int,
        loss: float,
        settings: AttackTreeSettings,
        swap_settings: AttackSettings,
    ) -> None:
        self.settings = settings
        self.swap_settings = swap_settings
        size = len(sets.own)
        self.loss = loss
        self.found = np.zeros((0, size), dtype=bool)
        weights = np.concatenate([sets.own, sets.weights])
        # Losses are multiples of this, so a bound short of the next multiple is a proof.
        self.quantum = float(np.gcd.reduce(weights.astype(np.int64))) or 1.0
        root = _Node((), 0, tau, np.arange(size), sets, np.ones(size), None, weights.sum(), tau)
        # A node is built only when its turn comes, so the two children of one share its memory.
        self.open = [(root, np.zeros(size))]

    @property
    def most_loss(self) -> float:
        """No attack loses more than this."""
        bound = max((parent.bound for parent, _ in self.open), default=0)
        return max(self.loss, math.floor(bound / self.quantum) * self.quantum)

    def search(self, effort: Effort, enough: float) -> None:
        """Go on until the tree is done, the effort is spent, or the loss found is enough."""
        while self.open and self.loss < enough:
            parent, decided = self.open.pop()
            if not self._is_hopeless(parent.bound):
                effort.spend(costs.ATTACK_NODE + costs.LOSS_SET_ENTRY * len(parent.sets.members))
                self.open += self._children(parent.deciding(decided), effort)
            if effort.is_exhausted:
                break

    def _children(self, node: _Node, effort: Effort) -> list[tuple[_Node, np.ndarray]]:
        if len(node.free) < node.remaining:
            return []
        if len(node.free) == node.remaining or len(node.sets.weights) == 0:
            self._try(node, node.sets.own, effort)
            return []
        is_useless = np.zeros(len(node.free), dtype=bool)
        node, shares = self._split_among_members(node, is_useless, effort)
        settings = self.settings
        may_pair = len(shares) <= settings.most_paired and node.remaining <= node.most_for_pairs
        if may_pair and not self._is_settled(node, is_useless) and not effort.is_late:
            paired, paired_shares = self._split_among_pairs(node, is_useless, effort)
            if paired.bound < node.bound:
                node, shares = paired, paired_shares
            elif node.remaining > settings.always_paired:
                numerator, denominator = settings.retry_pairs_at
                node = replace(node, most_for_pairs=node.remaining * numerator // denominator)
        if self._is_hopeless(node.bound):
            return []
        decided = np.where(is_useless, _KEPT, _FREE)
        if is_useless.mean() >= settings.worth_dropping:
            return [(node, decided)]
        self._try(node, shares, effort)
        is_top = np.arange(len(shares)) == shares.argmax()
        return [(node, np.where(is_top, fate, decided)) for fate in (_KEPT, _REMOVED)]

    def _split_among_members(
        self, node: _Node, is_useless: np.ndarray, effort: Effort
    ) -> tuple[_Node, np.ndarray]:
        """The node with a lower bound, and the shares. Marks who cannot be in a better attack."""
        settings, r = self.settings, node.remaining
        proportions = node.by_member.copy()
        bounds = []
        for turn in range(settings.member_turns):
            visits = settings.rounds_a_turn * len(node.sets.members)
            effort.spend(costs.CALL + costs.LOSS_SET_ENTRY * visits)
            shares = member_shares(node.sets, proportions, r, settings.rounds_a_turn)
            if turn == settings.suggesting_turn and not node.removed:
                self._try(node, shares, effort)
            bounds.append(self._bound(node, shares, is_useless))
            node = replace(node, bound=min(node.bound, bounds[-1]), by_member=proportions)
            is_slow = self._is_slow(bounds, 1, 1 + r * r / settings.patience_divisor)
            if self._is_settled(node, is_useless) or is_slow or effort.is_exhausted:
                break
        return node, shares

    def _split_among_pairs(
        self, node: _Node, is_useless: np.ndarray, effort: Effort
    ) -> tuple[_Node, np.ndarray]:
        """As `_split_among_members`."""
        sets, r, size = node.sets, node.remaining, len(node.free)
        proportions = np.ones((size, size)) if node.by_pair is None else node.by_pair.copy()
        settings = self.settings
        reach = max(1, settings.most_pairs // len(sets.members))
        lengths = np.diff(sets.offsets)
        pairs = int(lengths @ np.minimum(lengths, 2 * reach)) // 2
        on_pairs, bounds = np.empty((size, size)), []
        for _ in range(settings.pair_rounds):
            effort.spend(costs.CALL + costs.LOSS_SET_ENTRY * pairs + costs.PAIR_CELL * size**2)
            shares, cutoffs = pair_shares(sets, proportions, r, reach, on_pairs)
            bounds.append(self._bound(node, shares, is_useless))
            node = replace(node, bound=min(node.bound, bounds[-1]), by_pair=proportions)
            is_slow = self._is_slow(bounds, settings.pace_window, settings.pair_patience)
            if self._is_settled(node, is_useless) or is_slow or effort.is_exhausted:
                break
            dividing = _dividing_share(shares, r)
            rate, sharpness = settings.pair_rate, settings.sharpness
            shift_pairs(proportions, on_pairs, shares, cutoffs, dividing, rate, sharpness)
        return node, shares

    def _bound(self, node: _Node, shares: np.ndarray, is_useless: np.ndarray) -> float:
        """The bound from these shares. Marks the members whose removal it shows to be useless."""
        top = np.partition(shares, -node.remaining)[-node.remaining :]
        bound = node.lost + top.sum()
        is_useless |= bound - top[0] + shares < self.loss + self.quantum
        return float(bound)

    def _is_hopeless(self, bound: float) -> bool:
        return bound < self.loss + self.quantum

    def _is_settled(self, node: _Node, is_useless: np.ndarray) -> bool:
        worth_dropping = self.settings.worth_dropping * len(is_useless)
        return self._is_hopeless(node.bound) or bool(np.count_nonzero(is_useless) >= worth_dropping)

    def _is_slow(self, bounds: list[float], window: int, patience: float) -> bool:
        """Whether a proof needs over `patience` more bounds, at the pace of the last `window`."""
        if len(bounds) <= window:
            return False
        pace = (min(bounds[:-window]) - min(bounds)) / window
        return min(bounds) - self.loss > patience * pace

    def _try(self, node: _Node, shares: np.ndarray, effort: Effort) -> None:
        """Score the attack on the members with the highest shares, after a few swaps."""
        start = highest_mask(shares, node.remaining)[None]
        (goes,), (loss,) = improved(node.sets, start, node.remaining, self.swap_settings, effort)
        if node.lost + loss > self.loss:
            attack = np.zeros(self.found.shape[1], dtype=bool)
            attack[[*node.removed, *node.free[goes]]] = True
            self.loss = node.lost + loss
            self.found = np.vstack([self.found, attack])


def _dividing_share(shares: np.ndarray, r: int) -> float:
    """A share between the r highest and the others, and above zero."""
    ordered = np.sort(shares)
    return float(ordered[-r - 1] + ordered[-r]) / 2 + 1
