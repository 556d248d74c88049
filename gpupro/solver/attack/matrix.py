"""Attacking a selection of a benefit matrix, by branch and bound on its loss sets.

Split each loss set's weight among its members, in any proportions. A removal loses only sets whose
members it all removes, so it loses at most the sum of their shares, and the r highest shares bound
that. Splitting among ordered pairs of members is tighter: a member's share then has only r - 1 of
its pairs. Either way, the proportions are tuned to move weight off what the bound counts.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.compiling import about_exp, compiled, compiled_in_place, interruptible, span
from gpupro.core.effort import Effort
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.ops.cpu.picks import move_highest_first
from gpupro.ops.rows import BestTwo
from gpupro.solver.attack.attacker import Attacker, WorstCase
from gpupro.solver.attack.loss_sets import (
    BYTES_PER_ENTRY,
    LossSets,
    after_deciding,
    heaviest,
    improved,
    loss_sets_of,
)
from gpupro.solver.attack.ranking import (
    DeviceRanking,
    Ranking,
    best_two,
    losable_part,
)
from gpupro.solver.attack.selected import Selected

_MOST_ENTRIES = 3_000_000  # Larger loss sets are shortened, until a search has used those up.
_SET_STARTS = 6  # So many of the heaviest loss sets are starts too, and half as many if quick.

# From this many removals on, a quick attack also starts from the highest shares. It tunes them for
# one turn, and a round more for every few removals, up to the most.
_FEWEST_FOR_SHARES, _REMOVALS_A_ROUND, _MOST_QUICK_ROUNDS = 5, 4, 24

# A node splits the sets anew in at most so many turns. Among members, a turn has several rounds.
_MOST_TURNS, _ROUNDS_A_TURN = 60, 4
_SUGGESTING_TURN = 3  # At the root, the shares of this turn are good enough to suggest an attack.
# With r removals to go, turns go on while a proof seems 1 + r * r / this many turns away.
# Branching achieves little at a large r, so slow progress is then still best.
_PATIENCE_DIVISOR = 100
_WORTH_DROPPING = 0.2  # Dropping members rebuilds the sets, so it waits until this share can go.

_MOST_PAIRS = 4_000_000  # Where a node's sets have more, only members close in rank are paired.
_MOST_PAIRED = 1_200  # More members would need tables of pairs that are too slow and too large.
# With more removals to go than this, pairs that have not helped wait until this share is left.
_ALWAYS_PAIRED, _RETRY_PAIRS_AT = 12, 2 / 3
# A node branches if, at the pace of its last few turns with pairs, a proof is so many turns away.
_PACE_WINDOW, _PAIR_PATIENCE = 3, 6
_PAIR_RATE = 2.0  # One turn shrinks the proportion of a counted pair by about e to this power.
_SHARPNESS = 6.0  # The higher it is, the more sharply counted members are told from the others.

_ROUNDOFF = 2.0**-52
_LEAST_SQUARE = 1e-9  # It keeps a quotient of squared weights finite.
_TINY = 1e-100  # No proportion is less, which keeps every sum of proportions above zero.

_KEPT, _FREE, _REMOVED = -1, 0, 1

_Found = tuple[np.ndarray, np.ndarray]  # attacks, and their losses


class MatrixSelected(Selected):
    def __init__(
        self,
        problem: Problem,
        members: np.ndarray,
        ranking: Ranking | DeviceRanking,
        matrix: BenefitMatrix,
    ) -> None:
        """`ranking` is two deeper than any attack is large."""
        super().__init__(problem, members)
        self.ranking, self.matrix = ranking, matrix

    def attacker_of(self, is_losable: np.ndarray) -> Attacker:
        return _MatrixAttacker(self, is_losable)

    def left_after(self, attacks: np.ndarray) -> np.ndarray:
        return self.ranking.on_host.left_after(attacks)

    @property
    def work_an_attack(self) -> float:
        return costs.SHORT_CALL + costs.SCATTERED_ENTRY * self.matrix.width

    def after_swaps(
        self, removed: np.ndarray, places: np.ndarray, items: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        best, second, owners = best_two(self.ranking.on_host, removed)
        left, size = BestTwo(best[None], second[None], owners[None]), len(removed)
        without = best.sum() - np.bincount(owners, best - second, size)[places]
        with_each = np.empty((len(places), len(items)))
        for part in self.matrix.parts(items) if len(items) else ():
            (table,) = self.matrix.swap_tables(self.matrix.rows(items[part], second), left, size)
            with_each[:, part] = without[:, None] + table[0] + table[1 + places]
        return without, with_each


class _MatrixAttacker(Attacker):
    def __init__(self, selected: MatrixSelected, is_losable: np.ndarray) -> None:
        # No attack can take the safe value, and the ranking leaves it out.
        self.ranking, self.safe_value = selected.ranking, 0.0
        if not is_losable.all():
            self.ranking, self.safe_value = losable_part(self.ranking.on_host, is_losable)
        total = self.safe_value + self.ranking.total()
        super().__init__(selected.members[is_losable], selected.problem.losses.tau, total)
        self._affordable = selected.matrix.host_memory // BYTES_PER_ENTRY
        self._most_entries = 0  # that `_sets` were allowed
        self._tree: _LossTree | None = None  # A further search goes on where the last one stopped.

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        allowed = np.ones(len(self.members), dtype=bool) if within is None else within
        order, lost = self.ranking.greedy_removals(allowed, self.tau)
        return order, self.total - lost

    def greedy_case(self) -> WorstCase:
        return self._greedy_case(self._even_bound)

    def _even_bound(self) -> float:
        size = len(self.members)
        shares = np.sort(self.ranking.even_shares(self.tau, size))[size - self.tau :]
        return max(0.0, self.total - shares.sum())

    def quick_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        if self.tau == 0:
            return self.greedy_case()
        self._prepare(_MOST_ENTRIES, effort)
        seeds = [starts, self._heaviest[: _SET_STARTS // 2]]
        lower_bound = 0.0
        if self.tau >= _FEWEST_FOR_SHARES:
            # Swaps alone miss a large cluster of members that back each other up. Shares show it.
            rounds = min(_ROUNDS_A_TURN + self.tau // _REMOVALS_A_ROUND, _MOST_QUICK_ROUNDS)
            shares = _member_shares(self._sets, np.ones(len(self.members)), self.tau, rounds)
            effort.spend(costs.CALL + costs.SCATTERED_ENTRY * rounds * len(self._sets.members))
            highest = _highest_mask(shares, self.tau)
            seeds.insert(0, highest[None])
            lower_bound = max(0.0, self.total - shares[highest].sum())
        return self._worst_case(starts, self._improved(seeds, effort), lower_bound, effort)

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        if self.tau == 0:
            return self.greedy_case()
        self._prepare(_MOST_ENTRIES if effort.is_limited else self._affordable, effort)
        attacks, losses = self._improved([starts, self._heaviest], effort)
        tree = self._tree = self._tree or _LossTree(self._sets, self.tau)
        tree.note(attacks[losses.argmax()], losses.max())
        tree.search(effort, self.total - refuted_at if self._is_exact else np.inf)
        found, found_losses = self._improved([tree.found[::-1]], effort)
        attacks, losses = np.vstack([attacks, found]), np.concatenate([losses, found_losses])
        lower_bound = max(0, self.total - tree.most_loss)
        worst = self._worst_case(starts, (attacks, losses), lower_bound, effort)

        can_refine = not tree.open and self._most_entries < self._affordable
        if worst.is_proved or not can_refine or effort.is_exhausted:
            return worst
        self._prepare(self._affordable, effort)
        finer = self.attack(worst.attacks, effort, refuted_at)
        return WorstCase.of(finer.attacks, finer.left, max(worst.lower_bound, finer.lower_bound))

    def _improved(self, starts: list[np.ndarray], effort: Effort) -> _Found:
        return improved(self._sets, np.vstack(starts), self.tau, effort)

    def _worst_case(
        self, starts: np.ndarray, found: _Found, lower_bound: float, effort: Effort
    ) -> WorstCase:
        attacks, losses = found
        if self._is_exact:
            return WorstCase.of(attacks, self.total - losses, lower_bound)
        # Shortened sets overstate losses, so the search may even have weakened a start.
        attacks = np.vstack([starts[starts.sum(1) == self.tau], attacks])
        left = self.ranking.on_host.left_after(attacks)
        effort.spend(costs.RANKED_ENTRY * len(attacks) * len(self.ranking.on_host.offsets))
        return WorstCase.of(attacks, self.safe_value + left, lower_bound)

    def _prepare(self, most_entries: int, effort: Effort) -> None:
        """Build the loss sets, unless those at hand are at least as exact."""
        most_entries = min(most_entries, self._affordable)
        if most_entries <= self._most_entries:
            return
        ranking, size = self.ranking.on_host, len(self.members)
        self._sets, marks, self._is_exact = loss_sets_of(ranking, size, self.tau, most_entries)
        self._heaviest, self._tree = heaviest(self._sets, marks, _SET_STARTS), None
        self._most_entries = self._affordable if self._is_exact else most_entries
        drops = len(ranking.members) + len(ranking.offsets) // costs.TARGETS_A_LOSS_SET_STEP
        effort.spend(costs.SEARCH_CALL + costs.LOSS_SET_STEP * drops)


@dataclass(frozen=True)
class _LossNode:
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
        decided = decided.astype(np.int8)
        goes, stays = decided == _REMOVED, decided == _FREE
        remaining = self.remaining - int(goes.sum())
        own, offsets, members, weights, lost = after_deciding(self.sets, decided, remaining)
        return replace(
            self,
            removed=(*self.removed, *self.free[goes]),
            lost=self.lost + lost,
            remaining=remaining,
            free=self.free[stays],
            sets=LossSets(own, offsets, members, weights),
            by_member=self.by_member[stays],
            by_pair=None if self.by_pair is None else self.by_pair[np.ix_(stays, stays)],
        )


class _LossTree:
    """A depth-first search for an attack that loses more than `loss`.

    `found` lists the attacks that did, as masks over the members, each better than the one before.
    """

    def __init__(self, sets: LossSets, tau: int) -> None:
        size = len(sets.own)
        self.loss = -math.inf
        self.found = np.zeros((0, size), dtype=bool)
        weights = np.concatenate([sets.own, sets.weights])
        # Losses are multiples of this, so a bound short of the next multiple is a proof.
        self.quantum = float(np.gcd.reduce(weights.astype(np.int64))) or 1.0
        root = _LossNode((), 0, tau, np.arange(size), sets, np.ones(size), None, weights.sum(), tau)
        # A node is built only when its turn comes, so the two children of one share its memory.
        self.open = [(root, np.zeros(size))]

    @property
    def most_loss(self) -> float:
        """No attack loses more than this."""
        bound = max((parent.bound for parent, _ in self.open), default=0)
        return max(self.loss, math.floor(bound / self.quantum) * self.quantum)

    def note(self, attack: np.ndarray, loss: float) -> None:
        if loss > self.loss:
            self.loss, self.found = loss, np.vstack([self.found, attack])

    def search(self, effort: Effort, enough: float) -> None:
        """Go on until the tree is done, the effort is spent, or the loss found is enough."""
        while self.open and self.loss < enough:
            parent, decided = self.open.pop()
            if not self._is_hopeless(parent.bound):
                effort.spend(costs.SEARCH_CALL + costs.SCATTERED_ENTRY * len(parent.sets.members))
                self.open += self._children(parent.deciding(decided), effort)
            if effort.is_exhausted:
                break

    def _children(self, node: _LossNode, effort: Effort) -> list[tuple[_LossNode, np.ndarray]]:
        if len(node.free) < node.remaining:
            return []
        if len(node.free) == node.remaining or len(node.sets.weights) == 0:
            self._try(node, node.sets.own, effort)
            return []
        is_useless = np.zeros(len(node.free), dtype=bool)
        node, shares = self._split_among_members(node, is_useless, effort)
        may_pair = len(shares) <= _MOST_PAIRED and node.remaining <= node.most_for_pairs
        if may_pair and not self._is_settled(node, is_useless) and not effort.is_late:
            paired, paired_shares = self._split_among_pairs(node, is_useless, effort)
            if paired.bound < node.bound:
                node, shares = paired, paired_shares
            elif node.remaining > _ALWAYS_PAIRED:
                node = replace(node, most_for_pairs=int(node.remaining * _RETRY_PAIRS_AT))
        if self._is_hopeless(node.bound):
            return []
        decided = np.where(is_useless, _KEPT, _FREE)
        if is_useless.mean() >= _WORTH_DROPPING:
            return [(node, decided)]
        self._try(node, shares, effort)
        is_top = np.arange(len(shares)) == shares.argmax()
        return [(node, np.where(is_top, fate, decided)) for fate in (_KEPT, _REMOVED)]

    def _split_among_members(
        self, node: _LossNode, is_useless: np.ndarray, effort: Effort
    ) -> tuple[_LossNode, np.ndarray]:
        """The node with a lower bound, and the shares. Marks who cannot be in a better attack."""
        r = node.remaining
        proportions = node.by_member.copy()
        bounds = []
        for turn in range(_MOST_TURNS):
            visits = _ROUNDS_A_TURN * len(node.sets.members)
            effort.spend(costs.CALL + costs.SCATTERED_ENTRY * visits)
            shares = _member_shares(node.sets, proportions, r, _ROUNDS_A_TURN)
            if turn == _SUGGESTING_TURN and not node.removed:
                self._try(node, shares, effort)
            bounds.append(self._bound(node, shares, is_useless))
            node = replace(node, bound=min(node.bound, bounds[-1]), by_member=proportions)
            is_slow = self._is_slow(bounds, 1, 1 + r * r / _PATIENCE_DIVISOR)
            if self._is_settled(node, is_useless) or is_slow or effort.is_exhausted:
                break
        return node, shares

    def _split_among_pairs(
        self, node: _LossNode, is_useless: np.ndarray, effort: Effort
    ) -> tuple[_LossNode, np.ndarray]:
        """As `_split_among_members`."""
        sets, r, size = node.sets, node.remaining, len(node.free)
        proportions = np.ones((size, size)) if node.by_pair is None else node.by_pair.copy()
        reach = max(1, _MOST_PAIRS // len(sets.members))
        lengths = np.diff(sets.offsets)
        pairs = int(lengths @ np.minimum(lengths, 2 * reach)) // 2
        on_pairs, bounds = np.empty((size, size)), []
        for _ in range(_MOST_TURNS):
            effort.spend(costs.CALL + costs.SCATTERED_ENTRY * pairs + costs.PAIR_CELL * size**2)
            shares, cutoffs = _pair_shares(sets, proportions, r, reach, on_pairs)
            bounds.append(self._bound(node, shares, is_useless))
            node = replace(node, bound=min(node.bound, bounds[-1]), by_pair=proportions)
            is_slow = self._is_slow(bounds, _PACE_WINDOW, _PAIR_PATIENCE)
            if self._is_settled(node, is_useless) or is_slow or effort.is_exhausted:
                break
            _shift_pairs(proportions, on_pairs, shares, cutoffs, _dividing_share(shares, r))
        return node, shares

    def _bound(self, node: _LossNode, shares: np.ndarray, is_useless: np.ndarray) -> float:
        """The bound from these shares. Marks the members whose removal it shows to be useless."""
        top = np.partition(shares, -node.remaining)[-node.remaining :]
        bound = node.lost + top.sum()
        is_useless |= bound - top[0] + shares < self.loss + self.quantum
        return float(bound)

    def _is_hopeless(self, bound: float) -> bool:
        return bound < self.loss + self.quantum

    def _is_settled(self, node: _LossNode, is_useless: np.ndarray) -> bool:
        worth_dropping = _WORTH_DROPPING * len(is_useless)
        return self._is_hopeless(node.bound) or bool(np.count_nonzero(is_useless) >= worth_dropping)

    def _is_slow(self, bounds: list[float], window: int, patience: float) -> bool:
        """Whether a proof needs over `patience` more bounds, at the pace of the last `window`."""
        if len(bounds) <= window:
            return False
        pace = (min(bounds[:-window]) - min(bounds)) / window
        return min(bounds) - self.loss > patience * pace

    def _try(self, node: _LossNode, shares: np.ndarray, effort: Effort) -> None:
        """Score the attack on the members with the highest shares, after a few swaps."""
        start = _highest_mask(shares, node.remaining)[None]
        (goes,), (loss,) = improved(node.sets, start, node.remaining, effort)
        attack = np.zeros(self.found.shape[1], dtype=bool)
        attack[[*node.removed, *node.free[goes]]] = True
        self.note(attack, node.lost + loss)


def _dividing_share(shares: np.ndarray, r: int) -> float:
    """A share between the r highest and the others, and above zero."""
    ordered = np.sort(shares)
    return float(ordered[-r - 1] + ordered[-r]) / 2 + 1


@compiled
def _member_shares(sets: LossSets, proportions: np.ndarray, r: int, rounds: int) -> np.ndarray:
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


def _highest_mask(shares: np.ndarray, count: int) -> np.ndarray:
    mask = np.zeros(len(shares), dtype=bool)
    mask[np.argsort(-shares, kind="stable")[:count]] = True
    return mask


@interruptible
@compiled
def _pair_shares(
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
def _shift_pairs(
    proportions: np.ndarray,
    on_pairs: np.ndarray,
    shares: np.ndarray,
    cutoffs: np.ndarray,
    dividing: float,
) -> None:
    """Shrink each pair's proportion by how surely the bound counts it. `dividing` is a share that
    separates the r highest from the others."""
    highest = _TINY
    for one in range(len(shares)):
        lead = _SHARPNESS * (shares[one] / dividing - 1)
        unsure = about_exp(-abs(lead))
        is_counted = (1.0 if lead > 0 else unsure) / (1 + unsure)
        for other in range(len(shares)):
            if on_pairs[one, other] > 0:
                square = on_pairs[one, other] * on_pairs[one, other]
                is_heavy = square / (square + cutoffs[one] * cutoffs[one] + _LEAST_SQUARE)
                proportions[one, other] *= about_exp(-_PAIR_RATE * is_counted * is_heavy)
                highest = max(highest, proportions[one, other])
    for one in range(len(shares)):
        for other in range(len(shares)):
            proportions[one, other] = min(1.0, max(proportions[one, other] / highest, _TINY))
