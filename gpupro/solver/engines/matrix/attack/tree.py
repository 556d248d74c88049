"""Branch and bound for the tau members that contain the heaviest loss sets."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.engines.matrix.attack.local_search import improved
from gpupro.solver.engines.matrix.attack.loss_sets import LossSets, after_deciding
from gpupro.solver.engines.matrix.attack.shares import (
    highest_mask,
    member_shares,
    pair_shares,
    shift_pairs,
)
from gpupro.solver.settings import AttackSettings, AttackTreeSettings

_KEPT, _FREE, _REMOVED = -1, 0, 1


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
